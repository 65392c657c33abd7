"""The receiver's memories, each by itself."""

import numpy as np
import pytest

from dsp.waveform.fsk import Grid
from dsp.waveform.slot import SlotLayout
from nodes.protocol.frames import pack_frame
from nodes.protocol.headers import AlignmentReport, FrameName, Kind
from nodes.reception.alignment import Alignment
from nodes.reception.combiner import KEPT_SLOTS, Combiner
from nodes.reception.forecast import Forecast, identify

A, B, NEXT_B = ({terminal: FrameName(Kind.DATA, number)} for terminal, number in (("a", 1), ("b", 1), ("b", 2)))


def scaled(likelihoods):
    return likelihoods / likelihoods.reshape(-1, likelihoods.shape[-1]).max(axis=0)


def test_the_combiner_multiplies_copies_and_sums_out_a_frame_that_has_changed():
    first, second = np.random.default_rng(1).uniform(0.1, 1, (2, 4, 4, 5)).astype(np.float32)
    combiner = Combiner()
    combiner.keep(A | B, first, 0)
    combiner.keep(A | B, second, 3)
    assert combiner.earlier(A | B, True, 6) == pytest.approx(scaled(first * second), rel=1e-5)
    assert combiner.earlier(A | NEXT_B, True, 6)[:, 0] == pytest.approx(scaled((first * second).sum(axis=1)), rel=1e-5)
    assert combiner.earlier(NEXT_B, False, 6) is None and combiner.earlier(A | B, True, KEPT_SLOTS) is None


def test_a_forecast_runs_across_the_wrap_and_the_crc_picks_its_number():
    forecast = Forecast()
    forecast.note(FrameName(Kind.TEST, 4094))
    forecast.step()
    forecast.step()
    assert forecast.numbers == [4095, 0, 1]
    assert identify(pack_frame(b"", "a", 0, 256), {"a": forecast.numbers}) == {"a": 0}
    assert identify(pack_frame(b"", "a", 2, 256), {"a": forecast.numbers}) is None
    for _ in range(5):
        forecast.step()
    assert forecast.numbers == []


@pytest.mark.parametrize("delay_slots", [1, 6])
def test_alignment_removes_a_latency_and_an_offset_however_late_the_reports_come(delay_slots):
    layout, reports = SlotLayout(8100, 9720), []
    alignment = Alignment("a", layout, lead_slots=delay_slots)
    for number in range(20):
        alignment.note_sent(number, sent := alignment.grid(Grid(0.0, 16)))
        reports.append(AlignmentReport(number, sent.start_samples / 16 + 321.4, sent.carrier_tones - 0.005 + 0.13))
        alignment.note_beacon(reports[-delay_slots] if len(reports) >= delay_slots else None)
    assert alignment.aligned
    assert (reports[-1].timing_symbols, reports[-1].frequency_tones) == pytest.approx((0, 0), abs=1e-6)
