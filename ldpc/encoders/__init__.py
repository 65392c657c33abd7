"""Encoders, from an accumulator or from any parity-check matrix."""
