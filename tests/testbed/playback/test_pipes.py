"""`replay` and `transmit` between other programs: signals, standard output, and runs without end."""

import gc
import io
import json
import os
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import testbed
from nodes.protocol.link import Link
from nodes.recording.pipes import Pipe
from nodes.recording.transmission import uplink_slots
from nodes.settings import Settings
from testbed.cli import main
from testbed.cli.output import CommandReporter
from testbed.config import schema

CODE = ("--code", "qc1920-1/2")
LINK = Link.from_settings(schema.with_values(Settings(), {"link.code": CODE[1]}))
MESSAGE = np.random.default_rng(1).bytes(300) + b"\r\n\n\x1a"  # three frames
SAMPLES = np.concatenate(list(uplink_slots(LINK, "a", io.BytesIO(MESSAGE))))
posix = pytest.mark.skipif(os.name != "posix", reason="needs named pipes and signals")


@contextmanager
def quiet_pipe(data, then=None):
    """A named pipe that carries the data, and then stays open while this process gets that signal."""
    os.mkfifo("pipe")
    done, handlers = threading.Event(), {number: signal.getsignal(number) for number in CommandReporter.stop_signals}

    def feed():
        with Path("pipe").open("wb", buffering=0) as file:
            file.write(data)
            if then:
                done.wait(1)
                os.kill(os.getpid(), then)
                done.wait()

    threading.Thread(target=feed, daemon=True).start()
    try:
        yield "pipe"
    finally:
        done.set()
        Path("pipe").unlink()
        for number, handler in handlers.items():
            signal.signal(number, handler)


@posix
def test_sigterm_on_quiet_standard_input_gives_every_frame_and_a_summary():
    command = [sys.executable, "-m", "testbed", "replay", "-", *CODE, "--format", "cf32", "--output", "-", "--json"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as run:
        run.stdin.write(SAMPLES.tobytes() + bytes(1 << 18))
        run.stdin.flush()
        first = run.stdout.read(1)
        run.terminate()
        assert first + run.stdout.read() == MESSAGE and run.wait() == 0
        said = run.stderr.read().decode()
    result = json.loads(said[said.index("{") :])
    assert (result["decoded"], len(result["records"]), result["interrupted"]) == (3, 3, True)


@posix
def test_ctrl_c_leaves_what_transmit_had_read(here):
    with quiet_pipe(MESSAGE, signal.SIGINT) as pipe:
        said = here("transmit", "--terminal", "a", *CODE, "--input", pipe, "--output", "sent", exit_status=1)
    assert "interrupted" in said and testbed.replay("sent").data == MESSAGE


@posix
def test_a_stop_ends_the_wait_for_a_pipe_to_open_or_to_be_emptied(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (stop := threading.Event()).set()
    assert Pipe(tmp_path / "pipe", "r", stop).read(1) == b""
    reader, writer = os.pipe()
    assert 0 < Pipe(writer, "w", stop).write(bytes(1 << 22)) < 1 << 22
    for descriptor in (reader, writer, os.open(tmp_path / "pipe", os.O_WRONLY)):
        os.close(descriptor)


@pytest.mark.parametrize("name", ["-", "/dev/stdout", pytest.param("/dev/fd/1", marks=posix)])
def test_standard_output_carries_the_samples_or_the_data_alone(name, tmp_path, monkeypatch, capfdbinary):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["pnc", *arguments, *CODE, "--output", name])
        with pytest.raises(SystemExit) as ended:
            main()
        said = capfdbinary.readouterr()
        assert not ended.value.code and b"3 frames" in said.err
        return said.out

    monkeypatch.chdir(tmp_path)
    Path("data").write_bytes(MESSAGE)
    SAMPLES.tofile("x.cf32")
    assert run("transmit", "--terminal", "a", "--input", "data") == SAMPLES.tobytes()
    assert run("replay", "x.cf32") == MESSAGE
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data", "x.cf32"]


@posix
def test_a_link_off_a_pipes_centre_gets_advice_that_works(here):
    data = (SAMPLES * np.exp(2j * np.pi * 0.3 * np.arange(len(SAMPLES)))).astype(np.complex64).tobytes()
    options = (*CODE, "--format", "cf32", "--sample-rate", "1M")
    with quiet_pipe(data) as pipe:
        assert "--offset" in here("replay", pipe, *options)["notes"][0]
    with quiet_pipe(data) as pipe:
        assert "--offset" in here("replay", pipe, *options[:-2], exit_status=2)
    with quiet_pipe(data) as pipe:
        assert here("replay", pipe, *options, "--offset", "300k")["decoded"] == 3


def test_the_command_keeps_nothing_for_each_frame(tmp_path):
    blocks = []

    class Counting(CommandReporter):
        stop_signals = ()

        def frame(self, record, with_code):
            blocks.append(len(blocks) in (30, 80) and (gc.collect(), sys.getallocatedblocks())[1])

    np.tile(SAMPLES, 28).tofile(tmp_path / "x.cf32")
    result = testbed.replay(tmp_path / "x.cf32", code=CODE[1], no_combine=True, progress=Counting(True))
    assert result.decoded == 84 and not result.records
    assert blocks[80] - blocks[30] < 20 * 50  # caches fill by about 12 a frame, for the first 400 frames
