"""One measurement, from its arguments to its files."""

import os
import threading
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from numbers import Integral
from pathlib import Path

from nodes.protocol.link import Link
from nodes.provenance import describe_makers, stamp
from nodes.runtime.process import Duties, Traffic
from nodes.runtime.warmup import compiling_alone, warm_up
from nodes.settings import NODE_NAMES, TERMINALS
from testbed.config import Config
from testbed.config.addresses import address_keys
from testbed.config.levels import Levels
from testbed.config.radios import require_radios
from testbed.errors import CommandError, InputError
from testbed.launch.job import INTERRUPTED, check_traffic, prepare_folder
from testbed.launch.ports import claim_ports
from testbed.measurement import store
from testbed.measurement.gains import Transmitters, find_transmitters
from testbed.measurement.ideal import IdealCurves, describe_ideal
from testbed.measurement.live import run_point
from testbed.measurement.pacing import Pacing
from testbed.measurement.plan import MeasurementInputError, Step, link_for, plan_steps
from testbed.measurement.records import MeasuredPoint
from testbed.measurement.result import Measurement
from testbed.study.store import claim_folder

_PLOT_FORMATS = ("png", "svg", "pdf")
_COMPILING = "Compiling the signal-processing kernels; this can take a minute or two, once"


@dataclass(frozen=True)
class Update:
    """How far a measurement has come."""

    done: float  # in points, with a fraction for the one under way
    total: int
    activity: str = ""  # what is under way
    point: MeasuredPoint | None = None  # one that has just been finished
    note: str | None = None  # something to tell the user once


class MeasurementFailed(CommandError):
    """A radio or the disk failed, or the measurement was stopped. `result` has the points that were finished."""

    def __init__(self, result: Measurement) -> None:
        super().__init__(result.failure)
        self.result = result


def measure_link(
    config: Config,
    *,
    schemes: str | Iterable[str] | None = None,
    codes: str | Iterable[str] | None = None,
    tx_gain_offset: Levels | None = None,
    ebn0: Levels | None = None,
    frames: int = 100,
    output: str | Path | None = None,
    plot: str | None = "png",
    ideal: bool = True,
    record: str | Path | None = None,
    record_failed: bool = False,
    on_progress: Callable[[Update], None] | None = None,
    on_warning: Callable[[str], None] | None = None,
    stop: threading.Event | None = None,
) -> Measurement:
    """Runs the live link at each level with each scheme, and returns those points.

    It prints nothing and leaves signal handlers alone. However it ends, the transmitters are silent.

    Args:
        config: From `testbed.config.load_config`.
        schemes: Names, or text such as "dnc,lnc". The default is the config's.
        codes: Fixed codes, each of which gets a curve in each scheme, beside any adaptive one.
        tx_gain_offset: In dB from each terminal's configured gain.
        ebn0: The simulated air's Eb/N0 in dB: the values to step, or one value beside `tx_gain_offset`.
        frames: Test frames each way, at each point.
        output: A folder to save in after each point, and to resume from.
        plot: The format of the plot in `output`, or None for no plot.
        ideal: Whether to compute the ideal receiver's curves.
        record: A folder for SigMF recordings, which gets a folder for each point.
        record_failed: Record only slots that failed: in `record`, or else in `output`/recordings.
        on_progress: Called in this thread, many times a second.
        on_warning: Is told of a port that is open to the network. By default that is a note to `on_progress`.
        stop: Setting it ends the measurement early.

    Raises:
        MeasurementInputError: A ValueError, for a wrong argument. Nothing has been sent.
        CommandError: A radio cannot be opened.
        MeasurementFailed: The measurement began, and was cut short.
    """
    report = on_progress or (lambda _update: None)
    with ExitStack() as held:
        try:
            _check_arguments(config, frames, plot)
            folder = _folder(output, "--output")
            duties = _plan_recording(_folder(record, "--record"), record_failed, folder)
            config, steps = plan_steps(config, schemes, tx_gain_offset, ebn0, codes)
            base = config.build_link()
            check_traffic(config.settings, base, Traffic(test_frames=frames))
            require_radios(config, NODE_NAMES)
            settings, _ = held.enter_context(
                claim_ports(
                    config,
                    address_keys(config.settings),
                    True,
                    on_warning or (lambda text: report(Update(0, len(steps), note=text))),
                )
            )
            config = replace(config, settings=settings)
            transmitters = find_transmitters(settings)
            links = {step: link_for(step, config, transmitters) for step in steps}
            known = store.new_measurement(base, transmitters, int(frames), steps[0].ebn0_db is not None)
            held.enter_context(claim_folder(folder))
            known = store.resume(folder, known) if folder else known
            _check_codes(known, links)
            prepare_folder(duties.record_dir, "--record")
        except InputError as error:
            raise MeasurementInputError(str(error)) from error
        job = _Job(config, transmitters, links, known, folder, duties, report, stop or threading.Event())
        try:
            job.measure_points()
            if ideal:
                job.add_ideal_curves()
            if folder and plot:
                job.known.save_plot(folder / f"{store.STEM}.{plot.lower()}")
        except CommandError as error:
            failure = f"{error}; run the same command to resume" if folder else str(error)
            raise MeasurementFailed(job.result(failure)) from error
        return job.result(None)


@dataclass
class _Job:
    config: Config
    transmitters: Transmitters
    links: dict[Step, Link]
    known: Measurement  # with any other points that the folder held
    folder: Path | None
    duties: Duties
    report: Callable[[Update], None]
    stop: threading.Event
    done: int = 0
    pacing: Pacing = field(default_factory=Pacing)

    def measure_points(self) -> None:
        missing = [step for step in self.links if step not in self._points()]
        self.done = len(self.links) - len(missing)
        if self.done:
            self._note(f"Resuming: {self.done} of {len(self.links)} points are in {self.folder}")
        for mixed in describe_makers([stamp(), *map(vars, self.known.points)]):
            self._note(mixed)
        self._save()  # so that a folder which cannot be written is found before anything is sent
        for link in {(step.scheme, step.code): self.links[step] for step in missing}.values():
            warm_up(link.settings, lambda: self._note(_COMPILING))
        for step in missing:
            point = self._measure(step)
            self.done += 1
            self._save(points=[*self.known.points, point], ideal=[], ideal_receiver=None)
            self.report(Update(self.done, len(self.links), point=point))

    def add_ideal_curves(self) -> None:
        if self.known.ideal:
            return
        curves = IdealCurves(self.known.settings["frames"], lambda: self._show("the ideal receiver's curves"))
        points = []
        with compiling_alone(lambda: self._note(_COMPILING)):
            for (scheme, code), step in {(step.scheme, step.code): step for step in self._points()}.items():
                points += curves.curve(scheme, link_for(step, self.config, self.transmitters), self.known.points, code)
        signed = [point.model_copy(update=stamp()) for point in points]
        self._save(ideal=signed, ideal_receiver=describe_ideal(self.config.settings))

    def result(self, failure: str | None) -> Measurement:
        """The points that were asked for, in that order."""
        found, curves = self._points(), {(step.scheme, step.code) for step in self.links}
        points = [found[step] for step in self.links if step in found]
        ideal = [point for point in self.known.ideal if (point.scheme, point.code) in curves]
        return self.known.model_copy(update={"points": points, "ideal": ideal, "failure": failure})

    def _measure(self, step: Step) -> MeasuredPoint:
        self._show(str(step))
        duties = replace(self.duties, record_dir=self.duties.record_dir and self.duties.record_dir / step.folder_name)
        frames = self.known.settings["frames"]
        link, spacing_slots = self.pacing.plan(step.curve, self.links[step], self._note)
        fields = run_point(link, frames, duties, lambda share: self._show(str(step), share), spacing_slots)
        fields["spacing_slots"] = spacing_slots
        if (lead_slots := link.settings.link.lead_slots) != self.config.settings.link.lead_slots:
            fields["lead_slots"] = lead_slots
        if fields["late_events"]:
            self.pacing.slow_down(step.curve)
        for name in TERMINALS:
            gain_db = None if name in link.settings.sharers else self.transmitters[name].gain_db
            fields[f"tx_gain_{name}_db"] = None if gain_db is None else round(gain_db + step.tx_gain_offset_db, 6)
        fields["point_code_sha256"] = step.code and self.links[step].modulation.code.sha256
        fields |= stamp()
        return MeasuredPoint(**vars(step), **fields, measured_at=datetime.now(UTC).isoformat(timespec="seconds"))

    def _points(self) -> dict[Step, MeasuredPoint]:
        return {Step(p.scheme, p.tx_gain_offset_db, p.ebn0_db, p.code): p for p in self.known.points}

    def _show(self, activity: str, share: float = 0.0) -> None:
        """Every long loop comes through here, so this is also where a stop takes effect."""
        if self.stop.is_set():
            raise CommandError(INTERRUPTED)
        self.report(Update(self.done + share, len(self.links), activity))

    def _note(self, text: str) -> None:
        self.report(Update(self.done, len(self.links), note=text))

    def _save(self, **changes: object) -> None:
        self.known = self.known.model_copy(update=changes)
        if self.folder:
            store.save(self.folder, self.known)


def _check_arguments(config: object, frames: object, plot: object) -> None:
    if not isinstance(config, Config):
        raise InputError(f"config must come from testbed.config.load_config, not be {config!r:.60}")
    if not isinstance(frames, Integral) or isinstance(frames, bool) or int(frames) < 1:
        raise InputError(f"--frames must be a whole number from 1 up, not {frames!r:.60}")
    if plot is not None and str(plot).lower() not in _PLOT_FORMATS:
        raise InputError(f"--plot must be one of {', '.join(_PLOT_FORMATS)}, not {plot!r:.60}")


def _check_codes(known: Measurement, links: dict[Step, Link]) -> None:
    digests = {step.code: link.modulation.code.sha256 for step, link in links.items() if step.code}
    for point in known.points:
        if point.code in digests and digests[point.code] != point.point_code_sha256:
            raise InputError(f"{point.code} has changed since it was measured; give --output another folder")


def _folder(path: object, option: str) -> Path | None:
    if path is not None and not isinstance(path, str | os.PathLike):
        raise InputError(f"{option} must be a folder's path, not {path!r:.60}")
    return None if path is None else Path(path)


def _plan_recording(record: Path | None, record_failed: bool, output: Path | None) -> Duties:
    if record_failed and record is None:
        if output is None:
            raise InputError("--record-failed needs a folder; add --output DIR or --record DIR")
        record = output / "recordings"
    return Duties(record_dir=record, record_failed_only=record_failed)
