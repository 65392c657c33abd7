"""Offers files to the other terminal, and streams those that it accepts."""

import os
import stat
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from nodes.telemetry.status import Transfer
from nodes.transport import messages
from nodes.transport.channel import Channel
from nodes.transport.hashing import Hasher, Job
from nodes.transport.messages import Message, MessageKind
from nodes.transport.names import offered_name, safe_text

_CHUNK_SEGMENTS = 2  # Longer chunks save headers, but a kill loses the chunk under way.
_CHANGED = "the source changed while it was being sent"


@dataclass
class _Source:
    number: int
    path: Path
    transfer: Transfer
    digest: bytes = b""


class FileSender:
    """Sends `files` one after another, and resumes them after a restart. `report` takes lines for the user."""

    def __init__(self, files: Sequence[Path], channel: Channel, hasher: Hasher, report: Callable[[str], None]) -> None:
        self._channel = channel
        self._hasher = hasher
        self._report = report
        self.transfers = [Transfer(name=offered_name(os.fsencode(path.name)), size_bytes=0) for path in files]
        self.unsettled = len(files)
        self._hashed: deque[_Source] = deque()
        self._offered: dict[int, _Source] = {}
        self._accepted: dict[int, Job] = {}  # served one at a time, in order
        self._progress: deque[tuple[int, Transfer, int]] = deque()  # stream position, file, bytes by then
        self._hashing = self._hash_sources(list(files))

    def work(self) -> None:
        """Do one slot's share of hashing, offering and streaming."""
        next(self._hashing, None)
        while self._channel.connected and self._hashed and self._may_offer(self._hashed[0]):
            source = self._hashed.popleft()
            self._offered[source.number] = source
            name, size_bytes = source.transfer.name.encode(), source.transfer.size_bytes
            self._write(Message(MessageKind.OFFER, source.number, size_bytes, source.digest, name))
        for number, job in list(self._accepted.items()):
            if next(job, True) is None:
                break
            del self._accepted[number]
        while self._progress and self._progress[0][0] <= self._channel.outgoing.acknowledged_bytes:
            _, transfer, done_bytes = self._progress.popleft()
            if transfer.state == "moving":
                transfer.done_bytes = done_bytes

    def handle(self, message: Message) -> None:
        source = self._offered.get(message.number)
        if source is None:
            return  # It crossed our CANCEL.
        transfer = source.transfer
        if job := self._accepted.pop(source.number, None):
            job.close()
        if message.kind is MessageKind.ACCEPT:
            transfer.done_bytes = min(message.size_bytes, transfer.size_bytes)
            self._accepted[source.number] = self._stream(source, transfer.done_bytes)
            return
        del self._offered[source.number]
        text = safe_text(message.tail)
        if message.kind is MessageKind.REFUSE:
            self._fail(transfer, text)
            return
        transfer.state, transfer.done_bytes = "complete", transfer.size_bytes
        self.unsettled -= 1
        self._report(f"sent {transfer.name}" + (f", stored as {text}" if text != transfer.name else ""))

    def restart(self) -> None:
        """Offer every unsettled file again; the receiver will say where to resume."""
        for job in self._accepted.values():
            job.close()
        self._hashed.extendleft(reversed(self._offered.values()))
        self._offered.clear()
        self._accepted.clear()
        self._progress.clear()

    def close(self) -> None:
        self.restart()
        self._hashing.close()

    def _hash_sources(self, files: list[Path]) -> Job:
        for index, (path, transfer) in enumerate(zip(files, self.transfers, strict=True)):
            try:
                found = path.stat()
                if not stat.S_ISREG(found.st_mode):  # Opening a pipe would block.
                    self._fail(transfer, "the source is not a regular file")
                    continue
                transfer.size_bytes = found.st_size
                transfer.size_bytes, digest = yield from self._hasher.measure(path)
            except OSError as error:
                self._fail(transfer, _unreadable(error))
            else:
                self._hashed.append(_Source(index % messages.FILE_NUMBERS, path, transfer, digest))

    def _may_offer(self, source: _Source) -> bool:
        if len(self._offered) >= messages.MAX_OPEN_FILES or source.number in self._offered:
            return False
        # A file that is listed twice waits for its twin, whose partial file it would share.
        identity = (source.transfer.name, source.digest)
        return all((other.transfer.name, other.digest) != identity for other in self._offered.values())

    def _stream(self, source: _Source, offset_bytes: int) -> Job:
        outgoing, size_bytes = self._channel.outgoing, source.transfer.size_bytes

        def chunk_bytes() -> int:
            return min(_CHUNK_SEGMENTS * outgoing.segment_bytes, messages.MAX_CHUNK_BYTES)

        try:
            with source.path.open("rb") as file:
                file.seek(offset_bytes)
                while chunk := file.read(min(chunk_bytes(), size_bytes - file.tell())):
                    while not outgoing.has_room:
                        yield
                    self._write(Message(MessageKind.DATA, source.number, tail=chunk))
                    self._progress.append((outgoing.written_bytes, source.transfer, file.tell()))
            if (yield from self._hasher.measure(source.path)) == (size_bytes, source.digest):
                self._write(Message(MessageKind.END, source.number))
                return
            reason = _CHANGED
        except OSError as error:
            reason = _unreadable(error)
        del self._offered[source.number]
        self._write(Message(MessageKind.CANCEL, source.number, tail=reason.encode()))
        self._fail(source.transfer, reason)

    def _fail(self, transfer: Transfer, reason: str) -> None:
        transfer.state, transfer.reason = "failed", reason
        self.unsettled -= 1
        self._report(f"could not send {transfer.name}: {reason}")

    def _write(self, message: Message) -> None:
        self._channel.outgoing.write(*messages.encode(message))


def _unreadable(error: OSError) -> str:
    return f"the source cannot be read: {error.strerror or error}"
