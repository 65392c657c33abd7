"""Puts what the receiver learnt of one payload into the units that users see."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dsp.estimation.receiver import Outcome
from dsp.slot import Sender
from nodes.buffer import Window
from nodes.link import Link
from nodes.status import Carrier, ReceiverReport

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
    estimate, asked = outcome.estimate, link.settings.receiver.csi
    noise, powers, echoes = estimate.floor.mean(), estimate.powers, estimate.echoes
    echo_power = None if echoes is None else np.mean(np.abs(echoes.mean) ** 2 + echoes.variance) * estimate.order
    return ReceiverReport(
        csi=outcome.csi,
        fallback="" if outcome.csi == ("full" if asked == "auto" else asked) else _FALLBACKS[outcome.csi],
        attempts=outcome.attempts,
        coherence=round(1 - float(estimate.variances.sum() + 1e-20) / float(powers.sum() + 1e-20), 3),
        gains_db={sender: _decibels(row / noise) for sender, row in zip(senders, powers, strict=True)},
        noise_db=_decibels(estimate.floor / estimate.floor.min()),
        carriers=[
            Carrier(
                frequency_hz=round(carrier.frequency_tones * link.symbol_rate_hz, 1),
                level_db=_decibels([carrier.power / estimate.unit_power / noise])[0],
            )
            for carrier in window.carriers
        ],
        burst_share=round(float(np.mean(estimate.levels.max(axis=0) > _BURST_LEVEL)), 4),
        echo_db=None if echo_power is None else _decibels([echo_power / (powers.mean(axis=1).sum() + 1e-20)])[0],
        missed_headers=list(unheard),
    )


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


def _decibels(ratios: ArrayLike) -> list[float]:
    return (10 * np.log10(np.maximum(ratios, _LEAST_RATIO, dtype=float))).round(2).tolist()
