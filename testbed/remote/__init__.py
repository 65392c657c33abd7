"""Nodes on other computers. Everything passes through the standard input and output of one `ssh` for each node."""
