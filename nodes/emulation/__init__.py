"""Stand-ins for radio hardware, which join the real driver libraries to the simulated air."""
