"""Checks the libraries, and tries each radio: all listen to the channel, and then the relay sends its beacon."""

import math
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from importlib import metadata

from dsp.frontend.levels import Levels
from nodes.air.server import serve
from nodes.observers.observer import Observer
from nodes.protocol.link import Link
from nodes.protocol.streams import Block
from nodes.radios import pluto, pluto_state, soapy_library
from nodes.radios.base import RadioError
from nodes.runtime.process import Traffic, drive, make_node
from nodes.runtime.radios import open_radio
from nodes.settings import NodeName, Settings
from nodes.telemetry.status import NodeStatus
from testbed.diagnosis.channel_survey import ChannelSurvey
from testbed.diagnosis.finding import Finding
from testbed.signals import STOP_SIGNALS, stop_on

SLOTS = 12  # after the survey of the channel
_STALLS = 4  # seconds without samples
_SEARCH_PPM = 100  # wider than a run's, so that a bad crystal is measured and not just missed


def _judge(subject: str, check: str, good: bool, detail: str, mend: str, value: float | None = None) -> Finding:
    return Finding(subject, check, "ok" if good else "fail", detail, "" if good else mend, value)


def libraries(settings: Settings) -> Iterator[Finding]:
    """What is installed, and whether the config's radios have the libraries that they need."""
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("pnc-testbed", "numpy", "numba", "pyzmq"))
    yield Finding("libraries", "python", "ok", versions)
    with suppress(metadata.PackageNotFoundError):
        detail = f"the unrelated package ldpc {metadata.version('ldpc')} is installed too"
        yield Finding("libraries", "ldpc", "fail", detail, "give the testbed an environment of its own")
    radios = " ".join(node.radio for node in (settings.relay, settings.a, settings.b))
    for kind, describe in (
        ("pluto", _pluto_versions),
        ("soapy", lambda: f"SoapySDR {soapy_library.load_library().version}"),
    ):
        try:
            yield Finding("libraries", kind, "ok", describe())
        except RadioError as error:
            cause, _, mend = str(error).rpartition("; ")
            yield Finding("libraries", kind, "fail" if kind in radios else "note", cause, mend)


def _pluto_versions() -> str:
    pluto.import_adi()
    import iio

    bindings = ", ".join(f"{name} {metadata.version(name)}" for name in ("pyadi-iio", "pylibiio"))
    return f"{bindings}, libiio {iio.version[0]}.{iio.version[1]}"


@dataclass
class _Trial(Observer):
    """What one radio did."""

    name: NodeName
    survey: ChannelSurvey
    levels: Levels = field(default_factory=Levels)
    status: NodeStatus | None = None
    events: list[str] = field(default_factory=list)
    failure: str = ""
    clock: list[tuple[float, int]] = field(default_factory=list)  # each block's arrival, and its end
    stalls: int = 0
    quiet_ticks: int = 0  # until every radio had surveyed the channel
    done: threading.Event = field(default_factory=threading.Event)

    @property
    def reached(self) -> bool:
        return not self.failure and self.status is not None and self.status.tick > 0

    def run(self, link: Link, transmits: bool, everyone: Sequence["_Trial"], stop: threading.Event) -> None:
        def report(status: NodeStatus) -> None:
            if all(trial.survey.complete or trial.done.is_set() for trial in everyone):
                node.transmits = transmits
            else:
                self.quiet_ticks = status.tick
                self.survey.heard_beacon |= not self.survey.complete and status.oscillator_ppm is not None
            self._report(status)

        try:
            with (
                closing(make_node(self.name, link, Traffic())) as node,
                open_radio(link, self.name, transmits) as radio,
            ):
                node.transmits = False
                drive(node, radio, [self, self.survey], report, stop)
        except RadioError as error:
            self.failure = str(error)
        finally:
            self.done.set()

    def take_block(self, block: Block) -> None:
        if not self.done.is_set():
            self.levels.add(block.samples)
            self.clock.append((time.monotonic(), block.count + len(block.samples)))

    def _report(self, status: NodeStatus) -> None:
        if not self.done.is_set():
            self.status, self.stalls = status, self.stalls + status.stalled
            self.events += status.events
            if status.tick >= self.quiet_ticks + SLOTS or self.stalls >= _STALLS:
                self.done.set()


def radios(link: Link, names: Sequence[NodeName], beacon: bool) -> Iterator[Finding]:
    """Opens the named nodes' radios, streams from them for a while, and reports what each one showed."""
    settings, trials = link.settings, [_Trial(name, ChannelSurvey(link)) for name in names]
    room_tones = (link.samples_per_symbol - link.modulation.order) / 2 - 1
    search_ppm = max(settings.link.tolerance_ppm, min(_SEARCH_PPM, 0.499 * room_tones / link.tones_per_ppm))
    wide = settings.model_copy(update={"link": settings.link.model_copy(update={"tolerance_ppm": search_ppm})})
    with stop_on(*STOP_SIGNALS) as interrupted, ThreadPoolExecutor(4) as threads:
        stop = threading.Event()
        try:
            # A flowgraph's loop turns only while every node feeds it, and nothing there radiates.
            feeds = {
                t.name: settings.node(t.name).radio == "gnuradio" or (beacon and t.name == "relay") for t in trials
            }
            jobs = [
                threads.submit(trial.run, Link.from_settings(wide), feeds[trial.name], trials, stop) for trial in trials
            ]
            if settings.has_air:
                jobs.append(threads.submit(serve, settings, link.esn0_db, link.block_samples, lambda _: None, stop))
            for trial in trials:
                while not (trial.done.wait(0.1) or interrupted.is_set()):
                    pass
        finally:
            stop.set()
    for job in jobs:
        job.result()
    relay = next((trial for trial in trials if trial.name == "relay"), None)
    for trial in trials:
        yield from _findings(trial, link, relay, feeds.get("relay", False))


def _state_findings(trial: _Trial) -> Iterator[Finding]:
    """What a Pluto said of the state that it was found in."""
    crystal_mend = f"set {trial.name}'s xo_correction to its crystal's frequency, or unplug it and plug it in again"
    for start, check, mend in (
        (pluto_state.UNDONE, "leftovers", ""),
        (pluto_state.STUCK, "stuck_state", f"unplug {trial.name}'s Pluto and plug it in again"),
        (pluto_state.CRYSTAL, "xo_correction", crystal_mend),
        (pluto_state.OLD_FIRMWARE, "firmware", ""),
    ):
        if detail := next((event for event in trial.events if event.startswith(start)), None):
            yield Finding(trial.name, check, "note", detail, mend)


def _unheard(trial: _Trial, relay: _Trial | None, beacon: bool) -> Finding:
    """The finding for a terminal that hears no beacon. The cables are blamed only when nothing known explains it."""
    if relay and not beacon:
        return Finding(trial.name, "oscillator", "note", "not measured, since the relay sent no beacon")
    mends = [finding.mend for end in (trial, relay) if end for finding in _state_findings(end) if finding.mend]
    if relay and not relay.reached:
        mends = ["mend the relay's radio first"]
    elif stalled := next((end for end in (trial, relay) if end and end.stalls >= _STALLS), None):
        mends = [f"{stalled.name}'s samples stopped coming; check its connection and the host's load"]
    guess = "check the cables, raise relay.tx_gain_db, and give every node the same [link] settings, --adapt included"
    return Finding(trial.name, "oscillator", "fail", "the relay's beacon was not heard", "; ".join(mends) or guess)


def _findings(trial: _Trial, link: Link, relay: _Trial | None, beacon: bool) -> Iterator[Finding]:
    name, status, chosen = trial.name, trial.status, link.settings.link
    if status is None or not trial.reached:
        cause, _, mend = (trial.failure or "no samples came; check the radio, and that all three are up").rpartition(
            "; "
        )
        yield Finding(name, "reach", "fail", cause or mend, mend if cause else "")
        return
    about = next((event for event in trial.events if "MS/s" in event), link.settings.node(name).radio)
    yield Finding(name, "reach", "ok", about)
    yield from _state_findings(trial)

    (start_s, first), (end_s, last) = trial.clock[len(trial.clock) // 4], trial.clock[-1]
    rate_hz = (last - first) / max(end_s - start_s, 1e-9)
    good = rate_hz > 0.97 * chosen.sample_rate_hz and not status.gaps
    detail = f"{rate_hz / 1e6:.3f} MS/s sustained of {chosen.sample_rate_hz / 1e6:g}, with {status.gaps} gaps"
    finding = _judge(name, "sample_rate", good, detail, "lower --sample-rate, or use a USB port of its own", rate_hz)
    # The simulated air waits for a slow host, so there a low rate loses nothing.
    yield (finding if good or status.gaps or not link.settings.has_air else replace(finding, verdict="note"))

    floor_dbfs = 10 * math.log10(max(trial.levels.noise_power, 1e-20))
    mend = f"{'raise' if floor_dbfs < -40 else 'lower'} {name}.rx_gain_db"
    yield _judge(name, "noise_floor", -66 < floor_dbfs < -12, f"{floor_dbfs:.1f} dBFS", mend, floor_dbfs)
    share = trial.levels.clipped_share
    mend = f"lower {name}.rx_gain_db or the senders' tx_gain_db, or add attenuation"
    yield _judge(name, "clipping", share < 1e-4, f"{share:.3%} of samples", mend, share)
    yield from trial.survey.findings(name)
    if name == "relay":
        return
    ppm, heard = status.oscillator_ppm, status.hears.get("relay")
    if ppm is None or heard is None:
        yield _unheard(trial, relay, beacon)
    else:
        detail = f"{ppm:+.2f} ppm against the relay, whose beacon has Es/N0 {heard.esn0_db:.1f} dB"
        mend = f"set link.tolerance_ppm to {math.ceil(abs(ppm) / 2) + 5}"
        states = (finding for end in (trial, relay) if end for finding in _state_findings(end))
        mend = next((f"{state.mend}; or else {mend}" for state in states if state.check == "xo_correction"), mend)
        yield _judge(name, "oscillator", abs(ppm) <= 2 * chosen.tolerance_ppm + 1, detail, mend, ppm)
