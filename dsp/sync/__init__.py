"""Synchronisation and channel estimation from samples alone."""
