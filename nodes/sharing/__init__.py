"""One radio for several nodes: their samples are added into its transmitter, and all hear its receiver."""
