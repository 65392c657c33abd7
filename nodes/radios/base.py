"""What every radio promises: two unbroken sample streams, each numbered by its own count.

The offset between the two counts is unknown, and fixed until a gap. There are no timestamps and no wall time,
because a stock PlutoSDR has neither.
"""

from typing import Protocol

from nodes.protocol.streams import Block, Burst


class RadioError(RuntimeError):
    """A radio cannot be opened or cannot go on. The message names the cause and the mend."""


class Radio(Protocol):
    """A node's only contact with the other nodes.

    A radio is opened with a lead, in samples. Bursts come in order and do not overlap. One that is queued in
    answer to a block starts no earlier than that block's first count plus the lead, so asking for the next block
    promises that nothing more will be sent before the next block's count plus the lead.
    """

    late_bursts: int  # dropped because their time had passed

    def receive(self, timeout_s: float) -> Block | None:
        """The next block, or None if none came in time."""

    def transmit(self, burst: Burst) -> None:
        """Queue a burst without blocking."""

    def take_events(self) -> list[str]:
        """What has happened to the radio since the last call, for the user."""

    def close(self) -> None:
        """Silence the transmitter and let go of the device. Safe to call twice."""


def check_setting(key: str, wanted: float, read_back: float, tolerance: float) -> None:
    """Drivers round, clamp and ignore settings without a word."""
    if not abs(read_back - wanted) <= tolerance:
        raise RadioError(
            f"{key} was set to {wanted:.10g} but reads back as {read_back:.10g}; pick a value that it can do"
        )
