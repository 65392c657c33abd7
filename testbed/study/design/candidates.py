"""The tasks of a code search. Each depends on its arguments alone, so it can run on any worker, or not run again."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.analysis.demapper_model import DemapperModel
from dsp.trials import Trial
from dsp.waveform.snr import esn0_db
from ldpc import CodeError
from ldpc.design import exit, programme, protograph
from ldpc.design.construction import deal, lift
from ldpc.design.ensemble import Ensemble
from ldpc.design.evolution import evolve
from ldpc.families.random_codes import random_circulants
from ldpc.formats.code_file import format_code_file, parse_code_file
from testbed.study.scenario import Scenario

Candidate = dict[str, Any]  # plain values, for the checkpoint

_TABLE_BITS = 96_000
_FLOOR_SHARE = 0.004  # a frame with fewer of its bits wrong was trapped near the end, not lost in the waterfall


@dataclass(frozen=True)
class Brief:
    """What to design for. The scenario's own code is ignored."""

    scenario: Scenario
    n: int
    k: int
    lanes: int
    most_degree: int
    most_degree_two: int  # message bits
    frames: int  # for ranking each candidate


@dataclass(frozen=True)
class Scale:
    """A link's limit, and the SNR that buys a little more rate. Searches step in this unit, to suit any channel."""

    limit_db: float  # Eb/N0
    unit_db: float

    @classmethod
    def of(cls, scenario: Scenario, link: str, code_rate: float) -> "Scale":
        """The scale of that link at that code rate, from its limits at this rate and a slightly higher one."""
        share, more = 0.5 if link == "lnc" else 1.0, code_rate + min(0.04, (1 - code_rate) / 3)
        low_db, high_db = (scenario.stage(100_000).limit_db(link, share * rate) for rate in (code_rate, more))
        return cls(low_db, high_db - low_db + 10 * math.log10(more / code_rate))

    def at(self, units: Any) -> Any:
        """The Eb/N0 in dB that lies that many units above the limit."""
        return self.limit_db + units * self.unit_db


def demapper(scenario: Scenario, link: str, ebn0_db: float, code_rate: float, bits: int = 48_000) -> DemapperModel:
    """A model of the link's demapper at that Eb/N0, from `bits` simulated code bits."""
    level_db = esn0_db(ebn0_db, code_rate, scenario.order, scenario.scheme)
    return DemapperModel(scenario.stage(), link, level_db, bits, scenario.feedback)


def bitwise(link: str) -> str:
    """The nearest link whose messages are single bits, as EXIT charts and the protograph search need."""
    return "exact" if link == "joint" else link


def by_programming(brief: Brief, scale: Scale, mean_degree: float) -> NDArray[np.int64]:
    """Degrees by linear programming on density evolution, dealt to the layers at random."""
    model = demapper(brief.scenario, brief.scenario.link, scale.at(0.6), brief.k / brief.n)
    ensemble = programme.first_guess(brief.n, brief.k, brief.lanes, mean_degree, brief.most_degree)
    degrees = [degree for degree in programme.DEGREES if degree <= brief.most_degree]
    for turn in range(3):
        trajectory = evolve(ensemble, model, model.shape, np.random.default_rng([turn, brief.scenario.seed]), degrees)
        ensemble = programme.improve(ensemble, trajectory, brief.lanes, brief.most_degree_two)
    return deal(ensemble, brief.lanes, brief.scenario.seed)


def by_protograph(
    brief: Brief, scale: Scale, budget: float, degree_share: float, degree_two_share: float = 1.0
) -> NDArray[np.int64]:
    """The shares are of the brief's greatest degree, and of the bits that it allows to have degree 2."""
    seed, most_degree = brief.scenario.seed, max(4, round(degree_share * brief.most_degree))
    start = deal(programme.first_guess(brief.n, brief.k, brief.lanes, 4.5, most_degree), brief.lanes, seed)
    most_degree_two = int(degree_two_share * brief.most_degree_two) // brief.lanes
    return protograph.refine(start, _tables(brief, scale), budget, 14_000, most_degree, most_degree_two, seed)


@lru_cache(maxsize=1)
def _tables(brief: Brief, scale: Scale) -> NDArray[np.float32]:
    link, rate = bitwise(brief.scenario.link), brief.k / brief.n
    models = (demapper(brief.scenario, link, x, rate, _TABLE_BITS) for x in scale.at(np.linspace(-0.3, 2.7, 7)))
    return np.array([model.densities() for model in models])


def count_errors(scenario: Scenario, code_file: str, ebn0_db: float, frames: range) -> tuple[int, int]:
    """Wrong bits, and lost frames."""
    errors, _ = scenario.trial(parse_code_file(code_file, "finalist")).run(ebn0_db, frames)
    return int(errors.sum()), int(np.count_nonzero(errors))


def exit_thresholds(scenario: Scenario, scale: Scale, ensembles: list[Ensemble]) -> list[float]:
    """In the Gaussian approximation. The ensembles share one rate."""
    levels_db, rate = scale.at(np.linspace(-0.5, 4, 10)), ensembles[0].k / ensembles[0].n
    curves = np.array(
        [demapper(scenario, bitwise(scenario.link), x, rate, 4 * _TABLE_BITS).exit_curve() for x in levels_db]
    )
    return [exit.threshold_db(ensemble, levels_db, curves) for ensemble in ensembles]


def analyse(scenario: Scenario, scale: Scale, ensemble: Ensemble) -> tuple[float, exit.Chart]:
    """An ensemble's threshold and its chart there. Pairs of bits are far from Gaussian, and get density evolution."""
    rate = ensemble.k / ensemble.n
    if scenario.link != "joint":
        (threshold_db,) = exit_thresholds(scenario, scale, [ensemble])
        model = demapper(scenario, scenario.link, min(threshold_db, scale.at(4)), rate, 4 * _TABLE_BITS)
        return threshold_db, exit.chart(ensemble, model.exit_curve())
    low_db, high_db = scale.at(-0.5), scale.at(4.0)
    for _ in range(7):
        model = demapper(scenario, "joint", middle_db := (low_db + high_db) / 2, rate)
        trajectory = evolve(ensemble, model, model.shape, np.random.default_rng(scenario.seed))
        low_db, high_db = (low_db, middle_db) if programme.margin(trajectory) > 0 else (middle_db, high_db)
    return (low_db + high_db) / 2, trajectory.chart


def build_and_rank(brief: Brief, scale: Scale, recipe: tuple[Any, ...]) -> Candidate | None:
    """Makes one candidate, and finds the Eb/N0 at which it loses a frame in four. None if it cannot be built."""
    method, *arguments = recipe
    try:
        if method == "paper":
            brief, circulants = (
                replace(brief, lanes=1),
                random_circulants(brief.n, dict(arguments), brief.scenario.seed),
            )
        else:
            base = (by_protograph if method == "protograph" else by_programming)(brief, scale, *arguments)
            circulants = lift(base, brief.lanes, brief.scenario.seed)
    except CodeError:
        return None
    text = format_code_file(brief.n, brief.k, brief.lanes, circulants, {})
    code = parse_code_file(text, method)
    ebn0_db, trapped = find_waterfall(brief.scenario.trial(code), scale, brief.frames)
    return {
        "recipe": list(recipe),
        "ebn0_db": ebn0_db,
        "trapped_frames": trapped,
        "message_degrees": Ensemble.of(code).message_degrees,
        "code_file": text,
    }


def find_waterfall(trial: Trial, scale: Scale, frames: int) -> tuple[float, int]:
    """The Eb/N0 in dB at which a code loses a frame in four, and how many frames were trapped on the way."""
    levels_db, trapped, settled = [scale.at(0.6)], 0, 0
    while len(levels_db) - settled < frames or not settled:
        (errors,), _ = trial.run(round(levels_db[-1], 3), [len(levels_db)])
        lost = errors > _FLOOR_SHARE * trial.code.k
        trapped += int(errors and not lost)
        # Down a step after each good frame and up three after each lost one; in long strides until it has had both.
        turned = len(levels_db) > 1 and (levels_db[-1] > levels_db[-2]) != lost
        settled = settled or len(levels_db) * (turned or len(levels_db) > 60)
        levels_db.append(levels_db[-1] + scale.unit_db * (3 if lost else -1) * (0.012 if settled else 0.04))
    return float(np.mean(levels_db[settled + frames // 6 :])), trapped
