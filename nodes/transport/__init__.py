"""Reliable end-to-end transport between the two terminals; docs/transport.md gives the wire format."""

from nodes.transport.endpoint import Endpoint
from nodes.transport.frames import WIRE_FORMATS, WireFormat

__all__ = ["WIRE_FORMATS", "Endpoint", "WireFormat"]
