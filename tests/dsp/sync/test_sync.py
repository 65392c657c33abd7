import numpy as np
import pytest

from dsp.fsk import Grid, correlate, modulate, tone_cycles
from dsp.sequences import balanced_tones
from dsp.sync.gains import estimate_state
from dsp.sync.measure import measure
from dsp.sync.search import Spectrogram
from dsp.sync.tracker import Tracker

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


def two_senders(rng, gains, csi):
    grids = [Grid(50, SPS, 0.005), Grid(50, SPS, -0.005)]
    tones = rng.integers(0, 4, (2, 4000), np.uint8)
    alone = [stream(rng, [(t[:324], g, h[:324])], 5400, 12) for t, g, h in zip(tones, grids, gains, strict=True)]
    senders = [measure(x, CYCLES, g, t[:324]) for x, t, g in zip(alone, tones, grids, strict=True)]
    both = stream(rng, list(zip(tones, grids, gains, strict=True)), 64_100, 12)
    return estimate_state(correlate(both, CYCLES, Grid(50, SPS), 4000), CYCLES, Grid(50, SPS), senders, csi)


def test_slow_fading_is_followed_through_the_overlap():
    t = np.arange(4000)
    gains = [(1 + 0.6 * np.sin(t / 500)) * np.exp(1j * t / 900), np.linspace(1.5, 0.3, 4000) * 1j]
    for csi, turns in (("partial", (0, 0)), ("full", (0.005, -0.005))):
        state = two_senders(np.random.default_rng(4), gains, csi)
        assert state.csi == csi
        for estimate, gain, turn in zip(state.gains, gains, turns, strict=True):
            truth = np.abs(gain) if csi == "partial" else gain * np.exp(2j * np.pi * turn * t)
            assert np.sqrt(np.mean(np.abs(estimate - truth) ** 2)) < 0.08


def test_gains_that_are_new_each_symbol_get_the_state_that_fits_them():
    rng = np.random.default_rng(5)
    rayleigh = [gaussian(rng, 4000) for _ in range(2)]
    assert two_senders(rng, rayleigh, "full").csi == "none"
    state = two_senders(rng, [2 * g / abs(g) for g in rayleigh], "full")
    assert state.csi == "partial" and state.gains == pytest.approx((2, 2), rel=0.05)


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
