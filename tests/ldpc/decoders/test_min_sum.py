"""The int8 decoder, against a plain integer version and against published thresholds."""

import os
import subprocess
import sys

import numpy as np
import pytest

import ldpc
from dsp.trials import Trial
from tests.ldpc.reference import bpsk_frame, check_groups, random_code


def box_plus(a, b):
    a, b = sorted((a, b))
    return max(a - max(3 - (b - a) // 4, 0) + max(3 - min(a + b, 127) // 4, 0), 0)


def slow_posteriors(code, llr, groups=None):
    """With inputs too weak to saturate."""
    posterior, messages, groups = np.rint(4 * llr).astype(int), {}, groups or check_groups(code, 64)
    while True:
        for group in groups:
            before = posterior.copy()
            for check in group:
                old = messages.get(check, 0)
                values = before[list(check)] - old
                least, second, third = sorted([*np.abs(values), 127, 127])[:3]
                to_least = box_plus(second, third)
                sizes = np.minimum(np.where(np.abs(values) > least, box_plus(least, to_least), to_least), 63)
                negative = values < 0
                messages[check] = np.where(negative ^ bool(negative.sum() % 2), -sizes, sizes)
                posterior[list(check)] += messages[check] - old
        yield posterior


def test_the_correction_is_within_half_an_llr_of_the_tanh_rule():
    for a in range(64):
        for b in range(64):
            assert abs(box_plus(a, b) - 8 * np.arctanh(np.tanh(a / 8) * np.tanh(b / 8))) < 2


@pytest.mark.parametrize("lanes", [9, 128, 129, 200, 360])
def test_iterations_match_the_plain_version_exactly(lanes):
    rng = np.random.default_rng(lanes)
    code = random_code(lanes, [3, 3, 3, 3, 4, 6], 4, rng)
    llr = (0.5 + 2 * rng.standard_normal(code.n)).astype(np.float32)
    decoder = ldpc.make_decoder(code, "min-sum")
    decoder.start_from(llr)
    for _, expected in zip(range(3), slow_posteriors(code, llr), strict=False):
        decoder.iterate()
        assert np.array_equal(decoder.posterior[decoder.slots], expected)


@pytest.mark.parametrize("lanes", [16, 27, 33, 63, 64, 65, 81, 96, 127])
def test_narrow_circulants_found_in_a_matrix_match_the_plain_version_exactly(lanes):
    rng = np.random.default_rng(lanes)
    built = random_code(lanes, [3, 3, 3, 3, 4, 6], 4, rng)
    layers = np.arange(4 * lanes).reshape(lanes, -1).T
    checks = [tuple(built.parity_check[[row]].indices.tolist()) for row in range(4 * lanes)]
    groups = [[checks[row] for row in layer[i : i + 64]] for layer in layers for i in range(0, lanes, 64)]
    llr = (0.5 + 2 * rng.standard_normal(built.n)).astype(np.float32)
    decoder = ldpc.make_decoder(ldpc.load(built.parity_check), "min-sum")
    decoder.start_from(llr)
    for _, expected in zip(range(3), slow_posteriors(built, llr, groups), strict=False):
        decoder.iterate()
        assert np.array_equal(decoder.posterior[decoder.slots], expected)


@pytest.mark.parametrize("name", [*ldpc.families.dvbs2.NAMES, "paper-lnc-2/3"])
def test_every_code_corrects_noise(name):
    message, llr = bpsk_frame(ldpc.load(name), 4.5, np.random.default_rng(2))
    result = ldpc.decode(ldpc.load(name), llr, "min-sum")
    assert result.converged and np.array_equal(result.bits, message)


def test_threshold():
    # Another int8 min-sum decoder reaches FER 1e-2 at 1.55 dB; 7 failures in 200 then have probability 0.004.
    code, rng = ldpc.load("dvbs2-short-3/5"), np.random.default_rng(3)
    frames = (bpsk_frame(code, 1.55, rng) for _ in range(200))
    assert sum((ldpc.decode(code, llr, "min-sum").bits != message).any() for message, llr in frames) <= 6


def test_extreme_inputs():
    code, rng = ldpc.load("dvbs2-short-3/5"), np.random.default_rng(4)
    message = rng.integers(0, 2, code.k, np.uint8)
    llr = (np.inf * (1 - 2.0 * code.encode(message))).astype(np.float32)
    llr[[*rng.choice(code.n - 1, 20, replace=False), -1]] *= -1
    result = ldpc.decode(code, llr, "min-sum")
    assert result.converged and np.array_equal(result.bits, message)
    assert not ldpc.decode(code, np.zeros(code.n), "min-sum").converged
    llr[77] = np.nan
    with pytest.raises(ValueError, match="NaN, first at bit 77"):
        ldpc.decode(code, llr, "min-sum")


def test_it_serves_the_relay_but_not_the_joint_receiver():
    code = ldpc.load("dvbs2-short-3/5")
    assert np.count_nonzero(Trial(code, receiver="exact", decoder="min-sum").run(6.95, range(20))[0]) <= 1
    with pytest.raises(ValueError, match="joint receiver has no min-sum"):
        Trial(code, decoder="min-sum").run(7, range(1))


def test_kernels_compile_and_agree_without_avx(tmp_path):
    program = (
        "import ldpc, numpy as np\n"
        "from tests.ldpc.reference import bpsk_frame\n"
        "code = ldpc.load('dvbs2-short-3/5')\n"
        "message, llr = bpsk_frame(code, 2, np.random.default_rng(0))\n"
        "print([bool((ldpc.decode(code, llr, name).bits == message).all()) for name in ('sum-product', 'min-sum')])"
    )
    plain = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    root = os.path.dirname(os.path.dirname(ldpc.__file__))  # noqa: PTH120
    assert subprocess.check_output([sys.executable, "-c", program], env=plain, cwd=root, text=True) == "[True, True]\n"


@pytest.mark.parametrize("name", ["qc1920-1/2", "qc1920-8/9"])
@pytest.mark.parametrize(("size", "share"), [(0.1, 1), (1e-30, 1), (0.1, 0.4), (0.01, 0.15)])
def test_right_signs_decode_however_small(name, size, share):
    code, rng = ldpc.load(name), np.random.default_rng(5)
    message = rng.integers(0, 2, code.k, np.uint8)
    llr = (1 - 2.0 * code.encode(message)) * np.where(rng.random(code.n) < share, size, 5)
    result = ldpc.decode(code, llr, "min-sum")
    assert (result.converged, result.iterations) == (True, 0) and np.array_equal(result.bits, message)


def test_small_llrs_fill_erasures_but_noise_is_no_codeword():
    code, rng = ldpc.load("qc1920-1/2"), np.random.default_rng(6)
    message = rng.integers(0, 2, code.k, np.uint8)
    result = ldpc.decode(code, (0.1 - 0.2 * code.encode(message)) * (rng.random(code.n) > 0.05), "min-sum")
    assert result.converged and np.array_equal(result.bits, message)
    assert not ldpc.decode(code, 0.05 * rng.standard_normal(code.n), "min-sum").converged
