"""Users' own likelihoods, channels and codes, through the public calls."""

import json
import os
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import ldpc
import testbed
from dsp.channel.ideal import symbol_rayleigh
from dsp.detection import exact_likelihoods
from dsp.trials import Trial
from nodes.plugins.references import load
from testbed.config import Override, load_config
from testbed.errors import InputError
from testbed.plugins import as_settings
from testbed.study.scenario import Scenario, run_frames

CODE = "qc1920-1/2"
SWEEP = {"ebn0": 6.4, "frames": 12, "code": CODE, "workers": 1}
COPY = """
from pathlib import Path
from dsp.detection import exact_likelihoods

Path(__file__).with_suffix(".ran").touch()

def copy(observations, state):
    return exact_likelihoods(observations, state)
"""


@pytest.fixture
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "Mine.py").write_text(COPY)
    return tmp_path / "Mine.py"


def counts(sweep):
    return [(point.bit_errors, point.iterations) for point in sweep.points]


def test_a_copy_of_a_receiver_has_its_counts_and_resumes_only_while_unchanged(mine):
    built_in = testbed.ber(receiver="exact", **SWEEP)
    assert built_in.points[0].bit_errors
    assert "receiver_sha256" not in built_in.settings
    assert counts(testbed.ber(receiver="dsp.detection:exact_likelihoods", **SWEEP)) == counts(built_in)
    testbed.ber(receiver="Mine.py:copy", output="out", **SWEEP | {"frames": 5})
    assert counts(testbed.ber(receiver="Mine.py:copy", output="out", **SWEEP | {"workers": 2})) == counts(built_in)
    mine.write_text(COPY.replace("state)\n", "state) ** 2\n"))
    with pytest.raises(ValueError, match="receiver_sha256"):
        testbed.ber(receiver="Mine.py:copy", output="out", **SWEEP)


def test_python_objects_have_the_counts_of_a_trial_and_readable_names():
    code, power = replace(ldpc.load(CODE), name="mine", k=np.int64(960), punctured=np.arange(1000, 1100)), 0.9
    own = {"receiver": lambda y, state: exact_likelihoods(y, state) ** power, "channel": symbol_rayleigh}
    errors, iterations = Trial(code, **own).run(10.0, range(12))
    sweep = testbed.ber(**SWEEP | own | {"code": code, "ebn0": 10, "workers": 2})
    assert counts(sweep) == [(errors.sum(), iterations.sum())]
    assert [sweep.settings[key] for key in ("receiver", "code")] == ["python:lambda", "python:mine"]


def test_a_task_carries_its_objects_to_a_worker_that_was_not_forked():
    matrix = ldpc.load(CODE).parity_check
    with as_settings(receiver=lambda y, state: exact_likelihoods(y, state), code=matrix) as names:
        keys = {"receiver": "receiver.kind", "code": "link.code"}
        settings = load_config("loopback", [Override(keys[key], name, "") for key, name in names.items()]).settings
        task = pickle.dumps(Scenario.from_settings(settings))
    expected = Trial(ldpc.load(matrix), receiver="exact").outcomes(6.0, range(2))
    assert np.array_equal(run_frames(pickle.loads(task), 6.0, range(2)), expected)


def test_a_spawned_process_finds_a_given_object_and_nothing_is_left_afterwards():
    before = dict(os.environ)
    with as_settings(channel=lambda: 6 * 7) as names:
        script = f"from nodes.plugins.references import load; print(load({names['channel']!r}).value())"
        assert subprocess.check_output([sys.executable, "-c", script], text=True) == "42\n"
    assert dict(os.environ) == before
    with pytest.raises(ValueError, match="lasted only for that call"):
        load(names["channel"])


def test_rates_take_a_users_receiver_and_channel():
    settings = load_config(
        "loopback", [Override("receiver.kind", "exact", ""), Override("air.channel", "rayleigh", "")]
    )
    own = [Override("receiver.kind", "dsp.detection:exact_likelihoods", "")]
    own += [Override("air.channel", "dsp.channel.ideal:symbol_rayleigh", "")]
    ours, theirs = (Scenario.from_settings(config.settings) for config in (settings, load_config("loopback", own)))
    assert theirs.stage(1).rate(theirs.link, 8.0) == pytest.approx(ours.stage(1).rate("exact", 8.0), abs=1e-5)
    with pytest.raises(InputError, match=r"pnc design has no model of dsp.detection:exact"):
        theirs.require_built_in("pnc design")


def test_a_recording_never_loads_the_receiver_that_it_names(mine):
    link = testbed.run(frames=3, code=CODE, ebn0=14, receiver="Mine.py:copy", record="rec").to_dict()
    assert (link["relay"]["frames"], link["relay"]["frame_errors"]) == (3, 0)
    (meta,) = mine.parent.glob("rec/relay*.sigmf-meta")
    assert json.loads(meta.read_text())["global"]["pnc:receiver"]["kind"] == f"{mine}:copy"
    mine.with_suffix(".ran").unlink()
    mine.write_text(COPY.replace("state)\n", "state)[::-1]\n"))

    unasked = testbed.replay(meta).to_dict()
    assert not mine.with_suffix(".ran").exists()
    assert unasked["decoded"] == 3
    assert any("never loads code" in note for note in unasked["notes"])
    asked = testbed.replay(meta, receiver="Mine.py:copy").to_dict()
    assert (asked["frames"], asked["decoded"]) == (3, 0)


def test_an_exception_reaches_the_caller_with_its_cause():
    with pytest.raises(ValueError, match=r"python:lambda raised ZeroDivisionError.*test_plugins.py, line") as raised:
        testbed.ber(receiver=lambda y, state: 1 / 0, **SWEEP)
    assert isinstance(raised.value.__cause__, ZeroDivisionError)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"receiver": "Mine.py"}, "paper, exact, joint, or your own as file.py:function"),
        ({"receiver": "Mine.py:cop"}, "has no cop; it defines copy"),
        ({"receiver": "absent.py:copy"}, "cannot read .*absent.py"),
        ({"receiver": "absent:copy"}, "no module absent"),
        ({"receiver": "Mine.py:copy", "scheme": "lnc"}, "never be called"),
        ({"receiver": "numpy:pi"}, "must be a function, not float"),
        ({"channel": "dsp.channel.rician:Rician"}, "only the live air"),
        ({"channel": lambda shape, rng: np.ones(3)}, r"\(n_senders, n_symbols\) = \(2, 960\), not \(3,\)"),
        ({"channel": lambda shape, rng: np.full(shape, np.nan)}, "returned NaN"),
        ({"receiver": lambda y, state: abs(y)}, r"\(M, n_symbols\) = \(4, 960\) or .* not \(960, 4\)"),
        ({"receiver": lambda y, state: None}, "not None"),
        ({"receiver": lambda y, state: y.T}, "complex"),
        ({"receiver": lambda y, state: -abs(y.T)}, "negative"),
        ({"receiver": lambda y, state: np.inf * abs(y.T)}, "infinity"),
        ({"receiver": lambda y, state: 0 * abs(y.T)}, "only zeros"),
    ],
)
def test_mistakes_are_named(mine, given, message):
    with pytest.raises(ValueError, match=message):
        testbed.ber(**SWEEP | given)


def test_settings_load_no_kernels_and_no_plugin(mine):
    script = (
        "import sys; from nodes.settings import Settings; "
        f"Settings(receiver={{'kind': '{mine}:copy'}}, air={{'channel': '{mine}:copy'}}); print('numba' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"
    assert not mine.with_suffix(".ran").exists()
