import dataclasses

import numpy as np
import pytest

import ldpc

CODE = ldpc.load("qc1920-1/2")
PUNCTURED = dataclasses.replace(CODE, punctured=np.arange(5, 1920, 40))


@pytest.mark.parametrize("algorithm", ["sum-product", "min-sum"])
@pytest.mark.parametrize("code", [CODE, PUNCTURED])
def test_a_batch_gives_what_its_frames_give_alone(code, algorithm):
    rng = np.random.default_rng(1)
    messages = rng.integers(0, 2, (2, 3, code.k))
    words = ldpc.encode(code, messages)
    assert not (code.parity_check @ words.reshape(6, -1).T % 2).any()
    sigmas = np.array([0.1, 0.7, 1.5])[:, None]  # clean, decodable, and far beyond capacity
    received = 1 - 2.0 * words[..., code.sent] + sigmas * rng.standard_normal((2, 3, code.n_sent))
    llr = np.asfortranarray(2 * received / sigmas**2, np.float32)
    batch = ldpc.decode(code, llr, algorithm, 20)
    assert batch.converged.tolist() == (batch.bits == messages).all(axis=-1).tolist() == [[True, True, False]] * 2
    for frame in np.ndindex(2, 3):
        alone = ldpc.decode(code, llr[frame], algorithm, 20)
        assert (type(alone.iterations), type(alone.converged)) == (int, bool)
        assert alone.iterations == batch.iterations[frame] and np.array_equal(alone.bits, batch.bits[frame])


@pytest.mark.parametrize("batch", [(0,), (3, 0), (0, 2), (1,)])
def test_empty_batches_and_batches_of_one_keep_their_axes(batch):
    result = ldpc.decode(CODE, 1.0 - 2.0 * ldpc.encode(CODE, np.zeros((*batch, CODE.k))))
    assert (result.bits.shape, result.iterations.shape, result.converged.shape) == ((*batch, CODE.k), batch, batch)
    assert (result.bits.dtype, result.iterations.dtype, result.converged.dtype) == (np.uint8, np.int64, bool)


@pytest.mark.parametrize(
    ("llr", "message"),
    [
        (np.ones((CODE.n, 2)), r"\(1920,\), after any batch axes, got \(1920, 2\)"),
        (np.ones((0, 5)), "shape"),
        (1.0, "shape"),
        (np.ones((0, CODE.n), np.uint8), "signed"),
        ([np.ones(CODE.n), np.r_[1, np.nan, np.ones(CODE.n - 2)]], r"frame \[1\]: llr has NaN, first at bit 1"),
    ],
)
def test_a_wrong_batch_is_refused(llr, message):
    with pytest.raises(ValueError, match=message):
        ldpc.decode(CODE, llr)


@pytest.mark.parametrize("function", [ldpc.encode, ldpc.decode])
def test_a_name_is_not_taken_for_a_code(function):
    with pytest.raises(ValueError, match=r"ldpc\.load"):
        function("qc1920-1/2", np.zeros(CODE.n))
