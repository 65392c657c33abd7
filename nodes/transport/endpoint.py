"""One terminal's end of the transport: files and packets in both directions over one channel."""

from collections.abc import Sequence
from pathlib import Path

from nodes.settings import FileSettings
from nodes.telemetry.status import Packets, Transfer
from nodes.transport import messages
from nodes.transport.bridges import Bridge
from nodes.transport.channel import Channel
from nodes.transport.frames import WIRE_FORMATS, MalformedError, WireFormat
from nodes.transport.hashing import Hasher
from nodes.transport.packets import PACKET_RECORD, PacketCarrier
from nodes.transport.quota import Quota
from nodes.transport.receiver import FileReceiver
from nodes.transport.sender import FileSender

_MAX_QUEUED_BYTES = 1 << 20  # A peer that keeps to the format causes a fifth of this at most.


class Endpoint:
    """Sends `files` and stores the other terminal's in `output_dir`, or refuses them if that is None.

    `incarnation` is a 32-bit number that differs each time the terminal's process starts. Time passes
    only through `next_payload`, so equal calls give equal payloads.
    """

    def __init__(
        self,
        capacity_bytes: int,
        files: Sequence[Path],
        output_dir: Path | None,
        incarnation: int,
        bridge: Bridge | None = None,
        wire: WireFormat = WIRE_FORMATS[1],
        reorder_slots: int = 0,
        quota: Quota | None = None,
    ) -> None:
        self.malformed = 0  # payloads and records that were dropped
        self._events: list[str] = []
        self._channel = Channel(capacity_bytes, incarnation, self._restart, wire, reorder_slots)
        self._hasher = Hasher()
        self._sender = FileSender(files, self._channel, self._hasher, self._events.append)
        quota = quota or Quota(FileSettings(), {})
        self._receiver = FileReceiver(output_dir, quota, self._channel, self._hasher, self._events.append)
        self._carrier = PacketCarrier(bridge, self._channel, self._events.append) if bridge else None
        self._packets_first = self._refused_packets = False

    @property
    def idle(self) -> bool:
        """Every file is confirmed or has failed, and the other terminal is owed nothing."""
        return not self._sender.unsettled and not self._receiver.owes_answer and self._channel.idle

    @property
    def delivered_bytes(self) -> int:
        """Bytes of files and packets that this incarnation has received, each once."""
        return self._receiver.delivered_bytes + (self._carrier.delivered_bytes if self._carrier else 0)

    @property
    def packets(self) -> Packets | None:
        return self._carrier.counts.model_copy() if self._carrier else None

    @property
    def sending(self) -> list[Transfer]:
        return [transfer.model_copy() for transfer in self._sender.transfers]

    @property
    def receiving(self) -> list[Transfer]:
        return [transfer.model_copy() for transfer in self._receiver.transfers]

    def next_payload(self, capacity_bytes: int | None = None) -> bytes | None:
        """Call once for each slot in which the terminal may send, with its capacity if that has changed.

        None means stay silent.
        """
        if capacity_bytes is not None:
            self._channel.resize(capacity_bytes)
        self._hasher.begin_slot()
        self._receiver.work()
        # Files and packets take turns at filling the frame first, so that neither can starve the other.
        self._packets_first = not self._packets_first
        for work in [self._sender.work, *([self._carrier.work] if self._carrier else [])][
            :: -1 if self._packets_first else 1
        ]:
            work()
        waiting = self._sender.unsettled > 0 or (self._carrier is not None and not self._channel.connected)
        return self._channel.next_payload(waiting)

    def note_lost(self, payload: bytes) -> None:
        """Take back a payload of this terminal's that the link has given up."""
        self._channel.note_lost(payload)

    def deliver(self, payload: bytes) -> None:
        """Take a payload from the other terminal whose CRC was good, zero-padded to the capacity."""
        was_connected = self._channel.connected
        try:
            records = self._channel.deliver(payload)
        except MalformedError as error:
            self._count_malformed(error)
            records = []
        if self._carrier and self._channel.connected and not was_connected:
            self._carrier.meet()
        for kind, body in records:
            try:
                if self._channel.outgoing.queued_bytes > _MAX_QUEUED_BYTES:
                    raise MalformedError("its sender keeps asking, and takes no answers")
                if kind in messages.FROM_SENDER:
                    self._receiver.handle(messages.decode(messages.MessageKind(kind), body))
                elif kind in messages.FROM_RECEIVER:
                    self._sender.handle(messages.decode(messages.MessageKind(kind), body))
                elif kind == PACKET_RECORD and self._carrier:
                    self._carrier.take(body)
                elif kind == PACKET_RECORD and not self._refused_packets:
                    self._refused_packets = True
                    self._events.append("packets are arriving, and are dropped; give this terminal a bridge too")
            except MalformedError as error:
                self._count_malformed(error)

    def take_events(self) -> list[str]:
        """Return what has happened since the last call, as lines without control characters."""
        if self._carrier:
            self._carrier.count_overflows()  # here, since no payload is asked for while the link is down
        events = self._events.copy()
        self._events.clear()
        return events

    def close(self) -> None:
        """Release open files. Partial files stay, so that a later run can resume them."""
        if self._carrier:
            self._carrier.close()
        self._sender.close()
        self._receiver.restart()

    def _restart(self) -> None:
        self._events.append("the other terminal has restarted")
        if self._carrier:
            self._carrier.restart()
        self._sender.restart()
        self._receiver.restart()

    def _count_malformed(self, error: MalformedError) -> None:
        self.malformed += 1
        if self.malformed.bit_count() == 1:  # Ever more rarely, so that a flood cannot fill the log.
            self._events.append(f"dropped a malformed payload ({self.malformed} so far): {error}")
