"""Code files in the commands and on the live link."""

import numpy as np
import pytest

from nodes.protocol.link import Link
from nodes.runtime.simulation import Simulation
from nodes.transport.traffic import Traffic
from testbed.config import Override, load_config
from tests.ldpc.standards import nr_shaped_base, qc_text, wimax_base


def settings_with(tmp_path, sent, *assignments):
    path = tmp_path / "nr.qc"
    path.write_text(qc_text(nr_shaped_base(48, np.random.default_rng(5), 18), 48, sent))
    return load_config("loopback", map(Override.parse, [f"link.code={path}", *assignments])).settings


def test_a_punctured_code_crosses_the_live_link(tmp_path):
    settings = settings_with(tmp_path, [0, 0] + [1] * 42, "air.ebn0_db=10")
    simulation = Simulation(settings, {"a": Traffic(5), "b": Traffic(5)})
    simulation.run(40, lambda: simulation.finished)
    for terminal in "ab":
        received = simulation.statuses[terminal].received
        assert (received.frames, received.frame_errors) == (5, 0)


def test_puncturing_sets_the_links_length_energy_and_fingerprint(tmp_path):
    patterns = ([1] * 44, [0, 0] + [1] * 42, [1] * 42 + [0, 0])
    whole, first, last = (Link.from_settings(settings_with(tmp_path, sent)) for sent in patterns)
    assert (whole.modulation.n_symbols, first.modulation.n_symbols) == (44 * 24, 42 * 24)
    assert first.esn0_db - whole.esn0_db == pytest.approx(10 * np.log10(44 / 42))
    assert len({whole.fingerprint, first.fingerprint, last.fingerprint}) == 3


@pytest.mark.fresh_commands
def test_commands_mention_reordering_and_puncturing(pnc, tmp_path):
    (tmp_path / "h.qc").write_text(qc_text(np.roll(wimax_base(24), 5, axis=1), 24, [1] * 23 + [0]))
    check, analysis = pnc("check", "--code", "h.qc", "--json"), pnc("exit", "--code", "h.qc")
    check.result()
    assert check.stderr.count("reordered") == 1 and "288/552" in check.stderr
    assert analysis.wait() != 0 and "does not model" in analysis.stderr
