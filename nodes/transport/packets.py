"""Carries a bridge's packets over the channel, whole and in order, as many to a frame as fit."""

from collections import deque
from collections.abc import Callable

from nodes.telemetry.status import Packets
from nodes.transport.bridges import Bridge
from nodes.transport.channel import Channel

PACKET_RECORD = 8


class PacketCarrier:
    """Moves packets between a bridge and the channel, and counts every one that may have been lost."""

    def __init__(self, bridge: Bridge, channel: Channel, report: Callable[[str], None]) -> None:
        self.counts = Packets()
        self.delivered_bytes = 0
        self._bridge, self._channel, self._report = bridge, channel, report
        self._unacknowledged: deque[int] = deque()  # where each packet ends in the stream

    def work(self) -> None:
        outgoing = self._channel.outgoing
        self._settle()
        while self._channel.connected and outgoing.has_room and (packet := self._bridge.read()) is not None:
            outgoing.write(PACKET_RECORD, packet)
            self._unacknowledged.append(outgoing.written_bytes)
            self.counts.sent += 1

    def take(self, packet: bytes) -> None:
        self.counts.received += 1
        self.delivered_bytes += len(packet)
        if not self._bridge.write(packet):
            self.counts.dropped += 1
            if self.counts.dropped.bit_count() == 1:  # ever more rarely, so that a flood cannot fill the log
                self._report(
                    f"{self.counts.dropped} packets arrived with nowhere to go; set udp_to, or bring the device up"
                )

    def count_overflows(self) -> None:
        before, self.counts.overflowed = self.counts.overflowed, self._bridge.overflows()
        if self.counts.overflowed.bit_length() > before.bit_length():
            self._report(f"{self.counts.overflowed} packets lost to a full queue; send more slowly")

    def meet(self) -> None:
        """This process cannot know whether others ran before it. If both ends restarted, nobody else can say so."""
        self._report("packets start here; any that were on their way before this start are lost")

    def restart(self) -> None:
        self.counts.breaks += 1
        self._report(f"any packets that it held are lost; the gap follows the {self.counts.received} received so far")
        if self._unacknowledged:
            self.counts.unconfirmed += len(self._unacknowledged)
            self._report(f"{len(self._unacknowledged)} packets were on their way to it, and may be lost")
            self._unacknowledged.clear()

    def close(self) -> None:
        self._bridge.close()

    def _settle(self) -> None:
        while self._unacknowledged and self._unacknowledged[0] <= self._channel.outgoing.acknowledged_bytes:
            self._unacknowledged.popleft()
