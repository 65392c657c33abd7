"""The relay's side of an adaptive link: gathers what the hops carry, and commands each uplink's mode."""

from collections.abc import Iterator, Mapping

from nodes.mac.adaptation import Grader, RatePolicy
from nodes.protocol.headers import Kind, UplinkHeader
from nodes.protocol.link import Link
from nodes.reception.results import Quality
from nodes.reception.sync_headers import SyncHeader
from nodes.reception.uplink import frame_name
from nodes.settings import TerminalName
from nodes.telemetry.status import Mode

_RELAY_SLOTS = 2  # from an uplink to the beacon that answers it


class RateControl:
    """`status` is replaced whenever the chosen mode changes."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._grader = Grader(link.modes)
        self._policy = RatePolicy(link.modes, _RELAY_SLOTS + link.command_slots, link.settings.link.combine)
        self.skewed = False  # one terminal follows each command a slot after the other
        self.status = Mode(code=link.modes[0].code.name, reason="the lowest rate, until a terminal is heard")

    def note_slot(self, sync_headers: Mapping[TerminalName, SyncHeader], qualities: list[Quality]) -> None:
        """Takes one uplink slot: its sync headers, and each payload's quality."""
        before = self._policy.mode
        names = [frame_name(heard) for heard in sync_headers.values()]
        self.skewed |= len({name.mode for name in names if name.kind.has_payload}) > 1
        self.skewed &= all(name.kind != Kind.RANGING for name in names)  # its latency may now be another
        grades = {
            f"the downlink to {terminal.upper()}": sync_header.header.best_mode
            for terminal, sync_header in sync_headers.items()
            if isinstance(sync_header.header, UplinkHeader) and sync_header.header.best_mode is not None
        }
        if qualities:
            grades = {hop: grade for quality in qualities for hop, grade in self._uplink_grades(quality)} | grades
            self._policy.note_payload(grades)
        else:
            heard = {_uplink(t): self._grader.of_sync_header(o.measurement) for t, o in sync_headers.items()}
            grades = heard | grades
            self._policy.note_idle(grades)
        if self._policy.mode != before:
            reason = self._reason(grades, measured=bool(qualities))
            self.status = Mode(code=self._name(self._policy.mode), reason=reason, changes=self.status.changes + 1)

    def command(self, unconfirmed_mode: int | None) -> int:
        """The mode of the uplink in which the terminals would repeat frames of that mode, if there are any."""
        # With skewed terminals each change of mode costs a slot, whose frames would call for the next change.
        if unconfirmed_mode is not None and not self.skewed and self.is_worth_repeating(unconfirmed_mode):
            return unconfirmed_mode
        return self._policy.mode

    def is_worth_repeating(self, mode: int) -> bool:
        """Whether one more reception is likely to complete a frame of that mode."""
        return self._policy.is_worth_repeating(mode)

    def _uplink_grades(self, quality: Quality) -> Iterator[tuple[str, int]]:
        """With repeats, a strong terminal's frame gets through even when the XOR fails."""
        grade = self._grader.of_payload(quality.carried_bits, quality.mode, quality.intact)
        for sender, alone_bits in quality.alone_bits.items():
            separable = len(quality.alone_bits) == 2 and self._link.settings.link.combine
            yield _uplink(sender), max(grade, self._grader.of_information(alone_bits)) if separable else grade

    def _reason(self, grades: Mapping[str, int], measured: bool) -> str:
        weakest = self._policy.weakest
        grade = grades[weakest]
        if not measured:
            return f"a cautious guess from the headers on {weakest}"
        carries = "no rate" if grade < 0 else self._name(grade).rpartition("-")[2]
        moving = "" if max(grade, 0) == self._policy.mode else ", and this rate did best after such slots"
        return f"{weakest} carries {carries}{moving}"

    def _name(self, mode: int) -> str:
        return self._link.modes[mode].code.name


def _uplink(terminal: str) -> str:
    return f"the uplink of {terminal.upper()}"
