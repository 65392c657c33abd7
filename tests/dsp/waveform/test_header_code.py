import itertools

import numpy as np
import pytest

import ldpc
from dsp.channel.ideal import transmit
from dsp.detection import CodedModulation, SingleReceiver
from dsp.waveform.header_code import decode_header, encode_header
from dsp.waveform.slot import DOWNLINK_HEADER_BITS, SlotLayout


def test_binary_code_has_its_published_free_distance():
    # The rate-1/3 code (557, 663, 711) of constraint length 9 has free distance 18.
    zero = encode_header(np.zeros(10, np.uint8), 2, 3)
    words = [np.array(bits, np.uint8) for bits in itertools.product((0, 1), repeat=10) if any(bits)]
    assert min(np.count_nonzero(encode_header(bits, 2, 3) != zero) for bits in words) == 18


@pytest.mark.parametrize("order", [2, 4, 16])
def test_decoder_finds_the_best_word_that_a_full_search_finds(order):
    rng = np.random.default_rng(order)
    words = np.array(list(itertools.product((0, 1), repeat=7)), np.uint8)
    tones = np.array([encode_header(bits, order, 2) for bits in words])
    for _ in range(10):
        outputs = rng.random((tones.shape[1], order)).astype(np.complex64)
        best = np.abs(outputs)[np.arange(tones.shape[1]), tones].sum(axis=1).argmax()
        assert np.array_equal(decode_header(outputs, 2), words[best])


@pytest.mark.parametrize(
    ("code", "order", "channel", "esn0_db"),
    [
        ("dvbs2-short-3/5", 4, "awgn", 4.7),
        ("dvbs2-short-3/5", 4, "rayleigh", 6.5),
        ("dvbs2-short-1/4", 2, "awgn", 0.8),
        ("dvbs2-short-1/4", 16, "rayleigh", 2.8),
        ("dvbs2-short-8/9", 8, "awgn", 7.5),
    ],
)
def test_headers_survive_where_even_a_lone_payload_does_not(code, order, channel, esn0_db):
    rng, modulation = np.random.default_rng(5), CodedModulation(ldpc.load(code), order)
    heard = transmit(modulation.encode(rng.integers(0, 2, modulation.code.k, np.uint8)), order, esn0_db, channel, rng)
    assert not SingleReceiver(modulation).decode(heard.observations, heard.state("partial")).converged

    spread, lost = SlotLayout(modulation.n_symbols, modulation.code.k).spread, 0
    for bits in rng.integers(0, 2, (200, DOWNLINK_HEADER_BITS), np.uint8):
        outputs = transmit(encode_header(bits, order, spread), order, esn0_db, channel, rng).observations
        lost += not np.array_equal(decode_header(outputs, spread), bits)
    assert lost <= 2
