"""The rows of `rooms.py`: each room, how it is scored, and its target."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from room_trials import Setup, Threshold, coarse_threshold, deliver, fine_threshold, frames_found

from dsp.channel.fading import doppler_hz
from dsp.waveform.slot import CARRIER_SPLIT_TONES
from nodes.settings import NODE_NAMES, TERMINALS, NodeName
from testbed.config import load_config

_RUN_FRAMES = 100  # a row is cut into runs this long, so it also tries several acquisitions and can share the cores
_CONTENDER_DB = 1.0  # a fixed choice this far behind the best after the coarse search is measured no further
_LINK = load_config("loopback").build_link()


class Effort(NamedTuple):
    frames: int
    rooms: int
    seed: int

    def seeded(self, setup: Setup, run: int = 0) -> Setup:
        return setup.changed(f"air.seed={1000 * self.seed + run}")


class Score(NamedTuple):
    text: str
    met: bool


@dataclass(frozen=True)
class Row(ABC):
    name: str
    assignments: tuple[str, ...]
    target: float

    @property
    @abstractmethod
    def goal(self) -> str:
        """The target, in words."""

    @abstractmethod
    def jobs(self, setup: Setup, effort: Effort) -> list[Callable[[], Any]]:
        """Runs that can go to any process."""

    @abstractmethod
    def score(self, results: list[Any], effort: Effort) -> Score:
        """From what the jobs returned."""


@dataclass(frozen=True)
class Delivery(Row):
    """The share of the test frames asked for that crossed, both ways together."""

    still_rooms: bool = False
    loses_samples: NodeName | None = None

    @property
    def goal(self) -> str:
        return f"delivers {self.target:.2f}"

    def _split(self, effort: Effort) -> tuple[int, int]:
        runs = effort.rooms if self.still_rooms else math.ceil(effort.frames / _RUN_FRAMES)
        return runs, math.ceil(effort.frames / runs)

    def jobs(self, setup: Setup, effort: Effort) -> list[Callable[[], Any]]:
        runs, frames = self._split(effort)
        return [partial(deliver, effort.seeded(setup, run), frames, self.loses_samples) for run in range(runs)]

    def score(self, results: list[int], effort: Effort) -> Score:
        runs, frames = self._split(effort)
        crossed, asked = sum(results), 2 * runs * frames
        worst = f", worst room {min(results) / (2 * frames):.2f}" if self.still_rooms else ""
        return Score(f"{crossed / asked:.3f} ({crossed}/{asked}{worst})", crossed / asked >= self.target)


class Silence(Row):
    """Frames found by nodes that cannot hear each other."""

    @property
    def goal(self) -> str:
        return "no frame"

    def jobs(self, setup: Setup, effort: Effort) -> list[Callable[[], Any]]:
        return [partial(frames_found, effort.seeded(setup), effort.frames)]

    def score(self, results: list[int], effort: Effort) -> Score:
        return Score(f"{results[0]} in {effort.frames} slots", results[0] <= self.target)


def _threshold(setup: Setup, start_db: float, frames: int) -> Threshold:
    return fine_threshold(setup, coarse_threshold(setup, start_db), frames)


@dataclass(frozen=True)
class Sensitivity(Row):
    """The Eb/N0 for FER 0.1."""

    start_db: float

    @property
    def goal(self) -> str:
        return f"FER 0.1 by {self.target:.1f} dB"

    def jobs(self, setup: Setup, effort: Effort) -> list[Callable[[], Any]]:
        return [partial(_threshold, effort.seeded(setup), self.start_db, effort.frames)]

    def score(self, results: list[Threshold], effort: Effort) -> Score:
        (found,) = results
        return Score(f"{found} dB ({effort.frames} slots)", found.ebn0_db <= self.target and not found.rough)


def _fixed_thresholds(setup: Setup, start_db: float, frames: int) -> dict[str, Threshold]:
    setups = {csi: setup.changed(f"receiver.csi={csi}") for csi in ("none", "partial", "full")}
    found = {csi: coarse_threshold(chosen, start_db) for csi, chosen in setups.items()}
    best_db = math.inf
    for csi in sorted(found, key=lambda csi: found[csi].ebn0_db):
        if found[csi].ebn0_db < best_db + _CONTENDER_DB:
            found[csi] = fine_threshold(setups[csi], found[csi], frames)
            best_db = min(best_db, found[csi].ebn0_db)
    return found


@dataclass(frozen=True)
class AutoGap(Row):
    """How much more Eb/N0 `auto` needs for FER 0.1 than the best fixed CSI, on the same seed."""

    start_db: float

    @property
    def goal(self) -> str:
        return f"auto within {self.target} dB"

    def jobs(self, setup: Setup, effort: Effort) -> list[Callable[[], Any]]:
        setup = effort.seeded(setup)
        fixed = partial(_fixed_thresholds, setup, self.start_db, effort.frames)
        auto = partial(_threshold, setup.changed("receiver.csi=auto"), self.start_db, effort.frames)
        return [fixed, auto]

    def score(self, results: list[Any], effort: Effort) -> Score:
        fixed: dict[str, Threshold] = results[0]
        listed = ", ".join(f"{csi} {found}" for csi, found in fixed.items())
        auto, best = results[1], min(fixed.values(), key=lambda found: found.ebn0_db)
        gap_db = auto.ebn0_db - best.ebn0_db
        gap = "no link" if math.isnan(gap_db) else f"{gap_db:+.2f} dB"
        return Score(f"{gap} (auto {auto}, {listed}; {effort.frames} slots)", gap_db <= self.target and not auto.rough)


def _at(esn0_db: float, *assignments: str) -> tuple[str, ...]:
    return (f"air.ebn0_db={esn0_db - _LINK.esn0_db + _LINK.settings.air.ebn0_db}", *assignments)


def _each(radios: tuple[NodeName, ...], **values: float) -> tuple[str, ...]:
    return tuple(f"air.{radio}.{key}={value}" for radio in radios for key, value in values.items())


def _still(profile: str, esn0_db: float, target: float, csi: str = "") -> Row:
    name = f"{profile}-still-{esn0_db}db" + (csi and f"-{csi}")
    chosen = [f"receiver.csi={csi}"] if csi else []
    return Delivery(name, _at(esn0_db, f"air.profile={profile}", *chosen), target, still_rooms=True)


def _moving(profile: str, spread_hz: float, esn0_db: float, target: float) -> Row:
    speeds = _each(TERMINALS, speed_kmh=spread_hz / doppler_hz(1, _LINK.settings.link.carrier_hz))
    room = _at(esn0_db, f"air.profile={profile}", "air.channel=doppler", *speeds)
    return Delivery(f"{profile}-{spread_hz}hz-{esn0_db}db", room, target)


def _carrier(level_db: float, place: str, heard_hz: float) -> Row:
    """`heard_hz` is counted from the relay's own carrier, as the tones are."""
    frequency_hz = heard_hz + 1e-6 * _LINK.settings.air.relay.ppm * _LINK.settings.link.carrier_hz
    entry = f'{{kind="carrier", level_db={level_db}, frequency_hz={frequency_hz}}}'
    return Delivery(f"carrier-{level_db}db-{place}", _at(15, f"air.interferers={entry}"), 0.95)


def _bursts(percent: int, duration_ms: int, level_db: float) -> Row:
    entry = f'{{kind="bursts", level_db={level_db}, duty={percent / 100}, duration_s="{duration_ms} ms"}}'
    return Delivery(f"bursts-{percent}pc-{duration_ms}ms-{level_db}db", _at(15, f"air.interferers={entry}"), 0.95)


def _beside(name: str, interferer: str, esn0_db: float = 15, link: tuple[str, ...] = ()) -> Row:
    return Delivery(name, _at(esn0_db, f"air.interferers={{{interferer}}}", *link), 0.95)


def _steady(kind: str, level_db: float, khz: float) -> str:
    return f'kind="{kind}", level_db={level_db}, frequency_hz={1e3 * khz}'


def _holds(name: str, *assignments: str, loses_samples: NodeName | None = None) -> Row:
    return Delivery(f"holds-{name}", _at(9.8, *assignments), 0.9, loses_samples=loses_samples)


_HOP = ("link.hop=6", "link.sample_rate_hz=2e6", "link.samples_per_symbol=32")
_TONE_HZ = _LINK.symbol_rate_hz
_DEAF = _each(TERMINALS, uplink_gain_db=-200, downlink_gain_db=-200)
_BUSY = (
    'air.interferers=[{kind="carrier", level_db=10, frequency_hz=68905}, '
    '{kind="bursts", level_db=20, duty=0.05, duration_s="2 ms"}]'
)

ROWS: list[Row] = [
    Sensitivity("flat-threshold", (), 4.0, start_db=7),
    _still("tu6", 9, 0.97),
    _still("ht6", 15, 0.90),
    _still("tu6", 15, 0.90, csi="partial"),
    *(
        _moving(profile, spread_hz, esn0_db, target)
        for profile in ("flat", "tu6")
        for spread_hz in (50, 100)
        for esn0_db, target in ((16, 0.97), (30, 0.99))
    ),
    _moving("tu6", 2.5, 20, 0.95),
    # An error floor would show in these.
    Delivery("flat-still-30db", _at(30), 0.99),
    _still("tu6", 30, 0.99),
    _still("ht6", 30, 0.99),
    _carrier(10, "centre", 0),
    _carrier(10, "20khz", 20e3),
    _carrier(10, "inner-tone", _TONE_HZ),
    _carrier(10, "outer-tone", -2 * _TONE_HZ),
    _carrier(10, "tone-of-a", (2 + CARRIER_SPLIT_TONES["a"]) * _TONE_HZ),
    _carrier(10, "between-tones", -1.5 * _TONE_HZ),
    _carrier(10, "160khz", 160e3),
    _carrier(20, "minus-200khz", -200e3),
    _carrier(20, "300khz", 300e3),
    _carrier(20, "470khz", 470e3),
    _bursts(1, 1, 20),
    _bursts(5, 2, 20),
    _bursts(10, 5, 10),
    *(_beside(f"next-channel-{khz}khz-{db}db", _steady("gfsk", 40, khz), db) for khz in (380, -380) for db in (15, 7)),
    _beside("sweep-10db", 'kind="sweep", level_db=10, bandwidth_hz=1e6, period_s=0.1'),
    _beside("chirp-packets-10db", _steady("chirps", 10, 70) + ", duty=0.3, duration_s=0.15"),
    _beside("gfsk-packets-20db", _steady("gfsk", 20, 95) + ", duty=0.1, duration_s=0.02"),
    Sensitivity("hop-threshold", _HOP, 7.2, start_db=5),
    *(
        _beside(f"hop-{kind}-{khz}khz", _steady(kind, 15, khz), link=_HOP)
        for kind in ("gfsk", "chirps")
        for khz in (-690, 0, 280)
    ),
    Delivery("hop-ht6-still-30db", _at(30, "air.profile=ht6", *_HOP), 0.99, still_rooms=True),
    Delivery("jumps", _at(9.8, *_each(NODE_NAMES, jump_ppm=0.5, jump_interval_s=1)), 0.95),
    _holds("iq-image", *_each(NODE_NAMES, iq_image_db=-20)),
    _holds("carrier-leak", *_each(NODE_NAMES, carrier_leak_db=-15)),
    _holds("linewidth", *_each(NODE_NAMES, linewidth_hz=100)),
    _holds("drift", *_each(TERMINALS, drift_ppm=3, drift_period_s=20 * math.pi)),  # 0.3 ppm/s at its steepest
    _holds("carrier-error", "air.a.carrier_error_hz=5000", "air.b.carrier_error_hz=-5000"),
    _holds("strong-terminal", "air.a.uplink_gain_db=30"),
    _holds("own-echo", *_each(NODE_NAMES, leakage_db=40)),
    _holds("lost-samples-relay", loses_samples="relay"),
    _holds("lost-samples-a", loses_samples="a"),
    Silence("noise", _DEAF, 0),
    Silence("noise-busy", (*_DEAF, _BUSY), 0),
    AutoGap("auto-awgn", (), 0.15, start_db=8),
    AutoGap("auto-rayleigh", ("air.channel=rayleigh",), 0.15, start_db=16),
    AutoGap("auto-linewidth-1khz", _each(NODE_NAMES, linewidth_hz=1e3), 0.15, start_db=10),
    AutoGap("auto-linewidth-10khz", _each(NODE_NAMES, linewidth_hz=1e4), 0.15, start_db=14),
]
