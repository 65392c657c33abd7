import numpy as np
import pytest

from dsp.frontend.interference import cut_carriers, find_carriers
from dsp.waveform.fsk import Grid, modulate, tone_cycles

SPS = 32


def link_samples(rng, order, symbols, esn0_db, splits=(0.005, -0.005)):
    samples = rng.standard_normal((symbols * SPS, 2)) @ [1, 1j] * np.sqrt(SPS / 10 ** (esn0_db / 10) / 2)
    for split in splits:
        samples += modulate(rng.integers(0, order, symbols, np.uint8), tone_cycles(order), Grid(0, SPS, split))[1]
    return samples.astype(np.complex64)


def carrier(length, frequency_tones, level_db):
    return (10 ** (level_db / 20) * np.exp(2j * np.pi * frequency_tones / SPS * np.arange(length))).astype(np.complex64)


@pytest.mark.parametrize("order", [2, 4, 8, 16])
def test_the_links_own_lines_and_noise_are_no_carriers(order):
    rng = np.random.default_rng(order)
    for splits in ((), (0.3,), (0.005, -0.005), (0.0, 0.0)):
        for esn0_db in (0, 15, 60):
            for symbols in (700, 4000):
                assert find_carriers(link_samples(rng, order, symbols, esn0_db, splits), SPS, order) == []


@pytest.mark.parametrize("frequency_tones", [-2.0, 0.32, 1.005, 1.5, 4.8123, -15.2])
@pytest.mark.parametrize("level_db", [3, 10, 30])
def test_a_carrier_is_measured_and_cut_at_any_frequency(frequency_tones, level_db):
    clean = link_samples(np.random.default_rng(1), 4, 3000, 15)
    heard = clean + carrier(len(clean), frequency_tones, level_db)
    (found,) = find_carriers(heard, SPS, 4)
    assert found.frequency_tones == pytest.approx(frequency_tones, abs=0.002)
    assert 10 * np.log10(found.power) == pytest.approx(level_db, abs=1.5)  # a tone's own line may add to it
    error = (cut_carriers(heard, SPS, [found]) - clean)[128 * SPS : -128 * SPS]
    # On a tone the notch takes both terminals' lines, of 1/16 each, and a few percent of the spectrum around.
    assert np.mean(np.abs(error) ** 2) < (0.16 if abs(frequency_tones) in (2.0, 1.005) else 0.03)


def test_several_carriers_and_a_narrow_signal_are_all_found():
    rng = np.random.default_rng(2)
    heard = link_samples(rng, 4, 4000, 15)
    spectrum = np.fft.fft(rng.standard_normal((len(heard), 2)) @ [1, 1j])
    narrow = np.fft.ifft(spectrum * (np.abs(np.fft.fftfreq(len(heard)) * SPS + 1.4) < 0.08))
    heard += carrier(len(heard), 0.7, 20) + carrier(len(heard), 2.4, 6) + np.sqrt(10) * narrow / narrow.std()
    assert [round(found.frequency_tones, 1) for found in find_carriers(heard, SPS, 4)] == [0.7, -1.4, 2.4]
