"""Reliable end-to-end transport between the two terminals; `frames` and `messages` give the wire format."""

from nodes.transport.endpoint import Endpoint
from nodes.transport.frames import WIRE_FORMATS, WireFormat

MIN_CAPACITY_BYTES = WIRE_FORMATS[1].min_capacity_bytes

__all__ = ["MIN_CAPACITY_BYTES", "WIRE_FORMATS", "Endpoint", "WireFormat"]
