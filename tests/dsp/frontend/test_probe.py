"""Each fault of a stream is told from its neighbours, in noise and with offsets."""

import numpy as np
import pytest
from scipy import fft

from dsp.frontend.arrival_rate import arrival_rate
from dsp.frontend.continuity import follow
from dsp.frontend.probe import find_pilots, make_probe

PERIOD, BAND = 1 << 16, 0.375
PROBE = make_probe(PERIOD, BAND, np.random.default_rng(1))
FINE = 32
UPSAMPLED = FINE * fft.ifft(np.insert(fft.fft(PROBE.samples), PERIOD // 2, np.zeros((FINE - 1) * PERIOD)))
COUNT = np.arange(3 * PERIOD)


def heard(places, snr_db=0.0, carrier=7e-4, delay=0.37):
    """The probe at those places, after a silence, with a fractional delay, a carrier offset, DC and noise."""
    wave = np.where(
        np.isnan(places), 0, UPSAMPLED[np.rint(FINE * (np.nan_to_num(places) - delay)).astype(int) % len(UPSAMPLED)]
    )
    wave = np.concatenate([np.zeros(9001), wave]) / np.std(PROBE.samples[: PROBE.burst_samples])
    noise = np.random.default_rng(2).standard_normal(2 * len(wave)).view(complex) * np.sqrt(10 ** (-snr_db / 10) / 2)
    return (0.05 * (wave * np.exp(2j * np.pi * carrier * np.arange(len(wave))) + noise) + 0.02).astype(np.complex64)


def study(samples):
    pilots = find_pilots([samples], BAND)
    return pilots, follow(samples, PROBE, pilots)


def slips(found):
    return [(slip.kind, slip.samples) for slip in found.slips]


def test_the_probe_keeps_to_its_band_and_its_peak():
    power = np.abs(fft.fft(PROBE.samples)) ** 2
    assert power[np.abs(fft.fftfreq(PERIOD)) > 0.52 * BAND].sum() < 1e-5 * power.sum()
    assert np.abs(PROBE.samples).max() <= 1 + 1e-6 and np.var(PROBE.samples[: PROBE.burst_samples]) > 0.2


@pytest.mark.parametrize(
    ("snr_db", "delay", "carrier"), [(60, 0, 0), (0, 0.5, -3e-3), (-10, 0.49, 1e-3), (10, 0.8, 0.01)]
)
@pytest.mark.parametrize("mirrored", [False, True])
def test_a_sound_stream_has_no_slips(snr_db, delay, carrier, mirrored):
    samples = heard(COUNT, snr_db, carrier, delay)
    pilots, found = study(samples.conj() if mirrored else samples)
    assert (pilots.mirrored, found.slips) == (mirrored, ())
    assert found.rate_ratio == pytest.approx(1, abs=2e-6) and found.followed_samples > 0.8 * len(COUNT)


@pytest.mark.parametrize("size", [1, 2, 3, 7, 8, 500, 18047])
@pytest.mark.parametrize("kind", ["lost", "repeated"])
@pytest.mark.parametrize("snr_db", [40, -3])
def test_one_slip_is_named_and_sized(kind, size, snr_db):
    pilots, found = study(heard(COUNT + (COUNT > 90_123) * (size if kind == "lost" else -size), snr_db))
    assert slips(found) == [(kind, size)] and not pilots.mirrored
    assert found.slips[0].at_sample == pytest.approx(99_124, abs=2048)
    assert found.rate_ratio == pytest.approx(1, abs=2e-6)


@pytest.mark.parametrize("every", [2040, 18047])
@pytest.mark.parametrize("sign", [1, -1])
def test_regular_slips_and_a_rate_that_drifts_as_fast_are_told_apart(every, sign):
    _, slipping = study(heard(COUNT + sign * (COUNT // every), 10))
    _, drifting = study(heard(COUNT + sign * COUNT / every, 10))
    assert {slip.kind for slip in slipping.slips} == {"lost" if sign > 0 else "repeated"}
    assert slipping.rate_ratio == pytest.approx(1, abs=2e-6)
    assert drifting.slips == () and drifting.rate_ratio == pytest.approx(1 + sign / every, abs=2e-6)


@pytest.mark.parametrize("block", [2501, 18047])
def test_every_other_block_lost_is_no_wrong_rate(block):
    _, found = study(heard(COUNT + block * (COUNT // block), 20))
    assert {slip.kind for slip in found.slips} == {"lost"} and found.rate_ratio == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("ratio", [1 / 8, 0.5, 0.96, 1.0013, 1.002, 1.01, 2])
@pytest.mark.parametrize("mirrored", [False, True])
def test_the_pilots_give_a_rate_that_is_too_wrong_to_follow(ratio, mirrored):
    samples = heard(COUNT * ratio, 3)
    pilots, found = study(samples.conj() if mirrored else samples)
    assert (pilots.mirrored, found) == (mirrored, None) and pilots.rate_ratio == pytest.approx(ratio, abs=3e-4)


@pytest.mark.parametrize("resumes_late", [False, True])
def test_a_silence_is_no_repeat(resumes_late):
    places = np.where(abs(COUNT - 90_000) < 3000, np.nan, COUNT - 6000 * resumes_late * (COUNT > 90_000))
    ((kind, size),) = slips(study(heard(places))[1])
    assert kind == "dropout" and size == pytest.approx(6000, rel=0.4)


def test_a_probe_that_stops_is_a_dropout():
    assert [kind for kind, _ in slips(study(heard(np.where(COUNT < 90_000, COUNT, np.nan), 10))[1])] == ["dropout"]


def test_a_timed_burst_that_starts_on_time_is_no_second_slip():
    assert slips(study(heard(COUNT + (COUNT % PERIOD > 20_000)))[1]) == [("lost", 1)] * 3


def test_other_signals_make_neither_a_slip_nor_a_probe():
    rng, samples = np.random.default_rng(3), heard(COUNT, 5)
    count = np.arange(len(samples))
    others = 0.02 * sum(np.exp(2j * np.pi * cycles * count) for cycles in (-0.3, -0.04, 0.021, 0.11, 0.4))
    others += 0.3 * rng.standard_normal(2 * len(count)).view(complex) * (count % 50_000 > 47_000)
    assert study((samples + others).astype(np.complex64))[1].slips == ()
    assert find_pilots([(heard(COUNT, 5) - heard(COUNT, 300) + others).astype(np.complex64)], BAND) is None
    assert find_pilots([np.zeros(PERIOD, np.complex64)], BAND) is None


def test_a_probe_too_weak_to_follow_is_still_noticed():
    pilots, found = study(heard(COUNT, -19))
    assert found is None and 10 * np.log10(pilots.snr) == pytest.approx(-19, abs=2.5)


@pytest.mark.parametrize("rate_hz", [1e6, 0.96e6, 8e6])
def test_a_busy_host_does_not_move_the_rate(rate_hz):
    rng, counts = np.random.default_rng(4), 18047 * np.arange(110)
    late_s = rng.exponential(0.002, len(counts)) + 0.06 * (rng.random(len(counts)) < 0.05)
    found = arrival_rate(np.maximum.accumulate(counts / rate_hz + late_s * 1e6 / rate_hz), counts)
    assert found.rate_hz == pytest.approx(rate_hz, rel=1e-3) and found.doubt_hz < 0.005 * rate_hz


@pytest.mark.parametrize("at", [10, 55, 100])
def test_time_lost_in_one_stall_is_doubt_and_no_wrong_rate(at):
    counts = 18047 * np.arange(110)
    found = arrival_rate(counts / 1e6 + 0.3 * (np.arange(110) > at), counts)
    assert abs(found.rate_hz - 1e6) <= found.doubt_hz + 1
