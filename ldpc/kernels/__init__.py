"""Vector arithmetic and other numba helpers that know nothing of codes."""
