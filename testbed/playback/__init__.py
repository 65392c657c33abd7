"""Runs the live receivers on a recording."""
