"""The measurements that the parts of a reproduction ask for, shared out to workers and kept for resuming."""

import re
import threading
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import Any, TypeVar

from dsp.analysis.information import Stage
from testbed.study.point import Point, StopRule
from testbed.study.progress_bar import Bar
from testbed.study.rates import Curve, rate_curve
from testbed.study.scenario import Scenario
from testbed.study.store import Store
from testbed.study.sweep import Sweep
from testbed.study.workers import Workers

T = TypeVar("T")
Row = dict[str, Any]

CASE_NAMES = {"awgn": "AWGN", "partial": "Rayleigh, partial CSI", "none": "Rayleigh, no CSI"}


@dataclass(frozen=True)
class Effort:
    """How finely a reproduction measures."""

    frames: int  # at the deciding point
    step_db: float
    symbols: int  # for a limit; a curve takes half as many


QUICK = Effort(frames=100, step_db=0.1, symbols=60_000)
FULL = Effort(frames=2000, step_db=0.05, symbols=400_000)


@dataclass(frozen=True)
class ReportSection:
    """One table of the report, with its text and the functions that draw its figures."""

    key: str
    title: str
    text: str
    columns: dict[str, tuple[str, str]]  # each JSON key's heading and format
    rows: list[Row]
    figures: Mapping[str, Callable[[Path], None]] = field(default_factory=dict)


class Lab:
    """Makes the report's measurements on shared workers, and remembers them so that none is made twice."""

    def __init__(self, effort: Effort, seed: int, workers: Workers, folder: Path | None, bar: Bar) -> None:
        self.effort = effort
        self._seed, self._workers, self._folder, self.bar = seed, workers, folder, bar
        self._stores: dict[Scenario, Store] = {}
        self._tasks: dict[tuple[Any, ...], Future[Any]] = {}
        self._lock = threading.Lock()

    def all_points(self) -> list[Point]:
        """Every point that the report has drawn on."""
        return [point for store in self._stores.values() for point in store.measured()]

    def each(self, title: str, work: Callable[[Row], T], rows: Iterable[Row]) -> list[T]:
        """Cells run side by side, since one alone often waits on a single frame."""
        results, rows = [], list(rows)
        with ThreadPoolExecutor(self._workers.count + 1) as threads:
            try:
                self.bar.restart(len(rows), title)
                for result in threads.map(work, rows):
                    results.append(result)
                    self.bar.show(len(results), title)
            except BaseException:
                self._workers.stop.set()
                raise
        self.bar.say(f"{title}: done")
        return results

    def scenario(self, row: Row, receiver: str, code: str | None = None, scheme: str = "dnc") -> Scenario:
        """The scenario of a table's row. The code is by default DVB-S2's short one of the row's rate."""
        cell = {key: row[key] for key in ("order", "channel", "csi")}
        code = code or f"dvbs2-short-{row['rate']}"
        return Scenario(code=code, receiver=receiver, scheme=scheme, seed=self._seed, **cell)

    def limit_db(self, row: Row, link: str) -> float:
        """The least Eb/N0 at which that link can reach the row's rate."""
        return float(self._once(Stage.limit_db, self._stage(row), link, float(Fraction(row["rate"]))))

    def curve(self, row: Row, link: str) -> Curve:
        """That link's achievable rate against Es/N0, on the row's channel."""
        curve: Curve = self._once(rate_curve, replace(self._stage(row), symbols=self.effort.symbols // 2), link)
        return curve

    def threshold(self, scenario: Scenario, near_db: float) -> Point:
        """The lowest point with a BER of at most 1e-4. `near_db` only saves time."""
        return self._sweep(scenario).threshold(near_db, self.effort.frames, self.effort.step_db)

    def point(self, scenario: Scenario, ebn0_db: float) -> Point:
        """The error counts at one Eb/N0."""
        return self._sweep(scenario).measure(ebn0_db, StopRule(self.effort.frames))

    def points(self, scenario: Scenario) -> list[Point]:
        """Those with enough errors or frames to plot."""
        return [p for p in self._stores[scenario].measured() if p.frames > 2 or p.frame_errors == p.frames]

    def _stage(self, row: Row) -> Stage:
        return Stage(row["order"], row["channel"], row["csi"], symbols=self.effort.symbols, seed=self._seed)

    def _once(self, *task: Any) -> Any:
        with self._lock:
            if task not in self._tasks:
                self._tasks[task] = self._workers.executor.submit(*task)
        return self._workers.result(self._tasks[task])

    def _sweep(self, scenario: Scenario) -> Sweep:
        if scenario not in self._stores:
            name = re.sub(r"\W+", "-", f"{scenario.describe()} {self.effort.frames}").lower()
            self._stores[scenario] = Store(scenario, self._folder and self._folder / f"{name}.json")
        return Sweep(self._stores[scenario], self._workers, tasks_in_flight=2)
