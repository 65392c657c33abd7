"""The ideal receiver's curve, to set beside a measured one."""

import itertools
import math
import statistics
from collections.abc import Callable, Sequence

from dsp.waveform.snr import esn0_db
from nodes.plugins.checked import fades_samples
from nodes.protocol.link import Link
from nodes.settings import Settings
from testbed.config import schema
from testbed.measurement.records import IdealPoint, MeasuredPoint
from testbed.measurement.schemes import SCHEMES
from testbed.study.point import Point, StopRule
from testbed.study.scenario import Scenario, run_frames

_MOST_FRAMES, _ENOUGH_ERRORS = 200, 10  # a point's FER is then known to about a third, which is 0.03 dB of waterfall
_FINEST_DB = 0.125  # a long code's FER falls from 1 to 0.01 in about 0.4 dB
_FER_STEP = 0.2  # neighbours further apart than this get a point between them
_REACH_DB = 16  # how far beyond the measured levels the waterfall is looked for
_FAULTLESS_DB = 60.0  # above the other terminal: a frame this strong always decodes

_KNOWLEDGE = {"full": "true gains and phases", "partial": "true amplitudes", "none": "true mean energies"}


def describe_ideal(settings: Settings) -> str:
    """What the ideal receiver is told, and its channel."""
    return f"{_KNOWLEDGE[_csi(settings)]}, flat {settings.air.channel} channel"


class IdealCurves:
    """Computes curves of up to `frames` frames a point. `on_frame` is called before each frame, and may raise."""

    def __init__(self, frames: int, on_frame: Callable[[], None]) -> None:
        self._rule, self._on_frame = StopRule(min(2 * frames, _MOST_FRAMES), _ENOUGH_ERRORS), on_frame
        self._known: dict[tuple[tuple[Scenario, ...], float], Point] = {}  # LNC and routing have the same uplink

    def curve(
        self, scheme: str, link: Link, measured: Sequence[MeasuredPoint], code: str | None = None
    ) -> list[IdealPoint]:
        """Spans the scheme's measured levels and its own waterfall. The terminals are as unequal as was measured."""
        levels_db = [p.esn0_db for p in measured if (p.scheme, p.code) == (scheme, code) and p.esn0_db is not None]
        if not levels_db or link.adapts or SCHEMES[scheme].uplink is None:
            return []
        if fades_samples(link.settings.air.channel):  # which ideal correlator outputs do not have
            return []
        scenarios = _scenarios(link.settings, SCHEMES[scheme].uplink == "overlapped", _gains_db(measured))
        points: dict[float, Point] = {}

        def fer(level_db: float) -> float:
            point = points[level_db] = self._point(scenarios, link, level_db)
            return point.frame_errors / point.frames

        low_db, high_db = 2 * math.floor(min(levels_db) / 2), 2 * math.floor(max(levels_db) / 2) + 2
        for level_db in range(low_db, low_db - _REACH_DB, -2):
            if fer(level_db) > 1 - _FER_STEP:
                break
        for level_db in range(high_db, high_db + _REACH_DB, 2):
            if fer(level_db) < _FER_STEP:
                break
        while between_db := [
            round((left + right) / 2 / _FINEST_DB) * _FINEST_DB
            for left, right in itertools.pairwise(sorted(points))
            if right - left > _FINEST_DB and _far_apart(fer(left), fer(right))
        ]:
            for middle_db in between_db:
                fer(middle_db)
        lossless_bps = 8 * link.capacity_bytes / link.slot_seconds
        return [
            IdealPoint(
                scheme=scheme,
                code=code,
                esn0_db=level_db,
                frames=point.frames,
                frame_errors=point.frame_errors,
                fer=fer(level_db),
                ber=point.ber,
                goodput_bps=lossless_bps * (1 - fer(level_db)),
            )
            for level_db, point in sorted(points.items())
        ]

    def _point(self, scenarios: tuple[Scenario, ...], link: Link, level_db: float) -> Point:
        code = link.modulation.code
        ebn0_db = level_db - esn0_db(0.0, code.rate, link.modulation.order, scenarios[0].scheme)
        point = self._known.setdefault((scenarios, level_db), Point(ebn0_db=ebn0_db))
        while self._rule.progress(point) < 1:
            self._on_frame()
            scenario = scenarios[point.frames % len(scenarios)]
            (outcome,) = run_frames(scenario, ebn0_db, range(point.frames, point.frames + 1)).tolist()
            point.add(code.k, *outcome)
        return point


def _far_apart(left_fer: float, right_fer: float) -> bool:
    """On a linear axis, which goodput has, or a logarithmic one."""
    return abs(left_fer - right_fer) > _FER_STEP or left_fer > 5 * right_fer


def _csi(settings: Settings) -> str:
    return "full" if settings.receiver.csi == "auto" else settings.receiver.csi


def _gains_db(measured: Sequence[MeasuredPoint]) -> tuple[float, float]:
    """Each terminal's Es/N0 over their mean."""
    gaps_db = [p.esn0_a_db - p.esn0_b_db for p in measured if p.esn0_a_db is not None and p.esn0_b_db is not None]
    gap_db = round(statistics.median(gaps_db), 1) if gaps_db else 0.0
    b_db = -10 * math.log10((1 + 10 ** (gap_db / 10)) / 2)
    return b_db + gap_db, b_db


def _scenarios(settings: Settings, overlapped: bool, gains_db: tuple[float, float]) -> tuple[Scenario, ...]:
    """Frames take these in turn. A sweep scores the XOR, so one terminal is scored by making the other faultless."""
    values = {"link.scheme": "dnc" if overlapped else "lnc", "receiver.csi": _csi(settings)}
    (a_db, b_db), base = gains_db, Scenario.from_settings(schema.with_values(settings, values))
    turns = [gains_db] if overlapped else [(a_db, _FAULTLESS_DB), (_FAULTLESS_DB, b_db)]
    return tuple(base.model_copy(update={"gains_db": gains}) for gains in turns)
