"""Code search for the relay: candidates by analysis, and the winner by simulation."""
