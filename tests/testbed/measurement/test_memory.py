"""Intervals against channels whose true FER is known in closed form."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import binomtest

from nodes.telemetry.status import ErrorCounts, Hearing, NodeStatus
from testbed.config import load_config
from testbed.measurement.counts import Counts
from testbed.measurement.memory import losses_by_frame, memory_slots, share_interval

LINK, FRAMES = load_config("interactive").build_link(), 80


def measured(lost, levels_db):
    """A point whose frames are lost in those slots, both ways, and arrive three slots after they leave."""
    counts, k = Counts(LINK, FRAMES), LINK.modulation.code.k
    for tick in range(1, FRAMES + 6):
        sent, arrived = min(tick, FRAMES), min(max(tick - 3, 0), FRAMES)
        intact = int(arrived - lost[:arrived].sum())
        fields = {"frames_sent": sent, "test_bits_sent": sent * k, "delivered_bytes": intact * LINK.capacity_bytes}
        fields["received"] = ErrorCounts(frames=intact, bits=intact * k)
        relay = NodeStatus(node="relay", hears={"a": Hearing(esn0_db=levels_db[sent - 1])})
        counts.follow(tick, {"relay": relay} | {name: NodeStatus(node=name, **fields) for name in "ab"})
    return counts.summary()


def rayleigh_db(rng, correlation):
    noise = rng.standard_normal((2, FRAMES + 500)) * math.sqrt((1 - correlation**2) / 2)
    return 10 * np.log10((lfilter([1], [1, -correlation], noise)[:, 500:] ** 2).sum(axis=0))


def test_the_memory_of_a_first_order_process_is_its_closed_form():
    series = lfilter([1], [1, -0.8], np.random.default_rng(1).standard_normal(200_000))
    assert memory_slots(series) == pytest.approx((1 + 0.8) / (1 - 0.8), rel=0.08)


def test_whole_counts_give_clopper_and_pearsons_interval():
    assert share_interval(7, 7, 80) == pytest.approx(tuple(binomtest(7, 80).proportion_ci()))


@pytest.mark.parametrize("fer", [0.05, 0.3])
def test_intervals_hold_the_outage_probability_in_slow_rayleigh_fading(fer):
    rng, outage_db = np.random.default_rng(2), 10 * math.log10(-math.log(1 - fer))
    points = [measured((levels_db := rayleigh_db(rng, 0.95)) < outage_db, levels_db) for _ in range(120)]
    lossless_bps = 8 * LINK.capacity_bytes / LINK.slot_seconds
    # 95% of 120, less two and a half standard deviations
    assert sum(p["fer_low"] <= fer <= p["fer_high"] for p in points) >= 108
    assert sum(p["ber_low"] <= fer / 2 <= p["ber_high"] for p in points) >= 108
    assert sum(p["goodput_low_bps"] <= lossless_bps * (1 - fer) <= p["goodput_high_bps"] for p in points) >= 108


def test_a_steady_channel_keeps_the_binomial_interval():
    rng = np.random.default_rng(3)
    points = [measured(rng.random(FRAMES) < 0.2, rng.normal(4, 0.4, FRAMES)) for _ in range(60)]
    plain = [binomtest(p["frame_errors"] // 2, FRAMES).proportion_ci() for p in points]
    assert sum(p["fer_high"] - p["fer_low"] for p in points) < 1.05 * sum(high - low for low, high in plain)
    assert not any(p["too_short"] for p in points)


def test_a_run_inside_one_fade_is_too_short_even_if_it_loses_nothing():
    point = measured(np.zeros(FRAMES, bool), np.linspace(20, 14, FRAMES))
    assert point["too_short"] and point["fer"] == 0 and point["fer_high"] > 0.5


def test_a_frame_that_is_only_held_up_is_not_a_loss():
    sent, intact = np.array([0, 1, 2, 3, 4, 5, 5, 5, 5]), np.array([0, 0, 0, 1, 1, 3, 3, 4, 4])
    assert losses_by_frame(sent, intact, 4).tolist() == [0, 0, 0, 1, 0]
