"""One error-rate sweep, from its checkpoint to its table and plot."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from signal import Signals
from typing import Any

from nodes.provenance import describe_makers
from testbed.errors import CommandError, InputError
from testbed.signals import STOP_SIGNALS
from testbed.study.point import Point, StopRule, is_below
from testbed.study.progress_bar import progress_bar
from testbed.study.rates import LNC_SILENCE_DB
from testbed.study.scenario import Scenario
from testbed.study.store import Store, claim_folder
from testbed.study.sweep import Sweep
from testbed.study.workers import Workers, open_workers


@dataclass
class BerJob:
    """A sweep of one scenario over Eb/N0, with when to stop and where to save."""

    scenario: Scenario
    ebn0_db: list[float]
    rule: StopRule
    target_ber: float | None
    folder: Path | None
    plot_format: str
    target_fer: float | None = None
    failure: CommandError | None = None  # what cut the sweep short; the counts so far still stand

    def run(
        self,
        worker_count: int | None,
        scheduler: str | None,
        quiet: bool = False,
        stop_signals: Sequence[Signals] = STOP_SIGNALS,
    ) -> dict[str, Any]:
        """Measures each point, and returns what `pnc ber --json` prints."""
        with claim_folder(self.folder):
            store = Store(self.scenario, self.folder and self.folder / "ber.json")
            self._check_resumable(store)
            points: list[Point] = []
            with open_workers(worker_count, scheduler, stop_signals) as workers:
                try:
                    self._sweep(store, workers, points, quiet)
                except CommandError as error:
                    self.failure = CommandError(f"{error}; run the same command to resume") if self.folder else error
            if self.folder:
                store.save_csv(self.folder / "ber.csv")
                if not self.failure:
                    self._plot(store, self.folder)
        result = store.document([point for point in points if point.frames])
        for point in result["points"]:
            point["transmitted_ebn0_db"] = point["ebn0_db"] - LNC_SILENCE_DB * (self.scenario.scheme == "lnc")
        return result

    def _check_resumable(self, store: Store) -> None:
        for point in map(store.point, self.ebn0_db):
            if self.rule.frame_errors is None and point.frames > self.rule.frames:
                raise InputError(
                    f"{store.path} already has {point.frames} frames at {point.ebn0_db:g} dB; ask for at least that "
                    "many, or give --output another folder"
                )

    def _sweep(self, store: Store, workers: Workers, points: list[Point], quiet: bool) -> None:
        with progress_bar(len(self.ebn0_db), quiet) as bar:

            def show(point: Point, share: float) -> None:
                text = f"{point.ebn0_db:g} dB: {point.frame_errors} errors in {point.frames} frames"
                bar.show(len(points) - 1 + share, text)
                if share == 1:
                    bar.say(text)

            sweep = Sweep(store, workers, 2 * workers.count, show)
            for ebn0_db in sorted(self.ebn0_db) if self.target_ber or self.target_fer else self.ebn0_db:
                points.append(store.point(ebn0_db))
                point = sweep.measure(ebn0_db, self.rule)
                if is_below(point.ber, point.fer, self.target_ber, self.target_fer):
                    break

    def _plot(self, store: Store, folder: Path) -> None:
        from testbed.study.plots import BerCurve, Style, plot_ber  # matplotlib is slow to import

        curve = BerCurve(Style("BER, with its\n95% interval"), store.measured(), self.scenario.limit_db())
        plot_ber(folder / f"ber.{self.plot_format}", self.scenario.describe(), [curve])


def describe_points(points: list[dict[str, Any]]) -> list[str]:
    """The table that `pnc ber` prints, with its footnotes."""
    lines = [f"{'Eb/N0':>8}{'frames':>9}{'errors':>8}{'FER':>10}{'BER':>10}  {'95% interval':<19}{'iterations':>11}"]
    lines += [
        f"{p['ebn0_db']:5.2f} dB{p['frames']:9}{p['frame_errors']:8}{p['fer']:10.2e}{p['ber']:10.2e}  "
        f"{p['ber_low']:.1e} to {p['ber_high']:.1e} {p['mean_iterations']:11.1f}"
        for p in points
    ]
    lines += [
        f"At {p['ebn0_db']:g} dB, {p['undetected_errors']} of {p['checked_frames']} frames ended on a wrong codeword."
        for p in points
        if p["undetected_errors"]
    ]
    if points and points[0]["transmitted_ebn0_db"] != points[0]["ebn0_db"]:
        lines.append(
            f"As in the paper, Eb includes the silent half. Transmitted energy is {LNC_SILENCE_DB:.2f} dB less."
        )
    return lines + describe_makers(points)
