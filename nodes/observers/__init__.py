"""Things that see what a node hears, and never feed it."""
