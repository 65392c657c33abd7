"""The qc1920 codes, and the yardsticks that they are held to."""

import hashlib
import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binom, norm

import ldpc
from dsp.trials import Trial
from ldpc.catalogue import QC1920_NAMES
from ldpc.decoders.schedule import plan
from ldpc.design.bpsk import normal_approximation_db, simulate
from ldpc.kernels.simd import WIDTH
from tests.ldpc.reference import four_cycles
from tests.ldpc.standards import wifi_1944

DIGESTS = json.loads((Path(__file__).parents[2] / "data" / "code_digests.json").read_text())


@pytest.mark.parametrize("name", QC1920_NAMES)
def test_they_have_their_rates_and_no_4_cycle_and_never_change(name):
    code = ldpc.load(name)
    rate = Fraction(name.removeprefix("qc1920-").replace("8/9", "53/60"))
    assert (code.n, code.n_sent, code.k) == (1920, 1920, 1920 * rate) and four_cycles(code) == 0
    assert code.graph.lanes == 32 and plan(code.graph, WIDTH).starts.ndim == 1  # whole vectors, with no gathering
    word = code.encode(np.arange(code.k) ** 2 % 7 % 2)
    assert not (code.parity_check @ word % 2).any()
    assert hashlib.sha256(word.tobytes()).hexdigest()[:16] == DIGESTS[name]


@pytest.mark.parametrize("name", QC1920_NAMES)
def test_they_decode_within_1_db_of_the_normal_approximation(name):
    code = ldpc.load(name)
    # At FER 1e-2, 400 frames lose 4, and more than 10 three times in 1,000.
    assert simulate(code, normal_approximation_db(code.n, code.k, 1e-2) + 1, 400, seed=3).lost <= 10


@pytest.mark.parametrize(("rate", "ebn0_db"), [("1/2", 1.0), ("2/3", 1.8), ("3/4", 2.35), ("5/6", 3.05)])
def test_they_are_within_0_15_db_of_802_11n(rate, ebn0_db):
    wifi = ldpc.load(wifi_1944(rate))
    assert (wifi.n, wifi.k) == (1944, 1944 * Fraction(rate))
    theirs = simulate(wifi, ebn0_db, 500, seed=3).lost
    assert 50 < theirs < 250 and simulate(ldpc.load(f"qc1920-{rate}"), ebn0_db + 0.15, 500, seed=3).lost < theirs


@pytest.mark.parametrize("name", QC1920_NAMES)
def test_the_joint_receiver_corrects_frames_with_them(name):
    errors, iterations = Trial(ldpc.load(name), csi="full").run(9.0, range(10))
    assert not errors.any() and iterations.any()


@pytest.mark.parametrize(("rate", "limit_db"), [(1 / 4, -0.794), (1 / 2, 0.187), (3 / 4, 1.626)])
def test_the_normal_approximation_of_a_long_code_is_the_capacity_of_bpsk(rate, limit_db):
    assert normal_approximation_db(10**12, round(rate * 10**12), 1e-2) == pytest.approx(limit_db, abs=0.002)


def test_the_normal_approximation_at_a_low_rate_is_the_closed_form_for_gaussian_inputs():
    n, k = 20_000, 200  # BPSK loses nothing at so low an SNR
    snr = 2 * k / n * 10 ** (normal_approximation_db(n, k, 1e-3) / 10)
    dispersion = snr * (snr + 2) / (2 * (snr + 1) ** 2) * np.log2(np.e) ** 2
    bits = n * np.log2(1 + snr) / 2 - np.sqrt(n * dispersion) * norm.isf(1e-3) + np.log2(n) / 2
    assert bits == pytest.approx(k, abs=0.1)


def test_a_repetition_code_ends_on_the_wrong_codeword_as_often_as_uncoded_bpsk_errs():
    lost, wrong_codewords = simulate(ldpc.load([[1, 1]]), 0.0, 4100, seed=3)
    low, high = binom.interval(0.999, 4100, norm.sf(np.sqrt(2)))
    assert low <= lost <= high and wrong_codewords == lost
