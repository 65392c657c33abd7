"""EXIT analysis, density evolution, construction, and the named codes."""

import hashlib
import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import ldpc
from dsp.analysis.demapper_model import DemapperModel
from dsp.analysis.information import Stage
from ldpc.design import exit, programme
from ldpc.design.construction import deal, lift
from ldpc.design.ensemble import Ensemble
from ldpc.design.evolution import evolve
from ldpc.families import paper
from ldpc.formats.code_file import format_code_file, parse_code_file
from tests.ldpc.reference import four_cycles

CELLS = paper.table(paper.TABLE_2)
DIGESTS = json.loads((Path(__file__).parents[2] / "data" / "code_digests.json").read_text())
DVB = Ensemble(16200, {3: 6480, 12: 3240})


def erasures(share, samples=60_000):
    return lambda _priors: np.where(np.arange(samples) < share * samples, 0, -16).astype(np.float32)[None]


def test_j_is_the_capacity_of_bpsk():
    # Rate 1/2 needs Eb/N0 = 0.187 dB, and an LLR then has variance 8 Es/N0.
    sigma = np.sqrt(4 * 10**0.0187)
    assert exit.information(sigma) == pytest.approx(0.5, abs=2e-4)
    assert exit.deviation(0.5) == pytest.approx(sigma, abs=1e-3)


def test_density_evolution_follows_the_closed_form_for_erasures():
    trajectory = evolve(DVB, erasures(0.2), (1, 60_000), np.random.default_rng(0), [2, 7])
    parity = message = 0.2
    for step in range(3):
        to_parity, to_message = 1 - (1 - parity) * (1 - message) ** 9, 1 - (1 - parity) ** 2 * (1 - message) ** 8
        by_degree = 0.2 * to_message ** (np.array(trajectory.degrees) - 1)
        assert trajectory.edge[step] == pytest.approx(by_degree, abs=0.012)
        parity, message = 0.2 * to_parity, by_degree @ [0, 1 / 3, 0, 2 / 3]


def test_programming_widens_the_tunnel_and_keeps_the_size():
    channel, start = erasures(0.36), Ensemble(16200, {6: 9720})
    before = evolve(start, channel, (1, 60_000), np.random.default_rng(1), programme.DEGREES[:12])
    better = programme.improve(start, before, 180, 0)
    assert better.k == 9720 and 2 not in better.message_degrees and better.edges == pytest.approx(start.edges, rel=0.01)
    assert (
        programme.margin(evolve(better, channel, (1, 60_000), np.random.default_rng(1)))
        > programme.margin(before) + 0.02
    )


@pytest.mark.parametrize("link", ["exact", "lnc"])
def test_the_area_under_a_demappers_curve_is_the_achievable_rate(link):
    stage = Stage(8, "rayleigh", symbols=100_000)
    curve = DemapperModel(stage, link, 10.0, 300_000).exit_curve()
    rate = stage.rate("broadcast" if link == "lnc" else link, 10.0)
    assert np.trapezoid(curve, exit.PRIORS) == pytest.approx(rate, abs=0.01) and curve[-1] > curve[0] + 0.05


def test_the_papers_search_covers_its_table_and_ranks_its_choice_above_the_standard():
    row = next(row for row in CELLS if paper.code_name("paper", row) == "paper-none-m8-3/5")
    published = Ensemble.of(ldpc.load("paper-none-m8-3/5"))
    assert published in exit.three_degree_ensembles(16200, 9720, 11)
    levels_db = np.arange(9.0, 13)
    curves = np.array([DemapperModel(Stage(8, "rayleigh", "none"), "paper", x + 2.553).exit_curve() for x in levels_db])
    ours, standard = (exit.threshold_db(ensemble, levels_db, curves) for ensemble in (published, DVB))
    assert row["limit_db"] < ours < row["optimised_db"] and ours + 0.5 < standard < row["standard_db"]


@pytest.mark.parametrize("row", CELLS, ids=lambda row: paper.code_name("", row))
def test_named_codes_have_the_papers_sizes_and_never_change(row):
    theirs, ours = (ldpc.load(paper.code_name(family, row)) for family in ("paper", "opt"))
    assert {str(degree): bits for degree, bits in Ensemble.of(theirs).variable_degrees.items()} == row[
        "variable_degrees"
    ]
    assert set(theirs.parity_check.sum(axis=1)[1:]) == {row["check_degree"]}
    assert ours.graph.lanes == 180 and four_cycles(ours) == 0
    for code in (theirs, ours):
        assert (code.n, code.k) == (16200, 16200 * Fraction(row["rate"]))
        word = code.encode(np.arange(code.k) ** 2 % 7 % 2)
        assert not (code.parity_check @ word % 2).any()
        assert hashlib.sha256(word.tobytes()).hexdigest()[:16] == DIGESTS[code.name]


def test_a_code_file_keeps_the_matrix_and_names_its_faults():
    circulants = lift(deal(Ensemble(1200, {3: 600}), 20, 1), 20, 1)
    text = format_code_file(1200, 600, 20, circulants, {})
    made = ldpc.accumulator_code("made", 1200, 600, 20, circulants)
    assert (parse_code_file(text, "x").parity_check != made.parity_check).nnz == 0
    for old, new, cause in (
        ('"version": 1', '"version": 2', "upgrade"),
        ('"lanes": 20', '"lanes": 7', "divide"),
        ("]\n}", "", "no pnc-code"),
    ):
        with pytest.raises(ldpc.CodeError, match=cause):
            parse_code_file(text.replace(old, new), "x")
