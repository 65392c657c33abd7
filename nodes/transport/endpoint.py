"""One terminal's end of the transport: files in both directions over one channel."""

from collections.abc import Sequence
from pathlib import Path

from nodes.status import Transfer
from nodes.transport import messages
from nodes.transport.channel import Channel
from nodes.transport.frames import MalformedError
from nodes.transport.hashing import Hasher
from nodes.transport.receiver import FileReceiver
from nodes.transport.sender import FileSender


class Endpoint:
    """Sends `files` and stores the other terminal's in `output_dir`, or refuses them if that is None.

    `incarnation` is a 32-bit number that differs each time the terminal's process starts. Time passes
    only through `next_payload`, so equal calls give equal payloads.
    """

    def __init__(self, capacity_bytes: int, files: Sequence[Path], output_dir: Path | None, incarnation: int) -> None:
        self.malformed = 0  # payloads and records that were dropped
        self._events: list[str] = []
        self._channel = Channel(capacity_bytes, incarnation, self._restart)
        self._hasher = Hasher()
        self._sender = FileSender(files, self._channel, self._hasher, self._events.append)
        self._receiver = FileReceiver(output_dir, self._channel, self._hasher, self._events.append)

    @property
    def idle(self) -> bool:
        """Every file is confirmed or has failed, and the other terminal is owed nothing."""
        return not self._sender.unsettled and not self._receiver.owes_answer and self._channel.idle

    @property
    def delivered_bytes(self) -> int:
        """File bytes that this incarnation has received, each once."""
        return self._receiver.delivered_bytes

    @property
    def sending(self) -> list[Transfer]:
        return [transfer.model_copy() for transfer in self._sender.transfers]

    @property
    def receiving(self) -> list[Transfer]:
        return [transfer.model_copy() for transfer in self._receiver.transfers]

    def next_payload(self) -> bytes | None:
        """Call once for each slot in which the terminal may send; None means stay silent."""
        self._hasher.begin_slot()
        self._receiver.work()
        self._sender.work()
        return self._channel.next_payload(waiting=self._sender.unsettled > 0)

    def deliver(self, payload: bytes) -> None:
        """Take a payload from the other terminal whose CRC was good, zero-padded to the capacity."""
        try:
            records = self._channel.deliver(payload)
        except MalformedError as error:
            self._count_malformed(error)
            return
        for kind, body in records:
            try:
                if kind in messages.FROM_SENDER:
                    self._receiver.handle(messages.decode(messages.Kind(kind), body))
                elif kind in messages.FROM_RECEIVER:
                    self._sender.handle(messages.decode(messages.Kind(kind), body))
            except MalformedError as error:
                self._count_malformed(error)

    def take_events(self) -> list[str]:
        """Return what has happened since the last call, as lines without control characters."""
        events = self._events.copy()
        self._events.clear()
        return events

    def close(self) -> None:
        """Release open files. Partial files stay, so that a later run can resume them."""
        self._sender.close()
        self._receiver.restart()

    def _restart(self) -> None:
        self._events.append("the other terminal has restarted")
        self._sender.restart()
        self._receiver.restart()

    def _count_malformed(self, error: MalformedError) -> None:
        self.malformed += 1
        if self.malformed.bit_count() == 1:  # Ever more rarely, so that a flood cannot fill the log.
            self._events.append(f"dropped a malformed payload ({self.malformed} so far): {error}")
