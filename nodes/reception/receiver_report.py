"""Puts what the receiver learnt of one payload into the units that users see."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.estimation.receiver import Outcome
from dsp.sync.measure import SyncMeasurement
from dsp.waveform.slot import Sender
from nodes.protocol.link import Link
from nodes.reception.buffer import Window
from nodes.telemetry.status import CarrierReport, ReceiverReport

_SHOWN_SYMBOLS = 200  # more than the monitor has columns
_BURST_LEVEL = 2.0  # times the floor
_LEAST_RATIO = 1e-6  # JSON has no −∞
_FALLBACKS = {
    "partial": "phases did not last",
    "none": "gains changed too fast to follow",
}
_RANK = ("none", "partial", "full")


def describe_outcome(
    link: Link, outcome: Outcome, senders: Sequence[Sender], window: Window, unheard: Sequence[Sender]
) -> ReceiverReport:
    """`unheard` are the senders whose header was lost."""
    parts, asked = outcome.estimate.parts, link.settings.receiver.csi
    estimate, echoes = parts[0], outcome.estimate.echoes

    def mean(name: str) -> Any:
        """Over the channels, in the first one's units. Lists, since NumPy takes longer over so few values."""
        each = [getattr(part, name) * (part.unit_power / estimate.unit_power) for part in parts[1:]]
        return (sum(each, getattr(estimate, name)) / len(parts)).tolist()

    floor, powers = mean("floor"), mean("powers")
    noise, power = sum(floor) / len(floor), sum(map(sum, powers))
    in_bursts = [np.count_nonzero(part.levels.max(axis=0) > _BURST_LEVEL) / part.levels.shape[1] for part in parts]
    echo_power = None if echoes is None else np.mean(np.abs(echoes.mean) ** 2 + echoes.variance) * estimate.order
    return ReceiverReport(
        csi=outcome.csi,
        fallback="" if outcome.csi == ("full" if asked == "auto" else asked) else _FALLBACKS[outcome.csi],
        attempts=outcome.attempts,
        coherence=round(1 - (sum(map(sum, mean("variances"))) + 1e-20) / (power + 1e-20), 3),
        gains_db={sender: _decibels(row, noise) for sender, row in zip(senders, powers, strict=True)},
        noise_db=_decibels(floor, min(floor)),
        carriers=[
            CarrierReport(
                frequency_hz=round(carrier.frequency_tones * link.symbol_rate_hz, 1),
                level_db=_decibels([carrier.power / estimate.unit_power], noise)[0],
            )
            for carrier in window.carriers
        ],
        burst_share=round(float(sum(in_bursts)) / len(parts), 4),
        echo_db=None if echo_power is None else _decibels([echo_power], power / estimate.order + 1e-20)[0],
        missed_headers=list(unheard),
    )


def tone_digits(outputs: NDArray[np.complex64], senders: Iterable[SyncMeasurement]) -> list[str]:
    """Each tone's energy in a payload's first symbols, as digits from 0 to 4 for the monitor."""
    strongest = max(found.signal_power + found.noise_power for found in senders)
    energies = np.abs(outputs[:_SHOWN_SYMBOLS].T / math.sqrt(strongest)) ** 2
    return [row.tobytes().decode() for row in np.minimum(3.4 * energies, 4).astype(np.uint8) + ord("0")]


def merge_reports(first: ReceiverReport, second: ReceiverReport) -> ReceiverReport:
    """One report for LNC's two payloads. Where they differ, it tells of the one that fared worse."""
    worse = min(first, second, key=lambda report: (_RANK.index(report.csi), -report.burst_share))
    return worse.model_copy(
        update={
            "attempts": max(first.attempts, second.attempts),
            "gains_db": first.gains_db | second.gains_db,
            "missed_headers": first.missed_headers + second.missed_headers,
        }
    )


def _decibels(powers: Iterable[float], reference: float) -> list[float]:
    return [round(10 * math.log10(max(power / reference, _LEAST_RATIO)), 2) for power in powers]
