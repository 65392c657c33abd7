"""Runs frames on workers and counts them in order of their number.

Counting in order makes a point depend on the seed alone: it ends at the same frame however the frames were shared
out, and what is saved is always frames 0 to n − 1, so a resumed sweep neither skips nor repeats one.
"""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

from testbed.errors import CommandError
from testbed.study.point import Point, StopRule
from testbed.study.scenario import run_frames
from testbed.study.store import Store
from testbed.study.workers import Workers

_TASK_S = 0.25
_SAVE_S = 1.0
_SEARCH_DB = 15  # a threshold search gives up this far above its start


@dataclass(frozen=True)
class Sweep:
    """Measures a store's points on workers, with that many tasks under way at once."""

    store: Store
    workers: Workers
    tasks_in_flight: int
    on_progress: Callable[[Point, float], None] = lambda _point, _share: None

    def measure(self, ebn0_db: float, rule: StopRule) -> Point:
        """Adds frames to the point at that Eb/N0 until the rule is met. It is saved however this ends."""
        point, bits = self.store.point(ebn0_db), self.store.code.k
        if rule.progress(point) >= 1:
            return point
        pending: deque[Future[Any]] = deque()
        first = asked = point.frames
        started_s = saved_s = time.monotonic()
        try:
            while (share := rule.progress(point)) < 1:
                self.on_progress(point, share)
                # Tasks grow with what is known, and shrink near the end, so that little is run and thrown away.
                by_time = (point.frames - first) * _TASK_S / (time.monotonic() - started_s + 1e-9)
                by_need = (point.frames / share - point.frames if share else 0) / (2 * self.tasks_in_flight)
                size = max(1, int(min(by_time * 2 / max(self.tasks_in_flight, 2), by_need, point.frames)))
                while len(pending) < self.tasks_in_flight and asked < rule.frames:
                    frames = range(asked, min(asked + size, rule.frames))
                    task = (self.store.scenario, point.ebn0_db, frames, self.store.code.sha256)
                    pending.append(self.workers.executor.submit(run_frames, *task))
                    asked = frames.stop
                for frame in self.workers.result(pending.popleft()).tolist():
                    if rule.progress(point) < 1:
                        if point.frames == first:
                            point.sign()
                        point.add(bits, *frame)
                if time.monotonic() - saved_s > _SAVE_S:
                    self.store.save()
                    saved_s = time.monotonic()
        finally:
            for future in pending:
                future.cancel()
            self.store.save()
        self.on_progress(point, 1.0)
        return point

    def threshold(self, start_db: float, frames: int, step_db: float, target_ber: float = 1e-4) -> Point:
        """The first point, walking up a grid of `step_db`, whose `frames` frames meet the target BER.

        Points on the way end once they have too many errors to pass and enough to plot. If none passes, it raises
        CommandError.
        """
        allowed = int(target_ber * frames * self.store.code.k)
        rule = StopRule(frames, frame_errors=max(2, frames // 500), bit_errors=allowed + 1)

        def passes(step: int) -> bool:
            point = self.measure(step * step_db, rule)
            return point.frames >= frames and point.ber <= target_ber

        def mostly_fails(step: int) -> bool:
            point = self.measure(step * step_db, StopRule(2))
            return 2 * point.frame_errors >= point.frames

        step = 4 * int(start_db / step_db / 4)
        last_step = step + _SEARCH_DB / step_db
        while not mostly_fails(step):
            step -= 4
        while step < last_step and mostly_fails(step + 4):
            step += 4
        while step < last_step and not passes(step):
            step += 2 if self.store.point(step * step_db).ber > 10 * target_ber else 1
        if not passes(step):
            raise CommandError(
                f"{self.store.scenario.describe()} has no threshold up to {step * step_db:g} dB, where its BER is "
                f"still {self.store.point(step * step_db).ber:.1e}"
            )
        while passes(step - 1):
            step -= 1
        return self.measure(step * step_db, rule)
