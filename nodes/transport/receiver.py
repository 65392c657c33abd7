"""Answers the other terminal's offers, and stores the files that follow."""

from collections import Counter
from collections.abc import Callable, Generator
from dataclasses import dataclass
from pathlib import Path

from nodes.telemetry.status import Transfer
from nodes.transport import messages
from nodes.transport.channel import Channel
from nodes.transport.frames import MalformedError
from nodes.transport.hashing import Hasher, Job
from nodes.transport.messages import Message, MessageKind
from nodes.transport.names import offered_name, safe_text, stored_name
from nodes.transport.quota import Quota, QuotaError
from nodes.transport.storage import PartialFile

_MAX_REASON_LETTERS = 200  # keeps a status full of them within one report


@dataclass
class _Arrival:
    number: int
    offered: str
    transfer: Transfer
    partial: PartialFile
    job: Job | None = None  # None while data are due
    offset_bytes: int = 0
    resumed: bool = False


class FileReceiver:
    """Stores offered files in `folder`, or refuses them if that is None. `report` takes lines for the user."""

    def __init__(
        self, folder: Path | None, quota: Quota, channel: Channel, hasher: Hasher, report: Callable[[str], None]
    ) -> None:
        self._folder = folder
        self._quota = quota
        self._channel = channel
        self._hasher = hasher
        self._report = report
        self._transfers: dict[tuple[str, int, bytes], Transfer] = {}  # A repeated offer finds its entry.
        self._open: dict[int, _Arrival] = {}
        self.delivered_bytes = 0

    @property
    def transfers(self) -> list[Transfer]:
        return list(self._transfers.values())

    @property
    def owes_answer(self) -> bool:
        return any(arrival.job for arrival in self._open.values())

    def work(self) -> None:
        """Do one slot's share of checking and publishing."""
        for arrival in list(self._open.values()):
            try:
                if arrival.job and next(arrival.job, True):
                    arrival.job = None
            except (OSError, QuotaError) as error:
                self._refuse(arrival, _unwritable(error))

    def handle(self, message: Message) -> None:
        if message.kind is MessageKind.OFFER:
            self._consider(message)
            return
        arrival = self._open.get(message.number)
        if arrival is None:
            return  # It crossed our REFUSE.
        if message.kind is MessageKind.CANCEL:
            if arrival.job:
                arrival.job.close()
            arrival.partial.discard()
            del self._open[arrival.number]
            self._fail(arrival.transfer, safe_text(message.tail)[:_MAX_REASON_LETTERS])
        elif arrival.job:
            raise MalformedError(f"its {message.kind.name} record came out of turn")
        elif message.kind is MessageKind.DATA:
            self._append(arrival, message.tail)
        else:
            arrival.job = self._finish(arrival)

    def restart(self) -> None:
        """Forget the open offers. Their partial files stay, for the sender to resume."""
        for arrival in self._open.values():
            if arrival.job:
                arrival.job.close()
            if arrival.transfer.state == "moving":
                arrival.transfer.reason = "interrupted; waiting for the sender to resume"
        self._open.clear()

    def _consider(self, offer: Message) -> None:
        if offer.number in self._open:
            raise MalformedError("it offers a file under a number that is in use")
        self._forget()
        offered = offered_name(offer.tail)
        name = stored_name(offered, self._quota.may_hide(offered))
        transfer = self._transfers.setdefault(
            (offered, offer.size_bytes, offer.digest), Transfer(name=name, size_bytes=offer.size_bytes)
        )
        if self._folder is None:
            reason = "the receiver has no output folder; start it with --output"
        elif len(self._open) >= messages.MAX_OPEN_FILES:
            reason = f"more than {messages.MAX_OPEN_FILES} files were offered at once"
        else:
            partial = PartialFile(self._folder, offered, name, offer.size_bytes, offer.digest, self._hasher)
            arrival = self._open[offer.number] = _Arrival(offer.number, offered, transfer, partial)
            arrival.job = self._begin(arrival)
            return
        self._write(Message(MessageKind.REFUSE, offer.number, tail=reason.encode()))
        self._fail(transfer, reason)

    def _forget(self) -> None:
        """Keep the latest of each state, so that no run of good files hides a failed one."""
        under_way = {id(arrival.transfer) for arrival in self._open.values()}
        seen = Counter[str]()
        for key, transfer in reversed(list(self._transfers.items())):
            if id(transfer) not in under_way:
                seen[transfer.state] += 1
                if seen[transfer.state] > self._quota.listed:
                    del self._transfers[key]

    def _begin(self, arrival: _Arrival) -> Job:
        if not (yield from self._settle_as_copy(arrival)):
            self._accept(arrival)

    def _accept(self, arrival: _Arrival) -> None:
        transfer = arrival.transfer
        held_bytes = arrival.partial.resume()
        arrival.offset_bytes = held_bytes or 0
        self._check_room(arrival)
        if held_bytes is None:
            self._quota.spend_file()
            arrival.partial.create()
        arrival.resumed = arrival.offset_bytes > 0
        transfer.state, transfer.reason = "moving", ""
        transfer.done_bytes = max(transfer.done_bytes, arrival.offset_bytes)
        if arrival.resumed:
            self._report(f"resuming {transfer.name} at byte {arrival.offset_bytes}")
        self._write(Message(MessageKind.ACCEPT, arrival.number, arrival.offset_bytes))

    def _append(self, arrival: _Arrival, data: bytes) -> None:
        transfer = arrival.transfer
        if arrival.offset_bytes + len(data) > transfer.size_bytes:
            arrival.partial.discard()
            self._refuse(arrival, "more bytes arrived than were offered")
            return
        try:
            self._check_room(arrival)
            self._quota.spend_bytes(len(data))
            arrival.partial.append(data)
        except (OSError, QuotaError) as error:
            self._refuse(arrival, _unwritable(error))
            return
        arrival.offset_bytes += len(data)
        if arrival.offset_bytes > transfer.done_bytes:  # Bytes that are fetched again count once.
            self.delivered_bytes += arrival.offset_bytes - transfer.done_bytes
            transfer.done_bytes = arrival.offset_bytes

    def _check_room(self, arrival: _Arrival) -> None:
        self._quota.check(arrival.partial.folder, arrival.offered, arrival.transfer.size_bytes, arrival.offset_bytes)

    def _finish(self, arrival: _Arrival) -> Job:
        if (yield from self._settle_as_copy(arrival)):
            return
        wanted = arrival.transfer.name
        if (yield from arrival.partial.verify()):
            name = arrival.partial.publish()
            renamed = f" as {name}, because its name was taken" if name != wanted else ""
            if not renamed and name != arrival.offered:
                hidden = name.startswith("_.") and arrival.offered.startswith(".")
                renamed = f" as {name}, " + ("since files.allow_hidden is false" if hidden else "which Windows allows")
            self._confirm(arrival, name, f"received {arrival.offered}{renamed}")
            return
        arrival.partial.discard()
        if arrival.resumed:
            self._report(f"the partial copy of {wanted} was damaged; fetching it again")
            self._accept(arrival)
        else:
            self._refuse(arrival, "hash mismatch: the received bytes differ from the file that was offered")

    def _settle_as_copy(self, arrival: _Arrival) -> Generator[None, None, bool]:
        name = yield from arrival.partial.find_copy()
        if name is not None:
            arrival.partial.discard()
            self._confirm(arrival, name, f"{arrival.transfer.name} is already here, as {name}")
        return name is not None

    def _confirm(self, arrival: _Arrival, name: str, event: str) -> None:
        transfer = arrival.transfer
        transfer.state, transfer.reason, transfer.done_bytes = "complete", "", transfer.size_bytes
        del self._open[arrival.number]
        self._write(Message(MessageKind.STORED, arrival.number, tail=name.encode()))
        self._report(event)

    def _refuse(self, arrival: _Arrival, reason: str) -> None:
        del self._open[arrival.number]
        self._write(Message(MessageKind.REFUSE, arrival.number, tail=reason.encode()))
        self._fail(arrival.transfer, reason)

    def _fail(self, transfer: Transfer, reason: str) -> None:
        transfer.state, transfer.reason = "failed", reason
        self._report(f"could not receive {transfer.name}: {reason}")

    def _write(self, message: Message) -> None:
        self._channel.outgoing.write(*messages.encode(message))


def _unwritable(error: OSError | QuotaError) -> str:
    if isinstance(error, QuotaError):
        return str(error)
    return f"the receiver cannot store it: {error.strerror or error}"
