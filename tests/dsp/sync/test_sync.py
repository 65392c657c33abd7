import numpy as np
import pytest

from dsp.sync.measure import measure
from dsp.sync.search import Spectrogram
from dsp.sync.tracker import Tracker
from dsp.waveform.fsk import Grid, modulate, tone_cycles
from dsp.waveform.sequences import balanced_tones

SPS = 16
CYCLES = tone_cycles(4)
PREAMBLE = balanced_tones("example", 144, 4)


def gaussian(rng, n):
    return rng.standard_normal((n, 2)) @ [1, 1j] / np.sqrt(2)


def stream(rng, bursts, length, esn0_db):
    """Each burst is (tones, grid, gain in each symbol)."""
    samples = gaussian(rng, length) * np.sqrt(SPS / 10 ** (esn0_db / 10))
    for tones, grid, gains in bursts:
        first, clean = modulate(tones, CYCLES, grid)
        symbols = ((first + np.arange(len(clean)) + 0.5 - grid.start_samples) / grid.step_samples).astype(int)
        samples[first : first + len(clean)] += clean * np.broadcast_to(gains, len(tones))[symbols]
    return samples.astype(np.complex64)


@pytest.mark.parametrize("fading", [False, True])
def test_search_finds_bursts_at_any_time_carrier_and_scale(fading):
    rng = np.random.default_rng(1)
    for _ in range(30):
        grid = Grid(rng.uniform(0, 30_000), SPS, rng.uniform(-1.9, 1.9))
        samples = stream(rng, [(PREAMBLE, grid, gaussian(rng, 144) if fading else 1)], 33_000, 6.0)
        found = Spectrogram(samples * np.float32(10 ** rng.uniform(-6, 6)), CYCLES, SPS, 0, 1.9).find(PREAMBLE)[0]
        assert abs(found.start_samples - grid.start_samples) < 0.35 * SPS
        assert abs(found.carrier_tones - grid.carrier_tones) < 0.45


def test_search_finds_nothing_in_noise_silence_a_carrier_or_payload():
    rng = np.random.default_rng(2)
    payload = (rng.integers(0, 4, 4000, np.uint8), Grid(100.3, SPS), 1)
    carrier = (np.ones(4000, np.uint8), Grid(100, SPS), 1)
    for samples in (stream(rng, [], 70_000, 0), np.zeros(70_000, np.complex64), np.zeros(5, np.complex64)):
        assert Spectrogram(samples, CYCLES, SPS, 0, 1).find(PREAMBLE) == []
    for burst in (payload, carrier):
        assert Spectrogram(stream(rng, [burst], 70_000, 200), CYCLES, SPS, 0, 1).find(PREAMBLE) == []


@pytest.mark.parametrize(("fading", "esn0_db"), [(False, 6), (False, 20), (True, 7), (True, 14)])
def test_measurements_are_unbiased_and_know_their_variance(fading, esn0_db):
    rng, trials, rows = np.random.default_rng(3), 150, []
    for _ in range(trials):
        start = 100 if fading else 100 + rng.random()  # `stream` switches gains on whole samples only
        tones, grid = rng.integers(0, 4, 324, np.uint8), Grid(start, SPS, rng.uniform(-1, 1))
        samples = stream(rng, [(tones, grid, gaussian(rng, 324) if fading else 1)], 5500, esn0_db)
        found = measure(samples, CYCLES, grid.shifted(*rng.uniform(-0.25, 0.25, 2)), tones)
        assert found.coherent != fading
        late = (found.grid.start_samples - grid.start_samples) / SPS
        high = found.grid.carrier_tones - grid.carrier_tones
        rows.append((late / found.timing_variance**0.5, high / found.frequency_variance**0.5, found.esn0))
    late, high, esn0 = np.transpose(rows)
    for errors in (late, high):
        assert abs(errors.mean()) < 4 * errors.std() / np.sqrt(trials)
        assert errors.std() < 1.5
    assert 10 * np.log10(esn0.mean()) == pytest.approx(esn0_db, abs=0.3)


@pytest.mark.parametrize("offset_tones", [-0.3, 0.02])
def test_tones_with_gains_of_their_own_and_a_burst_are_measured(offset_tones):
    rng, gains = np.random.default_rng(4), np.array([1.5, -0.2, 0.8j, -1.0j])
    tones, grid = rng.integers(0, 4, 640, np.uint8), Grid(100, SPS, 0.4)
    samples = stream(rng, [(tones, grid, gains[tones])], 10_500, 15)
    samples[3000:5000] += 30 * gaussian(rng, 2000)
    found = measure(samples, CYCLES, grid.shifted(0.1, offset_tones), tones)
    assert found.grid.start_samples == pytest.approx(100, abs=0.03 * SPS)
    assert found.grid.carrier_tones == pytest.approx(0.4, abs=3e-4)
    # Each tone is sent about 130 times outside the burst, so its amplitude is good to 0.011.
    assert np.sqrt(found.tone_powers) == pytest.approx(np.abs(gains), abs=0.05)
    assert found.noise_power == pytest.approx(10**-1.5, rel=0.2)


def tracked(values, variance, most_scatter=0.0):
    tracker, errors = Tracker(values[0], variance, 1e-4, 1e-4, 1e-6, most_scatter), []
    for value in values[1:]:
        tracker.step()
        errors.append(tracker.value)
        tracker.update(value, variance)
    return np.array(errors)


def test_tracker_averages_a_scatter_that_it_was_not_told_of():
    predictions = tracked(0.05 * np.random.default_rng(7).standard_normal(300), 0.004**2, most_scatter=0.2)
    assert np.sqrt(np.mean(predictions[40:] ** 2)) < 0.05 / 3


def test_tracker_takes_a_jump_for_a_jump_and_a_ramp_for_a_ramp():
    slots = np.arange(60)
    for values, settled in ((0.01 * (slots >= 20), 21), (0.002 * np.maximum(slots - 20, 0), 27)):
        assert np.abs(tracked(values, 1e-8) - values[1:])[settled:].max() < 3e-4


def test_tracker_equals_least_squares_on_a_line_and_follows_a_jump():
    measured = 3 + 0.2 * np.arange(40) + 0.1 * np.random.default_rng(6).standard_normal(40)
    tracker = Tracker(measured[0], 0.01, slope_sigma=1e3, value_walk=0, slope_walk=0)
    for value in measured[1:]:
        tracker.step()
        tracker.update(value, 0.01)
    slope, intercept = np.polyfit(np.arange(40), measured, 1)
    assert (tracker.value, tracker.slope) == pytest.approx((intercept + 39 * slope, slope), abs=1e-5)
    tracker.update(50.0, 0.01)
    assert tracker.value == pytest.approx(50, abs=0.01)
