"""The interleaver and the mapping, which are part of the waveform."""

import numpy as np
import pytest

import ldpc
from dsp.detection import CodedModulation
from dsp.detection.modulation import interleaver
from ldpc.encoders.accumulator import accumulator_code


def splitmix64(count):
    state = 0
    for _ in range(count):
        state = (state + 0x9E3779B97F4A7C15) % 2**64
        z = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        yield z ^ z >> 31


def test_interleaver_sorts_by_splitmix64():
    keys = list(splitmix64(16200))
    assert keys[:2] == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]  # The generator's known outputs for seed 0.
    assert interleaver(16200).tolist() == sorted(range(16200), key=keys.__getitem__)


@pytest.mark.parametrize("order", [2, 4, 8, 16])
def test_tones_spell_the_interleaved_codeword_then_zeros(order):
    code = accumulator_code("odd", 35, 21, 7, [(0, 0, 1), (1, 1, 2), (0, 2, 3)])
    modulation = CodedModulation(code, order)
    message = np.random.default_rng(0).integers(0, 2, code.k, np.uint8)
    tones = modulation.encode(message)
    assert tones.shape == (modulation.n_symbols,) and tones.dtype == np.uint8
    width = modulation.bits_per_symbol
    expected = "".join(map(str, code.encode(message)[interleaver(35)])) + "0" * (-35 % width)
    assert "".join(f"{tone:0{width}b}" for tone in tones) == expected


def test_xor_of_tones_carries_xor_of_messages():
    modulation = CodedModulation(ldpc.load("dvbs2-short-3/5"), 8)
    messages = np.random.default_rng(1).integers(0, 2, (2, 9720), np.uint8)
    first, second = modulation.encode(messages)
    assert np.array_equal(first ^ second, modulation.encode(messages[0] ^ messages[1]))


def test_unsupported_order_is_refused():
    with pytest.raises(ValueError, match="2, 4, 8, 16, got 6"):
        CodedModulation(ldpc.load("dvbs2-short-3/5"), 6)
