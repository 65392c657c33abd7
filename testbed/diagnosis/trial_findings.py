"""What each radio showed in a trial, and which part is to blame when a terminal hears no beacon."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from nodes.protocol.link import Link
from nodes.radios.backend import StateNote
from nodes.runtime.radios import backend_of
from nodes.telemetry.status import NodeStatus
from testbed.diagnosis.finding import Finding, failures, judge
from testbed.diagnosis.trial import AirLog, RadioTrial

NO_NOISE_DBFS = -200.0
_RATE_TOLERANCE = 0.03
_SAME_LINK = "give every node the same [link] settings, --adapt included"


def judge_oscillator(link: Link, status: NodeStatus, mends: Sequence[str] = ()) -> Finding | None:
    """A terminal's against the relay's, or None if it is not locked to the beacon."""
    if (ppm := status.oscillator_ppm) is None or (heard := status.hears.get("relay")) is None:
        return None
    detail = f"{ppm:+.2f} ppm against the relay, whose beacon has Es/N0 {heard.esn0_db:.1f} dB"
    mend = "; or else ".join([*mends, f"set link.tolerance_ppm to {math.ceil(abs(ppm) / 2) + 5}"])
    return judge(status.node, "oscillator", abs(ppm) <= 2 * link.settings.link.tolerance_ppm + 1, detail, mend, ppm)


@dataclass(frozen=True)
class Examination:
    """All the trials of one run. `link` is the config's own."""

    link: Link
    trials: Sequence[RadioTrial]
    air: AirLog

    def findings(self) -> Iterator[Finding]:
        """Each radio's in turn."""
        if self.air.failure:
            yield self.air.failure
            return
        own = {trial.name: list(self._own(trial)) for trial in self.trials}
        for trial in self.trials:
            yield from own[trial.name]
            if trial.name != "relay" and trial.status and trial.status.tick and not trial.failure:
                yield from self._beacon(trial, {name: failures(found) for name, found in own.items()})

    @property
    def _relay(self) -> RadioTrial | None:
        return next((trial for trial in self.trials if trial.name == "relay"), None)

    def _notes(self, *trials: RadioTrial | None) -> list[StateNote]:
        backends = ((trial, backend_of(self.link.settings.node(trial.name))) for trial in trials if trial)
        return [note for trial, backend in backends for note in backend.state_notes(trial.name, trial.events)]

    def _holding_up(self, trial: RadioTrial) -> list[str]:
        """The other radios that this one had to wait for: the simulated air and a flowgraph wait for all."""
        settings = self.link.settings
        if not (settings.has_air or backend_of(settings.node(trial.name)).needs_feeding):
            return []
        failed: list[str] = [other.name for other in self.trials if other.failure]
        culprits = [*self.air.waiting_for] if trial.reached else failed
        return [] if trial.name in culprits else list(culprits or failed)

    def _own(self, trial: RadioTrial) -> Iterator[Finding]:
        name, node = trial.name, self.link.settings.node(trial.name)
        if node.shares:  # the device is judged once, with the node that opened it
            owner_failed = any(other.failure for other in self.trials if other.name == node.shares)
            yield from [trial.failure] if trial.failure and not owner_failed else []
            return
        if trial.reached:
            yield Finding(name, "reach", "ok", next((e for e in trial.events if "MS/s" in e), node.radio))
        yield from (Finding(name, note.check, "note", note.detail, note.mend) for note in self._notes(trial))
        if trial.failure:
            yield trial.failure
            return
        if trial.stalled or not trial.reached:
            yield self._stopped(trial)
            if not (trial.status and trial.status.tick):
                return
        else:
            yield from self._flow(trial)
        floor_dbfs = 10 * math.log10(trial.levels.noise_power) if trial.levels.noise_power else NO_NOISE_DBFS
        mend = f"{'raise' if floor_dbfs < -40 else 'lower'} {name}.rx_gain_db"
        if not trial.levels.noise_power:
            mend = f"{name}'s receiver gives not even noise; unplug the radio and plug it in again, or {mend}"
        yield judge(name, "noise_floor", -66 < floor_dbfs < -12, f"{floor_dbfs:.1f} dBFS", mend, floor_dbfs)
        share = trial.levels.clipped_share
        mend = f"lower {name}.rx_gain_db or the senders' tx_gain_db, or add attenuation"
        yield judge(name, "clipping", share < 1e-4, f"{share:.3%} of samples", mend, share)
        yield from trial.survey.findings(name)

    def _stopped(self, trial: RadioTrial) -> Finding:
        check, detail = ("streams", "its samples stopped coming") if trial.reached else ("reach", "no samples came")
        if culprits := self._holding_up(trial):
            return Finding(trial.name, check, "note", f"{detail}, since it had to wait for {' and '.join(culprits)}")
        fed = backend_of(self.link.settings.node(trial.name)).needs_feeding
        mend = "check the flowgraph, and that all three nodes are up" if fed else "check its cable and its power"
        known = [*trial.events[:1], *(note.detail for note in self._notes(trial))]
        last = [event for event in trial.events if event not in known][-1:]
        return Finding(trial.name, check, "fail", ": ".join([detail, *last]), mend)

    def _flow(self, trial: RadioTrial) -> Iterator[Finding]:
        name, wanted_hz = trial.name, self.link.settings.link.sample_rate_hz
        (start_s, first), (end_s, last) = trial.clock[len(trial.clock) // 4], trial.clock[-1]
        rate_hz = (last - first) / max(end_s - start_s, 1e-9)
        detail = f"{rate_hz / 1e6:.3f} MS/s sustained of {wanted_hz / 1e6:g}, with {trial.gaps} gaps"
        # The simulated air waits for a slow host, and it and a flowgraph may outrun the clock. Neither loses anything.
        settings = self.link.settings
        slow, fast = (sign * (rate_hz / wanted_hz - 1) > _RATE_TOLERANCE for sign in (-1, 1))
        fast = fast and not (settings.has_air or backend_of(settings.node(name)).is_channel)
        mend = "lower --sample-rate, or use a USB port of its own"
        if fast and not trial.gaps:
            mend = "unplug the radio and plug it in again, or try another --sample-rate"
        finding = judge(name, "sample_rate", not (slow or fast or trial.gaps), detail, mend, rate_hz)
        yield replace(finding, verdict="note") if slow and settings.has_air and not trial.gaps else finding
        if not (trial.complete or trial.gaps or self._holding_up(trial)):
            yield Finding(name, "time", "note", "the time ran out before its last slot")
        if late := trial.status.late_bursts * (not trial.gaps) if trial.status else 0:
            yield Finding(name, "late_bursts", "note", f"{late} were too late to send", "raise link.lead_slots", late)

    def off_the_airs_clock(self, trial: RadioTrial) -> bool:
        """Whether an emulated radio's samples came faster or slower than the air ran. Queues can make it seem so."""
        if not (self.air.clock and trial.reached):
            return False
        (start_s, first), (end_s, last) = trial.clock[len(trial.clock) // 4], trial.clock[-1]
        expected = self.air.seconds_between(start_s, end_s) * self.link.settings.link.sample_rate_hz
        return abs(last - first - expected) > _RATE_TOLERANCE * expected

    def _beacon(self, trial: RadioTrial, failed: dict[str, list[Finding]]) -> Iterator[Finding]:
        name, relay, status = trial.name, self._relay, trial.status
        crystals = [note.mend for note in self._notes(trial, relay) if note.moves_oscillator]
        if trial.hears_beacon and trial.hears_mirrored_beacon:
            yield Finding(name, "oscillator", "fail", "the relay's beacon comes mirrored", self._blame_mirror(trial))
        elif status and (measured := judge_oscillator(self.link, status, crystals[:1])):
            yield measured
        elif relay and not relay.transmits:
            yield Finding(name, "oscillator", "note", "not measured, since the relay sent no beacon")
        else:
            detail = (
                "the relay's beacon was heard, and lost" if trial.heard_beacon else "the relay's beacon was not heard"
            )
            yield Finding(name, "oscillator", "fail", detail, self._blame(trial, failed))

    def _blame_mirror(self, trial: RadioTrial) -> str:
        other = next((t for t in self.trials if t.name not in (trial.name, "relay") and t.reached), None)
        whose = f"the relay's transmitter or {trial.name}'s receiver"
        if other and other.hears_mirrored_beacon:
            whose = "the relay's transmitter"
        elif other and other.hears_beacon:
            whose = f"{trial.name}'s receiver"
        return f"{whose} swaps I and Q; install the maker's firmware and driver"

    def _blame(self, trial: RadioTrial, failed: dict[str, list[Finding]]) -> str:
        """The cables come last, when nothing that is known explains the silence."""
        name, relay = trial.name, self._relay
        other = next((t for t in self.trials if t.name not in (name, "relay")), None)
        sent = bool(other and other.hears_beacon and not (relay and relay.gaps))
        # The relay's receiver plays no part in its beacon.
        if not sent and any(finding.check not in ("noise_floor", "clipping") for finding in failed.get("relay", ())):
            return "mend the relay's radio first"
        if failed[name]:
            return f"mend {name}'s {failed[name][0].check.replace('_', ' ')} first"
        if trial.stalled:
            return f"mend the radio of {' and '.join(self._holding_up(trial))} first"
        if not sent and relay and relay.status and relay.status.late_bursts:
            return "the relay's beacons were late; stop other programs, or raise link.lead_slots"
        if foreign := next((event for event in trial.events if "uses another link." in event), None):
            return foreign
        if mends := [note.mend for note in self._notes(trial, None if sent else relay) if note.mend]:
            return "; ".join(mends)
        if trial.hears_mirrored_beacon:  # as it also is, weakly, from just outside the search
            return f"its carrier is too far off to find, or else {self._blame_mirror(trial)}"
        if not trial.complete:
            return "the time ran out first; stop other programs, or lower --sample-rate"
        if trial.heard_beacon:
            return "raise relay.tx_gain_db; or else `pnc doctor --self-test` shows whether either radio's samples slip"
        if self.link.settings.owner(name) == "relay":
            return "join the radio's TX port to its RX port through an attenuator, and raise relay.tx_gain_db"
        if relay is None:
            return f"start `pnc node relay` on its host, check {name}'s cables, and {_SAME_LINK}"
        if sent and other:
            return f"{other.name} hears it, so check {name}'s cables and its rx_antenna, or raise relay.tx_gain_db"
        return "check the cables, and raise relay.tx_gain_db; `pnc doctor --self-test --radiate` tries its transmitter"
