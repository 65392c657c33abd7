"""Whole receivers on the ideal channel."""

import math

import numpy as np
import pytest

import ldpc
from dsp.channel.ideal import transmit
from dsp.detection import ChannelState, CodedModulation, PairReceiver, SingleReceiver
from dsp.waveform.snr import esn0_db
from ldpc.encoders.accumulator import accumulator_code

CODE = ldpc.load("dvbs2-short-3/5")


def frames(receiver, levels_db, channel, csi, count):
    """Yields each frame's result, its XOR message and its XOR tones."""
    modulation, rng = receiver.modulation, np.random.default_rng(0)
    for _ in range(count):
        messages = rng.integers(0, 2, (len(levels_db), modulation.code.k), np.uint8)
        tones = modulation.encode(messages)
        heard = transmit(tones, modulation.order, levels_db, channel, rng)
        result = receiver.decode(heard.observations, heard.state(csi))
        yield result, np.bitwise_xor.reduce(messages), np.bitwise_xor.reduce(tones)


def failures(receiver, *setting):
    outcomes = frames(receiver, *setting)
    return sum(not (result.converged and np.array_equal(result.bits, xor)) for result, xor, _ in outcomes)


# Good points are where an independent float64 simulator lost at most 3 frames of 600, so 3 losses in 30 have
# probability 5e-4. The other points are below the receiver's information limit, or in the first case where
# that simulator decoded nothing.
@pytest.mark.parametrize(
    ("order", "channel", "csi", "good_db", "hopeless_db"),
    [
        (4, "rayleigh", "none", 13.9, 12.0),
        (2, "rayleigh", "partial", 17.8, 15.9),
        (4, "rayleigh", "partial", 13.8, 11.4),
        (8, "rayleigh", "partial", 11.6, 9.1),
    ],
)
def test_relay_thresholds(order, channel, csi, good_db, hopeless_db):
    receiver = PairReceiver(CodedModulation(CODE, order))
    assert failures(receiver, [esn0_db(good_db, CODE.rate, order)] * 2, channel, csi, 30) <= 2
    assert failures(receiver, [esn0_db(hopeless_db, CODE.rate, order)] * 2, channel, csi, 5) == 5


def test_feedback_decodes_what_one_demapper_pass_cannot():
    modulation = CodedModulation(CODE, 8)
    setting = ([esn0_db(5.6, CODE.rate, 8)] * 2, "awgn", "partial", 20)  # The paper's threshold is 5.53 dB.
    lost, lost_without = (failures(PairReceiver(modulation, feedback=on), *setting) for on in (True, False))
    # Were feedback useless, a lead of 10 on the same 20 frames would have probability 0.02 at most.
    assert lost <= 2 and lost_without >= lost + 10


@pytest.mark.parametrize("csi", ["none", "partial", "full"])
@pytest.mark.parametrize("order", [2, 4, 8, 16])
def test_strong_signals_decode_at_every_order(order, csi):
    modulation = CodedModulation(CODE, order)
    for level_db in (25, 60):
        assert failures(PairReceiver(modulation), [level_db, level_db - 3], "rayleigh", csi, 1) == 0
        assert failures(SingleReceiver(modulation), [level_db], "rayleigh", csi, 1) == 0


@pytest.mark.parametrize("order", [2, 4, 8, 16])
@pytest.mark.parametrize(("channel", "csi", "level_db"), [("awgn", "partial", 8), ("rayleigh", "none", 13)])
def test_raw_symbol_errors_match_noncoherent_fsk_and_are_corrected(order, channel, csi, level_db):
    snr = 10 ** (level_db / 10)
    theory = sum(
        (-1) ** (m + 1)
        * math.comb(order - 1, m)
        * (math.exp(-m * snr / (m + 1)) / (m + 1) if channel == "awgn" else 1 / (1 + m + m * snr))
        for m in range(1, order)
    )
    receiver, errors = SingleReceiver(CodedModulation(CODE, order)), 0
    for result, message, tones in frames(receiver, [level_db], channel, csi, 8):
        assert np.array_equal(result.bits, message)
        errors += np.count_nonzero(result.raw_symbols != tones)
    expected = theory * 8 * receiver.modulation.n_symbols
    assert abs(errors - expected) < 4 * math.sqrt(expected)


def test_padding_is_known_to_be_zero():
    # The last symbol has one real bit, then three zeros. Tone 1 is likelier than 8, but cannot be sent.
    code = accumulator_code("repetition", 5, 1, 1, [(0, 0, 0)])
    likelihoods = np.ones((16, 2))
    likelihoods[[1, 8], 1] = 1000, 100
    receiver = PairReceiver(CodedModulation(code, 16), kind=lambda observations, state: likelihoods)
    result = receiver.decode(np.zeros((2, 16), np.complex64), ChannelState("none", 1.0, (1.0, 1.0)))
    assert result.converged and result.bits.tolist() == [1]


def test_a_silent_terminal_leaves_the_xor_unknown():
    receiver = PairReceiver(CodedModulation(CODE, 4), max_iterations=7)
    ((result, _, _),) = frames(receiver, [20, -np.inf], "awgn", "partial", 1)
    assert (result.converged, result.iterations) == (False, 7)


def test_a_failed_frame_leaves_nothing_behind():
    receiver = PairReceiver(CodedModulation(CODE, 4), max_iterations=10)
    first, again = (next(frames(receiver, [12, 12], "rayleigh", "none", 1))[0] for _ in range(2))
    assert not first.converged and np.array_equal(first.bits, again.bits)


def test_bad_input_is_explained():
    modulation = CodedModulation(CODE, 4)
    with pytest.raises(ValueError, match=r"'best'.*paper"):
        PairReceiver(modulation, kind="best")
    with pytest.raises(ValueError, match=r"'viterbi'.*sum-product"):
        SingleReceiver(modulation, decoder="viterbi")
    with pytest.raises(ValueError, match="max_iterations"):
        SingleReceiver(modulation, max_iterations=0)
    with pytest.raises(ValueError, match=r"\(8100, 4\), got \(4, 8100\)"):
        SingleReceiver(modulation).decode(np.zeros((4, 8100)), ChannelState("none", 1.0, (1.0,)))
