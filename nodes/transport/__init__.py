"""Reliable end-to-end transport between the two terminals; docs/transport.md gives the wire format."""

from nodes.transport.endpoint import Endpoint
from nodes.transport.frames import MIN_CAPACITY_BYTES

__all__ = ["MIN_CAPACITY_BYTES", "Endpoint"]
