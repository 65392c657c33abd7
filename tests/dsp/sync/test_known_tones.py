import numpy as np
import pytest

from dsp.sync.known_tones import turned_means
from dsp.sync.line import strongest_line
from dsp.sync.measure import measure_outputs
from dsp.waveform.fsk import Grid


def burst(rng, length, order, lines, noise):
    """Each line is (cycles per symbol, amplitude)."""
    tones = rng.permutation(np.arange(length) % order).astype(np.uint8)
    outputs = noise * (rng.standard_normal((length, order, 2)) @ [1, 1j]) / np.sqrt(2)
    for frequency, amplitude in lines:
        phases = frequency * np.arange(length) + rng.random(order)[tones]
        outputs[np.arange(length), tones] += amplitude * np.exp(2j * np.pi * phases)
    return outputs.astype(np.complex64), tones


@pytest.mark.parametrize("order", [2, 4, 16])
def test_the_line_is_the_highest_of_the_whole_spectrum_wherever_it_and_its_rivals_lie(order):
    rng, length = np.random.default_rng(order), 340
    frequencies = np.arange(-4096, 4096) / 8192
    transform = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(length)))
    near = [[(frequency, 1)] for frequency in np.linspace(-4, 4, 17) / length]
    for lines in [*near, [(0.31, 1)], [(0, 0.8), (-0.2, 1)], [(0, 0.7), (2 / length, 1)], [(0, 1), (0.1, 0.5)]]:
        (outputs, tones), weights = burst(rng, length, order, lines, 0.3), rng.uniform(0.5, 1, length)
        sent = np.arange(order) == tones[:, None]
        powers = np.abs(transform @ (outputs * sent * weights[:, None])) ** 2 @ (1 / (weights @ sent)) / weights.sum()
        frequency, power = strongest_line(outputs, tones, weights)
        assert frequency == pytest.approx(frequencies[powers.argmax()], abs=0.05 / length)
        assert power == pytest.approx(powers.max(), rel=0.02)  # a parabola through thirds of a lobe is 1% out


def test_means_are_those_of_the_outputs_turned_back():
    rng = np.random.default_rng(1)
    (outputs, tones), weights = burst(rng, 1000, 4, [(0.013, 1)], 1), rng.random(1000)
    turned, sent = outputs * np.exp(-2j * np.pi * 0.013 * np.arange(1000))[:, None], np.arange(4) == tones[:, None]
    expected = [np.average(turned, axis=0, weights=weights[:, None] * part) for part in (sent, ~sent)]
    assert turned_means(outputs, tones, weights, 0.013) == pytest.approx(np.array(expected), abs=1e-6)


@pytest.mark.parametrize("length", [16, 31, 48])
def test_a_burst_shorter_than_a_stretch_is_measured(length):
    found = measure_outputs(Grid(0, 1), *burst(np.random.default_rng(length), length, 4, [(0, 1)], 0.1))
    assert found.signal_power == pytest.approx(1, abs=4 * np.sqrt(2 * 0.01 / length))
    assert found.noise_power == pytest.approx(0.01, rel=4 / np.sqrt(3 * length))


def test_tones_that_do_not_fit_the_outputs_are_refused():
    outputs, tones = burst(np.random.default_rng(2), 48, 4, [(0, 1)], 0.1)
    with pytest.raises(ValueError, match="each below 4"):
        measure_outputs(Grid(0, 1), outputs, tones + 1)
    with pytest.raises(ValueError, match="one row for each"):
        measure_outputs(Grid(0, 1), outputs[:-1], tones)
