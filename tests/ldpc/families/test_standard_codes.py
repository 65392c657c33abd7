"""Matrices from elsewhere: their encoders, their circulants, their puncturing, and their published error rates."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import ldpc
from dsp.channel.ideal import transmit
from dsp.detection import CodedModulation, PairReceiver
from dsp.trials import Trial
from ldpc.decoders.circulants import find_circulants
from ldpc.decoders.schedule import plan
from ldpc.formats import read
from ldpc.formats.source import Source
from tests.ldpc.reference import bpsk_frame, random_code
from tests.ldpc.standards import alist_text, ccsds_128_64, lift, nr_shaped_base, qc_text, wifi_648_540, wimax_base


def from_text(text):
    return read(Source("file", text.encode()))


@pytest.mark.parametrize(
    ("matrix", "sizes", "iterations", "ebn0_db", "fer"),
    [
        (lift(wimax_base(24), 24), (576, 288), 100, 1.5, 0.105),
        (lift(wimax_base(24), 24), (576, 288), 100, 2.0, 0.0116),
        (ccsds_128_64(), (128, 64), 50, 3.0, 0.050),
        (wifi_648_540(), (648, 540), 10, 3.5, 0.086),
    ],
    ids=["WiMAX 1.5 dB", "WiMAX 2 dB", "CCSDS", "Wi-Fi"],
)
def test_error_rates_are_those_that_aff3ct_publishes(matrix, sizes, iterations, ebn0_db, fer):
    """BPSK in AWGN, layered sum-product. Its points and ours each count about 100 lost frames."""
    code, rng = ldpc.load(matrix), np.random.default_rng(1)
    assert (code.n, code.k) == sizes
    frames = (bpsk_frame(code, ebn0_db, rng) for _ in range(round(100 / fer)))
    lost = sum((ldpc.decode(code, llr, max_iterations=iterations).bits != message).any() for message, llr in frames)
    assert abs(np.log(lost / 100)) < 3.3 * np.sqrt(2 / 100)


def test_source_columns_say_where_bits_went():
    matrix = np.array([[1, 0, 0, 1, 1, 0, 1], [0, 1, 0, 1, 1, 1, 0], [0, 0, 1, 1, 0, 1, 1]])  # columns 4 + 5 = 6
    code = from_text(alist_text(matrix))
    assert code.source_columns.tolist() == [0, 1, 2, 4, 3, 5, 6]
    words = code.encode(list(itertools.product((0, 1), repeat=4)))
    assert (matrix @ words.T % 2).any() and not (matrix[:, code.source_columns] @ words.T % 2).any()
    for name in ("dvbs2-short-1/2", "paper-lnc-2/3"):
        assert np.array_equal(ldpc.load(name).source_columns, np.arange(ldpc.load(name).n))


def last_independent_columns(matrix):
    """The rule that stored recordings rest on: from the last column back, each that adds to the rank is parity."""
    basis, chosen = [], []
    for column in reversed(range(matrix.shape[1])):
        vector = int("".join(map(str, matrix[:, column])), 2)
        for other in basis:
            vector = min(vector, vector ^ other)
        if vector:
            basis.append(vector)
            chosen.append(column)
    return chosen[::-1]


def test_parity_bits_are_the_last_columns_that_can_serve():
    rng = np.random.default_rng(2)
    for _ in range(200):
        m, n = rng.integers(2, 12), rng.integers(13, 90)
        matrix = (rng.random((m, n)) < rng.uniform(0.05, 0.5)).astype(int)
        side = rng.integers(1, m + 1)  # of a triangle at the right, which may have gaps
        matrix[:, -side:] = np.tril(matrix[:, -side:], side - m - 1) + np.eye(m, side, side - m) * rng.integers(2)
        matrix[0, 0] = 1
        matrix = rng.permutation(matrix)
        code, parity = ldpc.load(matrix), last_independent_columns(matrix)
        assert code.source_columns.tolist() == sorted(set(range(n)) - set(parity)) + parity
        assert not (matrix[:, code.source_columns] @ code.encode(rng.integers(0, 2, (8, code.k))).T % 2).any()


def test_the_size_of_5g_base_graph_1_at_its_widest():
    rng = np.random.default_rng(3)
    base, m, k = nr_shaped_base(384, rng), 17664, 8448
    columns = np.r_[np.arange(m) % k, (np.arange(m) + 1 + np.arange(m) // k) % k, k + np.arange(m)]
    plain = sparse.csr_array((np.ones(3 * m, np.uint8), (np.tile(np.arange(m), 3), columns)))
    for matrix, text in ((lift(base, 384), qc_text(base, 384)), (plain, alist_text(plain))):
        code = from_text(text)
        assert (code.n, code.k) == (26112, 8448)
        assert not (matrix @ code.encode(rng.integers(0, 2, k)) % 2).any()


def test_too_many_checks_to_eliminate_are_refused():
    ring = sparse.eye_array(20_000) + sparse.eye_array(20_000, k=1) + sparse.eye_array(20_000, k=-19_999)
    with pytest.raises(ldpc.CodeError, match="limit is 16384"):
        ldpc.load(sparse.hstack([ring, ring]))


def checks_of(graph):
    matrix = sparse.csr_array((np.ones(len(graph.edges()[0])), graph.edges())).sorted_indices()
    return sorted(row.tolist() for row in np.split(matrix.indices, matrix.indptr[1:-1]))


@pytest.mark.parametrize("layout", ["blocks", "reordered", "dealt", "accumulator"])
def test_circulants_are_found_and_decode(layout):
    rng, z = np.random.default_rng(4), 132
    base = wimax_base(z)
    matrix = lift(np.roll(base, 5, axis=1) if layout == "reordered" else base, z)
    if layout == "dealt":
        matrix = matrix[np.arange(12 * z).reshape(-1, z).T.ravel()][:, np.arange(24 * z).reshape(-1, z).T.ravel()]
    if layout == "accumulator":
        matrix = random_code(z, [3] * 8 + [8] * 4, 12, rng).parity_check
    code = from_text(alist_text(matrix))
    assert layout != "reordered" or (code.source_columns != np.arange(code.n)).any()
    found = find_circulants(code.graph, 32)
    assert found.lanes == z and checks_of(found) == checks_of(code.graph)
    assert plan(code.graph, 64).starts.ndim == 1  # whole vectors, and no gathering
    message, llr = bpsk_frame(code, 3.0, rng)
    for algorithm in ("sum-product", "min-sum"):
        assert np.array_equal(ldpc.decode(code, llr, algorithm).bits, message)


def test_a_random_matrix_has_no_circulants():
    graph = ldpc.load("paper-lnc-2/3").graph
    assert find_circulants(graph, 32) is graph


def punctured_code(z):
    """Rate 22/42, with the first two columns of message bits left out as in 5G NR."""
    return from_text(qc_text(nr_shaped_base(z, np.random.default_rng(5), 18), z, [0, 0] + [1] * 42))


def test_puncturing_follows_the_sources_columns_when_bits_are_reordered():
    code = from_text(qc_text(np.roll(wimax_base(24), 5, axis=1), 24, [1] * 11 + [0] + [1] * 12))
    assert sorted(code.source_columns[code.punctured]) == list(range(11 * 24, 12 * 24)) != code.punctured.tolist()
    assert (code.n, code.n_sent, code.rate) == (576, 552, 288 / 552)
    assert code.sha256 != replace(code, punctured=code.punctured[1:]).sha256


@pytest.mark.parametrize("algorithm", ["sum-product", "min-sum"])
def test_the_decoder_recovers_punctured_bits_and_is_told_nothing_of_them(algorithm):
    code = punctured_code(128)
    message, llr = bpsk_frame(code, 3.0, np.random.default_rng(6))
    llr[:256] = 99 * (2.0 * message[:256] - 1)
    whole, short = (ldpc.decode(code, values, algorithm) for values in (llr, llr[256:]))
    assert whole.converged and whole.iterations == short.iterations
    assert np.array_equal(whole.bits, message) and np.array_equal(short.bits, message)


@pytest.mark.parametrize(("order", "z"), [(2, 13), (8, 13), (16, 33)])
def test_each_sent_bit_is_in_one_symbol(order, z):
    modulation = CodedModulation(code := punctured_code(z), order)
    assert modulation.n_symbols == -(-42 * z // modulation.bits_per_symbol)
    assert sorted(modulation.bit_index[modulation.bit_index < code.n]) == list(range(2 * z, 44 * z))


@pytest.mark.parametrize("z", [24, 48])
@pytest.mark.parametrize(
    "options",
    [{"receiver": "joint"}, {"receiver": "paper"}, {"receiver": "exact", "decoder": "min-sum"}, {"scheme": "lnc"}],
    ids=str,
)
def test_sweeps_decode_a_punctured_code(z, options):
    trial = Trial(punctured_code(z), **options)
    assert not trial.run(13.0, range(5))[0].any() and trial.run(2.0, range(2))[0].all()


@pytest.mark.parametrize("joint", [False, True])
def test_symbol_priors_of_a_punctured_code_point_at_the_sent_tones(joint):
    modulation, rng = CodedModulation(punctured_code(48), 4), np.random.default_rng(7)
    tones = modulation.encode(rng.integers(0, 2, (2, modulation.code.k)))
    heard = transmit(tones, 4, np.array([12.0, 18.0]), "awgn", rng)
    receiver = PairReceiver(modulation, "joint" if joint else "exact")
    assert receiver.decode(heard.observations, heard.state("partial")).converged
    likeliest = receiver.symbol_priors(joint).reshape(-1, modulation.n_symbols).argmax(axis=0)
    assert np.mean((likeliest // 4 ^ likeliest % 4) == tones[0] ^ tones[1]) > 0.9
