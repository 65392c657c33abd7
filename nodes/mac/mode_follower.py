"""A terminal's part in rate control: it grades its downlink, and sends in the modes that the relay commands."""

from nodes.mac.adaptation import DownlinkGrade
from nodes.protocol.headers import DownlinkHeader
from nodes.protocol.link import Link
from nodes.reception.sync_headers import SyncHeader
from nodes.telemetry.status import Mode


class ModeFollower:
    """Slots are counted as the beacon lock counts them. On a link that does not adapt, the mode is always 0."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self.grade = DownlinkGrade(link.modes) if link.adapts else None
        self.status: Mode | None = None
        self.commands: dict[int, int] = {}  # by slot, the mode that the relay wants its uplink in

    def note_beacon(self, slot: int, beacon: SyncHeader) -> None:
        """Takes the beacon of that slot."""
        if self.grade and isinstance(beacon.header, DownlinkHeader):
            self.grade.note_beacon(beacon.measurement)
            self.commands = {ahead: mode for ahead, mode in self.commands.items() if ahead >= slot}
            self.commands[slot + self._link.command_slots] = beacon.header.next_mode
            code, before = self._link.modes[beacon.header.next_mode].code.name, self.status
            if before is None or code != before.code:
                self.status = Mode(code=code, changes=before.changes + 1 if before else 0)

    def mode_for(self, slot: int, heard_slot: int) -> int | None:
        """None if the beacon that commanded it was lost: a guess could spoil the other terminal's frame too."""
        # With over half a slot of latency, the burst must be made before its beacon can be heard.
        return self.commands.get(min(slot, heard_slot + self._link.command_slots)) if self.grade else 0
