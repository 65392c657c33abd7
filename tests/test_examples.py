import json
import re
import runpy
from pathlib import Path

import jupytext
import nbformat
import pytest
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient

EXAMPLES = Path(__file__).parent.parent / "tools" / "examples"


@pytest.mark.parametrize(("name", "winner"), [("own_code", 1), ("own_likelihood", 0), ("own_channel", 1)])
def test_example_runs_and_the_better_choice_wins(name, winner, capsys):
    runpy.run_path(str(EXAMPLES / f"{name}.py"))
    lost = [int(count) for count in re.findall(r"(\d+) of 20", capsys.readouterr().out)]
    assert len(lost) == 2 and lost[winner] < lost[1 - winner]


@pytest.fixture
def notebook(tmp_path, monkeypatch):
    """Runs an example in a new kernel, in an empty folder. Gives an expression's value after it, and its plot count."""
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.delenv("MPLBACKEND", raising=False)

    def run(name, expression):
        book = jupytext.read(EXAMPLES / f"{name}.py")
        assert sum(cell.cell_type == "markdown" for cell in book.cells) > 3
        book.cells.append(nbformat.v4.new_code_cell(f"import json; print(json.dumps(({expression}), default=float))"))
        # With no folders to search, the kernel is this interpreter, whatever else is installed.
        manager = AsyncKernelManager(
            kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), ip="127.0.0.1", shutdown_wait_time=1.0
        )
        client = NotebookClient(book, manager, timeout=600, shutdown_kernel="immediate")
        client.execute(cwd=tmp_path, cleanup_kc=True)
        outputs = [output for cell in book.cells for output in cell.get("outputs", [])]
        return json.loads(outputs[-1].text), sum("image/png" in output.get("data", {}) for output in outputs)

    return run


def test_notebook_of_the_papers_receiver_follows_the_equations_and_decodes(notebook):
    (difference, raw_error_rate, wrong_bits), plots = notebook(
        "receiver_step_by_step",
        "difference, np.mean(decoded.raw_symbols != xor_tones), np.sum(decoded.bits != messages[0] ^ messages[1])",
    )
    assert difference < 1e-3 and raw_error_rate > 0.05 and wrong_bits == 0 and plots == 3


def test_notebook_of_ones_own_receiver_ranks_the_three(notebook):
    fer, plots = notebook("own_receiver", "{name: dict(zip(s.ebn0_db, s.fer)) for name, s in sweeps.items()}")
    # The limit at rate 3/5 is 11.7 dB for the paper's receiver, and 8.2 dB for the joint one.
    assert fer["square law"]["11.0"] > 0.9 and fer["paper"]["11.0"] > 0.9 and fer["joint"]["11.0"] < 0.5
    assert fer["square law"]["14.0"] < 0.5 and plots == 1


def test_notebook_of_a_recording_replays_what_the_relay_decoded(notebook):
    (counts, same_bytes, labels), plots = notebook(
        "recording_taken_apart",
        "[live.relay.frames - live.relay.frame_errors, again.decoded, bare.decoded], "
        "bare.data == again.data != b'', [burst['core:label'] for burst in shown]",
    )
    assert counts == [4, 4, 4] and same_bytes and labels == ["opening", "opening", "payload"] and plots == 2
