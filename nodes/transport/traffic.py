"""What a terminal sends and what it does with what arrives: test frames, or files and packets."""

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from nodes.protocol.frames import known_data
from nodes.protocol.headers import Kind
from nodes.protocol.link import Link
from nodes.settings import TerminalName
from nodes.telemetry.status import NodeStatus
from nodes.transport import WIRE_FORMATS, Endpoint, WireFormat
from nodes.transport.bridges import open_bridge
from nodes.transport.quota import Quota

_REORDER_SLOTS = 10  # how far a frame falls behind when the uplink and the downlink each need a repeat


@dataclass(frozen=True)
class Traffic:
    """With no files, no output folder and no bridge in its settings, test frames: that many, or endless."""

    test_frames: int | None = None
    files: tuple[Path, ...] = ()
    output_dir: Path | None = None
    incarnation: int = 0  # differs each time a terminal starts, so that the other can tell
    spacing_slots: int = 1  # a power of two; both terminals then send a frame in the same one of so many slots
    invited: tuple[tuple[str, int], ...] = ()  # offered name and size of each file that this user sends to this end


class TrafficSource(Protocol):
    """A terminal's traffic, one frame at a time."""

    kind: Kind

    @property
    def idle(self) -> bool:
        """Nothing is left to send."""

    def next_data(self, number: int, capacity_bytes: int) -> bytes | None:
        """Called once for each slot in which the terminal may send a new frame."""

    def note_lost(self, data: bytes) -> None:
        """The link has given up that frame."""

    def deliver(self, data: bytes) -> None:
        """Takes an intact frame of this source's kind from the other terminal."""

    def describe(self, status: NodeStatus) -> None: ...

    def close(self) -> None: ...


def open_source(traffic: Traffic, terminal: TerminalName, link: Link) -> TrafficSource:
    """Files and packets if the traffic or the settings name any, and else test frames."""
    bridge = None
    if traffic.test_frames is None:
        bridge = open_bridge(link.settings.node(terminal))
    if bridge or traffic.files or traffic.output_dir is not None:
        work = traffic.files, traffic.output_dir, traffic.incarnation, bridge
        reorder_slots = _REORDER_SLOTS * link.repeats(Kind.DATA)
        quota = Quota(link.settings.files, dict(traffic.invited))
        return _Transported(Endpoint(link.capacities_bytes[0], *work, transport_format(link), reorder_slots, quota))
    return _KnownFrames(terminal, traffic.test_frames)


def transport_format(link: Link) -> WireFormat:
    """Each waveform has the transport of its own version."""
    return WIRE_FORMATS[link.waveform.version]


class _KnownFrames:
    kind = Kind.TEST

    def __init__(self, terminal: TerminalName, frames: int | None) -> None:
        self._terminal = terminal
        self._left = float("inf") if frames is None else frames
        self._delivered_bytes = 0

    @property
    def idle(self) -> bool:
        return self._left <= 0

    def next_data(self, number: int, capacity_bytes: int) -> bytes | None:
        if self.idle:
            return None
        self._left -= 1
        return known_data(self._terminal, number, capacity_bytes)

    def note_lost(self, data: bytes) -> None:
        pass

    def deliver(self, data: bytes) -> None:
        self._delivered_bytes += len(data)

    def describe(self, status: NodeStatus) -> None:
        status.delivered_bytes = self._delivered_bytes

    def close(self) -> None:
        pass


class _Transported:
    kind = Kind.DATA

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint

    @property
    def idle(self) -> bool:
        return self._endpoint.idle

    def next_data(self, number: int, capacity_bytes: int) -> bytes | None:
        return self._endpoint.next_payload(capacity_bytes)

    def note_lost(self, data: bytes) -> None:
        self._endpoint.note_lost(data)

    def deliver(self, data: bytes) -> None:
        self._endpoint.deliver(data)

    def describe(self, status: NodeStatus) -> None:
        status.delivered_bytes = self._endpoint.delivered_bytes
        status.sending, status.receiving = self._endpoint.sending, self._endpoint.receiving
        status.events += self._endpoint.take_events()
        status.packets = self._endpoint.packets

    def close(self) -> None:
        self._endpoint.close()
