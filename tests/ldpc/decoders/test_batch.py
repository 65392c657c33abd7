"""A batch in lanes against the same frames one at a time, which the other tests hold to the equations."""

import numpy as np
import pytest

import ldpc
from dsp.channel.ideal import transmit
from dsp.detection import CodedModulation, PairReceiver
from ldpc.families.random_codes import random_code
from tests.ldpc import standards

CODES = {
    "scattered": lambda: random_code("scattered", 600, {3: 260, 9: 40}),
    "circulants": lambda: ldpc.load("qc1920-1/2"),
    "found circulants": lambda: ldpc.load(standards.wifi_1944("1/2")),
    "two in a block": lambda: ldpc.load("dvbs2-short-8/9"),
    "a bit in no check": lambda: ldpc.load([[0, 1, 1, 0, 1, 0, 0], [0, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]]),
}


def frames(code, count):
    """From hopeless to noiseless, and one of silence, so that lanes end at all times."""
    rng = np.random.default_rng(count)
    variances = 1 / (2 * code.rate * 10 ** (rng.choice([0, 1.5, 2, 3, 5, 20], (count, 1)) / 10))
    signs = 1 - 2.0 * code.encode(rng.integers(0, 2, (count, code.k), np.uint8))
    llr = 2 * (signs + rng.standard_normal(signs.shape) * variances**0.5) / variances
    llr[1] = 0
    return llr.astype(np.float32)


@pytest.mark.parametrize("algorithm", ["min-sum", "sum-product"])
@pytest.mark.parametrize("name", CODES)
@pytest.mark.parametrize("least_frames", [0, 5])
def test_a_frames_result_is_that_of_the_frame_alone(name, algorithm, least_frames):
    code = CODES[name]()
    llr, decoder = frames(code, 150 if code.n < 2000 else 12), ldpc.make_decoder(code, algorithm)
    decoder.batch.least_frames = least_frames
    bits, iterations, converged = decoder.batch.decode(map(decoder.start_from, llr), len(llr), 12)
    alone = [ldpc.decode(code, frame, algorithm, 12) for frame in llr]
    assert decoder.batch._lanes.exact or name in ("circulants", "two in a block")  # which then go one by one
    assert np.array_equal(bits, [result.bits for result in alone])
    assert iterations.tolist() == [result.iterations for result in alone]
    assert converged.tolist() == [result.converged for result in alone]
    assert converged.any() and not converged[1]


@pytest.mark.parametrize(
    ("name", "count", "in_lanes"),
    [("paper-lnc-2/3", 64, True), ("paper-lnc-2/3", 4, False), ("dvbs2-short-3/5", 64, False)],
)
def test_lanes_are_used_only_for_many_frames_of_a_scattered_code(name, count, in_lanes):
    code = ldpc.load(name)
    decoder = ldpc.make_decoder(code, "min-sum")
    decoder.batch.decode(map(decoder.start_from, frames(code, count)), count, 1)
    assert ("_lanes" in vars(decoder.batch)) == in_lanes


def test_a_refused_frame_leaves_nothing_behind_in_the_lanes():
    code = CODES["scattered"]()
    llr = frames(code, 100)
    expected, spoilt = ldpc.decode(code, llr, "min-sum"), llr.copy()
    spoilt[90, 3] = np.nan
    with pytest.raises(ValueError, match=r"frame \[90\]"):
        ldpc.decode(code, spoilt, "min-sum")
    assert np.array_equal(ldpc.decode(code, llr[::-1], "min-sum").bits, expected.bits[::-1])


@pytest.mark.parametrize(("order", "feedback"), [(2, True), (4, False), (4, True)])
def test_a_receivers_batch_gives_each_frames_own_result(order, feedback):
    modulation, rng = CodedModulation(CODES["scattered"](), order), np.random.default_rng(1)
    receiver = PairReceiver(modulation, "exact", "min-sum", 20, feedback)
    sent = [modulation.encode(rng.integers(0, 2, (2, 300), np.uint8)) for _ in range(70)]
    heard = [transmit(tones, order, np.full(2, 7.5), "awgn", rng) for tones in sent]
    given = [(each.observations, each.state("partial")) for each in heard]
    together, alone = receiver.decode_all(given, len(given)), [receiver.decode(*frame) for frame in given]
    assert np.array_equal(together.bits, [result.bits for result in alone])
    assert together.iterations.tolist() == [result.iterations for result in alone]
