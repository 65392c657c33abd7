"""The live view of a testbed: a model of what the nodes have said, and ways to show it."""
