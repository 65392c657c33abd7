"""Tries the radios together, and has any that came under suspicion prove its own streams."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from nodes.protocol.link import Link
from nodes.runtime.radios import backend_of
from nodes.runtime.warmup import warm_up
from nodes.settings import NodeName
from testbed.config.schema import with_values
from testbed.diagnosis import self_test, trial
from testbed.diagnosis.bounded import GRACE_S, Watch, bounded
from testbed.diagnosis.finding import Finding, failures
from testbed.diagnosis.trial_findings import NO_NOISE_DBFS, Examination
from testbed.launch import processes

_SEARCH_PPM = 100  # wider than a run's, so that a bad crystal is measured and not just missed
_SLOWNESS = 2.5  # how many times slower than the clock a host may run the trial
_SUSPECT = "suspect"  # the check of a finding that only asks for a self-test
_SYMPTOMS = ("sample_rate", "streams")


def limit_s(link: Link) -> float:
    """The time within which `radios` returns, whatever the radios do."""
    return _trial_s(link) + self_test.limit_s(link) + 2 * GRACE_S


def radios(
    link: Link, names: Sequence[NodeName], beacon: bool, say: Callable[[str], None] = print
) -> Iterator[Finding]:
    """Opens the named nodes' radios, streams from them for a while, and reports what each one showed."""
    end_s = time.monotonic() + limit_s(link) - GRACE_S
    findings = bounded(partial(_examine, link, names, beacon), names, _trial_s(link))
    for name in _suspects(link, names, findings):
        if (left_s := end_s - time.monotonic()) < self_test.limit_s(link) - self_test.OPENING_S / 2:
            findings.append(Finding(name, "self_test", "note", "no time was left for one", "run it with --self-test"))
        elif name == "relay" or name in _suspects(link, names, findings):
            # No radio radiates here that would not have sent the beacon.
            radiating: self_test.Radiating = "if-needed" if beacon and name == "relay" else "never"
            tested = self_test.self_test(link, name, radiating, say, min(left_s, self_test.limit_s(link)))
            findings = _with_causes(findings, name, failures(tested))
    yield from (finding for finding in findings if finding.check != _SUSPECT)


def _trial_s(link: Link) -> float:
    return self_test.OPENING_S + _SLOWNESS * trial.usual_s(link)


def _examine(link: Link, names: Sequence[NodeName], beacon: bool, watch: Watch) -> Iterator[Finding]:
    if processes.was_spawned():
        warm_up(link.settings, lambda: None)
    room_tones = (link.samples_per_symbol - link.plan.n_tones) / 2 - 1
    search_ppm = max(link.settings.link.tolerance_ppm, min(_SEARCH_PPM, 0.499 * room_tones / link.tones_per_ppm))
    wide = Link.from_settings(with_values(link.settings, {"link.tolerance_ppm": search_ppm}))
    examination = Examination(link, *trial.run_trials(wide, names, beacon, watch))
    yield from examination.findings()
    yield from (Finding(t.name, _SUSPECT, "note", "") for t in examination.trials if examination.off_the_airs_clock(t))


def _is_unheard(finding: Finding) -> bool:
    return (finding.check, finding.verdict, finding.value) == ("oscillator", "fail", None)


def _suspects(link: Link, names: Sequence[NodeName], findings: list[Finding]) -> list[NodeName]:
    """Those whose symptoms a silent fault would explain. A radio that hung or could not be opened is left alone."""
    broken = {f.subject for f in failures(findings) if f.check in ("reach", "driver", "software")}
    suspects = {f.subject for f in findings if f.check == _SUSPECT or (f.verdict == "fail" and f.check in _SYMPTOMS)}
    if not broken:
        unheard = {f.subject for f in findings if _is_unheard(f) and not f.mend.startswith("mend the relay")}
        heard = any(f.check == "oscillator" and f.value is not None for f in findings)
        suspects |= unheard | ({"relay"} if unheard and not heard else set())
    # In a loopback, a deaf receiver would pass for a mute transmitter.
    broken |= {f.subject for f in failures(findings) if f.check == "noise_floor" and f.value == NO_NOISE_DBFS}
    devices = {link.settings.owner(name) for name in names if name in suspects} - broken
    return [name for name in names if name in devices and not backend_of(link.settings.node(name)).is_channel]


def _with_causes(findings: list[Finding], name: NodeName, causes: list[Finding]) -> list[Finding]:
    """Adds what a self-test of that radio found, and points the symptoms at it."""
    causes = [cause for cause in causes if cause.check not in ("streams", "weak_probe")]  # those explain nothing more
    if not causes:
        return findings
    causes = [replace(cause, detail=f"in its self-test, {cause.detail.removeprefix('yes: ')}") for cause in causes]
    what, merged = causes[0].check.replace("_", " "), []
    for finding in findings:
        if finding.subject == name and finding.check in _SYMPTOMS:
            if finding.check in [cause.check for cause in causes]:
                continue
            if finding.verdict != "ok":
                finding = replace(finding, verdict="note", mend="")
        elif _is_unheard(finding) and name in ("relay", finding.subject):
            finding = replace(finding, mend=f"mend {'the relay' if name == 'relay' else name}'s {what} first")
        merged.append(finding)
    place = 1 + max(index for index, f in enumerate(merged) if f.subject == name and f.check != _SUSPECT)
    return merged[:place] + causes + merged[place:]
