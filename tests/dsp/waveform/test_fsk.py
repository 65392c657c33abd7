import math
import os
import shutil
import subprocess

import numpy as np
import pytest

from dsp.waveform.fsk import Grid, correlate, modulate, modulate_ramped, tone_cycles

AWKWARD = [(2, 6), (4, 16), (8, 13), (16, 32)]


def noise(rng, n, power):
    return (rng.standard_normal((n, 2)) * math.sqrt(power / 2)).astype(np.float32).view(np.complex64)[:, 0]


@pytest.mark.parametrize(("order", "sps"), AWKWARD)
def test_samples_follow_the_equation(order, sps):
    tones = np.random.default_rng(order).integers(0, order, 700, np.uint8)
    cycles, grid = tone_cycles(order), Grid(1e9 + 0.37, sps * (1 + 43e-6), -0.61)
    first, samples = modulate(tones, cycles, grid)
    t = (first + np.arange(len(samples)) + 0.5 - grid.start_samples) / grid.step_samples
    assert 0 <= t[0] < 1 / sps and 700 - 1 / sps <= t[-1] < 700
    assert np.abs(samples - np.exp(2j * np.pi * (cycles[tones[t.astype(int)]] - 0.61) * t)).max() < 1e-4


@pytest.mark.parametrize(("order", "sps"), AWKWARD)
def test_phase_never_jumps(order, sps):
    tones = np.random.default_rng(1).integers(0, order, 300, np.uint8)
    _, samples = modulate(tones, tone_cycles(order), Grid(0.3, sps * 1.00004))
    assert np.abs(np.angle(samples[1:] / samples[:-1])).max() <= 2 * np.pi * (order / 2) / sps + 1e-4


@pytest.mark.parametrize("window", [(0, 1), (-0.25, 0.75), (0.5, 1)])
@pytest.mark.parametrize(("order", "sps"), AWKWARD)
def test_correlator_is_the_weighted_sum(order, sps, window):
    samples = noise(np.random.default_rng(2), 30 * sps, 1.0)
    cycles, grid = tone_cycles(order), Grid(-7.8, sps * (1 - 2e-3), 1.3)  # runs off both ends
    n = np.arange(len(samples))
    t = (n + 0.5 - grid.start_samples) / grid.step_samples
    expected = [
        np.clip(np.minimum(n + 1, grid.position(i + window[1])) - np.maximum(n, grid.position(i + window[0])), 0, 1)
        * samples
        @ np.exp(-2j * np.pi * np.outer(t, cycles + 1.3))
        / grid.step_samples
        for i in range(34)
    ]
    assert np.abs(correlate(samples, cycles, grid, 34, window) - expected).max() < 1e-5


@pytest.mark.parametrize(("order", "sps"), AWKWARD)
def test_uncoded_error_rate_is_the_closed_form(order, sps):
    rng, n, esn0 = np.random.default_rng(3), 100_000, 5.0
    tones, grid = rng.integers(0, order, n, np.uint8), Grid(0, sps, 0.21)
    _, clean = modulate(tones, tone_cycles(order), grid)
    outputs = correlate(clean * 1j + noise(rng, len(clean), sps / esn0), tone_cycles(order), grid, n)
    errors = np.count_nonzero(np.abs(outputs).argmax(axis=1) != tones)
    # The symbol error rate of noncoherent orthogonal signalling.
    rate = sum(
        (-1) ** (i + 1) * math.comb(order - 1, i) / (i + 1) * math.exp(-esn0 * i / (i + 1)) for i in range(1, order)
    )
    assert abs(errors - n * rate) < 4 * math.sqrt(n * rate)


@pytest.mark.skipif(not shutil.which("fsk_mod") and not os.getenv("CI"), reason="needs fsk_mod: install codec2")
@pytest.mark.parametrize("order", [2, 4])
def test_demodulates_codec2(order, tmp_path):
    width = order // 2
    bits = np.random.default_rng(4).integers(0, 2, 1000 * width, np.uint8)
    bits.tofile(tmp_path / "in.bits")
    command = ["fsk_mod", "-c", "-a", "16000", str(order), "8000", "500", "500", "500", "in.bits", "out.cs16"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    samples = np.fromfile(tmp_path / "out.cs16", "<i2").astype(np.float32).view(np.complex64)
    magnitudes = np.abs(correlate(samples, np.arange(1, order + 1), Grid(0, 16), 1000))
    assert np.array_equal(magnitudes.argmax(axis=1), bits.reshape(-1, width) @ (1 << np.arange(width)[::-1]))
    assert np.sort(magnitudes)[:, -2].max() < 1e-3 * magnitudes.max()  # its tones are orthogonal to ours


def test_ramps_leave_the_symbols_alone_and_keep_the_edges_out_of_other_channels():
    cycles, grid, tones = tone_cycles(4), Grid(500.3, 32.01, 0.37), np.full(64, 2, np.uint8)
    (first, plain), (early, ramped) = modulate(tones, cycles, grid), modulate_ramped(tones, cycles, grid, 2)
    assert ramped[first - early :][: len(plain)] == pytest.approx(plain, abs=1e-4)
    assert np.abs(ramped[[0, 32, -33, -1]]) == pytest.approx([0, 0.5, 0.5, 0], abs=0.02)
    # A switched tone's spectrum falls as 1/f, and one with raised-cosine edges of length R as 1/(f·(2fR)²).
    far = np.abs(np.fft.fftfreq(8192) * 32.01 - 1.37) > 3
    switched, smooth = (np.abs(np.fft.fft(x, 8192))[far].max() for x in (plain, ramped))
    assert smooth / switched < 1.2 / ((2 * 3 * 2) ** 2 - 1)
