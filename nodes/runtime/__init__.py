"""Runs nodes: as processes on radios, or all in one simulation."""
