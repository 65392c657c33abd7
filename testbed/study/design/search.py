"""One code search, from its checkpoint to the files that it writes."""

import itertools
import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ldpc.design.ensemble import Ensemble
from ldpc.design.exit import Chart, three_degree_ensembles
from ldpc.formats.alist import format_alist
from ldpc.formats.code_file import parse_code_file
from nodes.provenance import describe_makers, stamp
from testbed.errors import CommandError, InputError, Stopped
from testbed.study.design.candidates import (
    Brief,
    Candidate,
    Scale,
    analyse,
    bitwise,
    build_and_rank,
    count_errors,
    exit_thresholds,
)
from testbed.study.progress_bar import progress_bar
from testbed.study.scenario import Scenario
from testbed.study.store import claim_folder, read_checkpoint, write_atomically
from testbed.study.workers import Workers, open_workers

DESIGN_FORMAT, DESIGN_VERSION = "pnc-design", 1
_MOST_LANES, _COLUMNS = 180, (40, 400)
_PAPER_FINALISTS = 5
_BUDGETS = (28, 36)  # for the protograph search: about 60 and 80 flooding iterations
_LOST_FRAME_SHARE = 0.02  # of the message, charged for each lost frame, since a floor costs few bits
_FOOT_UNITS = 0.24  # from one frame lost in four to about one in a hundred
_ROUNDS = ((12, 700), (6, 1000), (3, 2000))  # candidates, and frames for each


def choose_lanes(n: int, k: int) -> int:
    """The widest circulant that leaves enough columns to shape the degrees."""
    lanes = max(d for d in range(1, max(min(_MOST_LANES, n // _COLUMNS[0]), 1) + 1) if n % d == k % d == 0)
    lanes = (
        lanes if n // lanes <= _COLUMNS[1] else max(d for d in range(1, n // _COLUMNS[0] + 1) if n % d == k % d == 0)
    )
    if n // lanes > _COLUMNS[1]:
        raise InputError(f"{n} and {k} share no factor big enough for circulants; try a --length that 180 divides")
    return lanes


@dataclass(frozen=True)
class Search:
    """One search for a code, as `pnc design` runs it."""

    brief: Brief
    method: str
    thorough: bool
    command: str
    folder: Path
    plot_format: str | None  # None draws no chart

    def run(self, worker_count: int | None, scheduler: str | None) -> dict[str, Any]:
        """Searches, or resumes from the folder, and returns the result as JSON. A signal gives it a `failure`."""
        brief, path = self.brief, self.folder / "design.json"
        settings = brief.scenario.model_dump(exclude={"code"}) | {"method": self.method} | {"thorough": self.thorough}
        settings |= {key: value for key, value in vars(brief).items() if key != "scenario"}
        with claim_folder(self.folder), open_workers(worker_count, scheduler) as workers, progress_bar(1) as bar:
            stored = read_checkpoint(path, DESIGN_FORMAT, DESIGN_VERSION, settings) or {}
            done: dict[str, Candidate | None] = dict(stored.get("candidates", {}))
            scale, recipes = self._plan(workers)
            bar.restart(len(recipes), "candidates")
            try:
                waiting = {
                    key: workers.executor.submit(build_and_rank, brief, *task)
                    for key, task in recipes.items()
                    if key not in done
                }
                for key, future in waiting.items():
                    found = done[key] = (built := workers.result(future)) and {**built, **stamp()}
                    document = {"format": DESIGN_FORMAT, "version": DESIGN_VERSION, "settings": settings}
                    write_atomically(path, json.dumps(document | {"candidates": done}))
                    bar.show(len(done), "candidates")
                    bar.say(f"{key}: {found['ebn0_db']:.2f} dB" if found else f"{key}: cannot be built")
                ranked = self._ranked([candidate for key in recipes if (candidate := done[key])])
                for mixed in describe_makers([stamp(), *ranked]):
                    bar.say(mixed)
                if self.thorough:
                    bar.restart(1, "the foot of the waterfall")
                    ranked = self._ranked_at_the_foot(ranked, scale, workers)
                result = self._write(ranked[0], "code")
                if self.plot_format:
                    ensemble = Ensemble(brief.n, {int(d): bits for d, bits in ranked[0]["message_degrees"].items()})
                    threshold_db, chart = workers.call(analyse, brief.scenario, scale, ensemble)
                    plot_chart(self.folder / f"exit.{self.plot_format}", brief.scenario, threshold_db, chart)
                    result["exit_threshold_db"] = threshold_db
            except Stopped:
                if not any(done.values()):
                    raise
                ranked = self._ranked([candidate for candidate in done.values() if candidate])
                failure = f"interrupted after {len(done)} of {len(recipes)} candidates; run the same command to resume"
                result = self._write(ranked[0], "best-so-far") | {"failure": failure}  # never over a finished code
        result["limit_db"] = scale.limit_db
        return result | {"candidates": [{k: v for k, v in found.items() if k != "code_file"} for found in ranked]}

    def _plan(self, workers: Workers) -> tuple[Scale, dict[str, tuple[Scale, tuple[Any, ...]]]]:
        brief, link = self.brief, self.brief.scenario.link
        futures = {
            name: workers.executor.submit(Scale.of, brief.scenario, name, brief.k / brief.n)
            for name in {link, bitwise(link)}
        }
        scale, bitwise_scale = workers.result(futures[link]), workers.result(futures[bitwise(link)])
        if not math.isfinite(scale.unit_db):
            raise InputError(f"this link cannot reach rate {brief.k / brief.n:.3g} with room to spare; lower --rate")
        recipes: list[tuple[Any, ...]]
        if self.method == "paper":
            # DVB-S2's check degree at rates 3/5 and 2/5, as the paper has it: message bits of mean degree 6.
            ensembles = three_degree_ensembles(brief.n, brief.k, 2 + round(6 * brief.k / (brief.n - brief.k)))
            thresholds = workers.call(exit_thresholds, brief.scenario, bitwise_scale, ensembles) if ensembles else []
            best = sorted(range(len(ensembles)), key=thresholds.__getitem__)[:_PAPER_FINALISTS]
            recipes = [("paper", *ensembles[i].message_degrees.items()) for i in best]
        elif self.thorough:
            recipes = [("protograph", *shape) for shape in itertools.product(_BUDGETS, (0.65, 0.8), (0.0, 0.5, 1.0))]
        else:
            # The protograph search sees single bits, so it is no use where most of the gain lies in pairs.
            pair_gain_db = bitwise_scale.limit_db - scale.limit_db
            recipes = [("protograph", *shape) for shape in itertools.product(_BUDGETS, (0.6, 1.0)) if pair_gain_db < 1]
            recipes += [("programme", mean) for mean in ((3.2, 3.7, 4.4) if pair_gain_db > 0.1 else (3.8, 5.0))]
        tasks = {" ".join(map(str, r)): (scale if r[0] == "programme" else bitwise_scale, r) for r in recipes}
        return scale, tasks

    def _ranked(self, candidates: list[Candidate]) -> list[Candidate]:
        """By their waterfalls, but any with a floor high enough to show comes last."""
        if not candidates:
            raise CommandError("no candidate could be built; raise --length, or lower --max-degree")
        return sorted(
            candidates, key=lambda found: (found["trapped_frames"] > self.brief.frames / 100, found["ebn0_db"])
        )

    def _ranked_at_the_foot(self, ranked: list[Candidate], scale: Scale, workers: Workers) -> list[Candidate]:
        """A waterfall that starts first may fall slowest. The worse candidates drop out after each round."""
        ebn0_db = round(min(found["ebn0_db"] for found in ranked) + _FOOT_UNITS * scale.unit_db, 3)
        kept: list[Candidate] = [found | {"bit_errors": 0, "frame_errors": 0} for found in ranked]
        dropped, first = list[Candidate](), 0
        for count, frames in _ROUNDS:
            kept, dropped = kept[:count], kept[count:] + dropped
            task = (ebn0_db, range(first, first := first + frames))
            futures = [workers.executor.submit(count_errors, self.brief.scenario, f["code_file"], *task) for f in kept]
            for found, future in zip(kept, futures, strict=True):
                bits, lost = workers.result(future)
                found |= {"bit_errors": found["bit_errors"] + bits, "frame_errors": found["frame_errors"] + lost}
                found["frames"] = first
            kept.sort(key=lambda found: found["bit_errors"] + _LOST_FRAME_SHARE * self.brief.k * found["frame_errors"])
        return kept + dropped

    def _write(self, best: Candidate, stem: str) -> dict[str, Any]:
        text = best["code_file"].replace('"n":', f'"command": {json.dumps(self.command)},\n"n":', 1)
        paths = {"code": self.folder / f"{stem}.json", "alist": self.folder / f"{stem}.alist"}
        write_atomically(paths["code"], text)
        write_atomically(paths["alist"], format_alist(parse_code_file(text, "best")))
        sizes = {"n": self.brief.n, "k": self.brief.k, "message_degrees": best["message_degrees"]}
        return {name: str(path) for name, path in paths.items()} | sizes | {"ebn0_db": best["ebn0_db"]}


def plot_chart(path: Path, scenario: Scenario, ebn0_db: float, chart: Chart) -> None:
    """Saves an EXIT chart."""
    from testbed.study.plots import new_axes, save  # matplotlib is slow to import

    title = f"M = {scenario.order}, {scenario.channel}, CSI {scenario.csi}, {scenario.link}, Eb/N0 {ebn0_db:.2f} dB"
    axes = new_axes(title, "Information from the checks (bits)", "Information to the checks (bits)")
    axes.plot(chart.from_checks, chart.variable, label="demapper and\nvariable nodes")
    axes.plot(chart.from_checks, chart.check, "--", label="check nodes")
    axes.set(xlim=(0, 1), ylim=(None, 1))
    save(axes, path)
