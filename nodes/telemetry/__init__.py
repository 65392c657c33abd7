"""What nodes say about themselves, and the sockets that carry it. None of it feeds a node."""
