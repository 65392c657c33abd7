"""The functions in the places that people call them from: scripts, threads and notebooks."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import pytest

import testbed
from testbed.study.workers import open_workers

SMALL = {"code": "qc1920-1/2", "frames": 2}
linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, timeout=600, **options)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_importing_loads_nothing_heavy():
    script = "import sys, testbed, testbed.cli; print({'numpy', 'numba', 'pydantic'} & set(sys.modules))"
    assert python("-", input=script) == "set()\n"
    assert all(getattr(testbed, name).__doc__ for name in testbed.__all__)


def test_a_script_needs_no_guard(tmp_path):
    """Not even where children are spawned, as on macOS, and would by default import the script."""
    (tmp_path / "script.py").write_text(
        "import testbed, testbed.launch.processes as p; p.START_METHOD = 'spawn'\n"
        f"print(testbed.ber([0, 12], workers=1, **{SMALL}).fer)"
    )
    assert python(tmp_path / "script.py") == "[1.0, 0.0]\n"


@linux
def test_calls_from_threads_leave_nothing_behind(addresses):
    def state():
        handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)]
        return handlers, len(list(Path("/proc/self/fd").iterdir())), set(multiprocessing.active_children())

    bystander = multiprocessing.get_context("fork").Process(target=time.sleep, args=(600,), daemon=True)
    bystander.start()
    try:
        testbed.ber(12, **SMALL)
        before = state()
        with ThreadPoolExecutor(3) as threads:
            runs = [threads.submit(testbed.run, set=addresses, **SMALL) for _ in range(2)]
            sweep = threads.submit(testbed.ber, 12, **SMALL)
        assert [run.result().a_to_b.fer for run in runs] == [0, 0] and sweep.result().fer == [0]
        assert state() == before and bystander.is_alive()
    finally:
        bystander.kill()
        bystander.join()


@pytest.mark.parametrize(("name", "children"), [("ber", 2), ("run", 4), ("measure", 4)])
def test_ctrl_c_raises_and_leaves_no_child(name, children, addresses):
    before, over = set(multiprocessing.active_children()), threading.Event()

    def interrupt():
        while not over.wait(0.01):
            if len(started := set(multiprocessing.active_children()) - before) >= children:
                for pid in (*(child.pid for child in started), os.getpid()):  # as a terminal does
                    os.kill(pid, signal.SIGINT)
                return

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with none
    threading.Thread(target=interrupt, daemon=True).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            getattr(testbed, name)(
                code="qc1920-1/2", frames=10**6, set=addresses, **{"workers": 2} if name == "ber" else {}
            )
    finally:
        over.set()
        signal.signal(signal.SIGINT, handler)
    assert set(multiprocessing.active_children()) == before


def test_progress_goes_to_stderr(capfd, addresses):
    testbed.ber(12, progress=True, workers=1, **SMALL)
    testbed.run(progress=True, set=addresses, **SMALL)
    out, err = capfd.readouterr()
    assert out == "" and "12 dB: 0 errors in 2 frames" in err and " relay " in err


def test_in_a_jupyter_kernel(addresses):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    sources = [
        f"import testbed; small = {SMALL | {'set': addresses}}",
        "sweep = testbed.ber([0, 12], **small); sweep",
        "testbed.run(**small)",
        "testbed.measure(no_ideal=True, **small)",
        "sweep.plot();",
    ]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source) for source in sources])
    nbclient.execute(notebook, timeout=600)
    shown = [[sorted(output.get("data", {"stream": 0})) for output in cell.outputs] for cell in notebook.cells]
    assert shown == [[], *[[["text/html", "text/plain"]]] * 3, [["image/png", "text/plain"]]]


def test_ctrl_c_while_workers_start_leaves_no_child_or_thread(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    def running():
        return {*multiprocessing.active_children(), *(thread for thread in threading.enumerate() if not thread.daemon)}

    monkeypatch.setattr(Future, "result", interrupted)
    before = running()
    for _ in range(10):  # the pool's own thread races to reap the workers
        with pytest.raises(KeyboardInterrupt), open_workers(2, stop_signals=()):
            pass
        assert running() <= before
