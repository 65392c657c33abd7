"""Runs the real `pnc` command, on loopback ports of its own."""

import gc
import json
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

import pytest

from testbed.config.addresses import ADDRESS_KEYS, SHARE_KEY
from testbed.launch import processes
from tests.preloaded import Starter

PATIENCE_S = 600  # only ends a hang; a cold start has to compile

if sys.platform == "linux":
    processes.START_METHOD = "fork"  # despite pytest's threads: children must inherit what a test has patched


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--fresh-commands", action="store_true", help="start every pnc command in a new interpreter")


def pytest_collection_finish() -> None:
    # Searching the modules and the collected tests for cycles, again and again, would take seconds.
    gc.freeze()
    gc.set_threshold(10_000)


class Pnc:
    """One running command, in a process group of its own, as a shell would start it."""

    def __init__(self, arguments: tuple[object, ...], folder: Path, number: int, starter: Starter | None) -> None:
        self._stdout, self._stderr = folder / f"{number}.out", folder / f"{number}.err"
        words = [str(argument) for argument in arguments]
        with self._stdout.open("w") as stdout, self._stderr.open("w") as stderr:
            if starter:
                self.process = starter.start(words, folder, stdout, stderr)
            else:
                command = [sys.executable, "-m", "testbed", *words]
                self.process = subprocess.Popen(
                    command, cwd=folder, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr, process_group=0
                )

    @property
    def stdout(self) -> str:
        return self._stdout.read_text()

    @property
    def stderr(self) -> str:
        return self._stderr.read_text()

    def wait(self) -> int:
        return self.process.wait(PATIENCE_S)

    def result(self, exit_status: int = 0) -> Any:
        assert self.wait() == exit_status, self.stderr
        assert "Traceback" not in self.stderr
        return json.loads(self.stdout)

    def wait_until(self, condition: Callable[[], object], even_after_exit: bool = False) -> None:
        deadline = time.monotonic() + PATIENCE_S
        while not condition():
            assert even_after_exit or self.process.poll() is None or condition(), self.stderr
            assert time.monotonic() < deadline, self.stderr
            time.sleep(0.02)

    def wait_for(self, text: str) -> None:
        self.wait_until(lambda: text in self.stdout + self.stderr)

    def press_ctrl_c(self) -> None:
        os.killpg(self.process.pid, signal.SIGINT)


@pytest.fixture(scope="session")
def starter() -> Iterator[Starter]:
    with closing(Starter()) as started:
        yield started


@pytest.fixture
def pnc(tmp_path: Path, request: pytest.FixtureRequest) -> Iterator[Callable[..., Pnc]]:
    """Starts commands. A preloaded one would hide a missing import, so some tests are marked `fresh_commands`."""
    fresh = request.config.getoption("--fresh-commands") or request.node.get_closest_marker("fresh_commands")
    starter = None if fresh or sys.platform != "linux" else request.getfixturevalue("starter")
    started: list[Pnc] = []

    def start(*arguments: object) -> Pnc:
        started.append(Pnc(arguments, tmp_path, len(started), starter))
        return started[-1]

    yield start
    for command in started:
        if command.process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(command.process.pid, signal.SIGKILL)
            command.process.wait()


@pytest.fixture
def addresses() -> Iterator[dict[str, str]]:
    """A free loopback address for each key that takes one."""
    with ExitStack() as held:
        sockets = {key: held.enter_context(socket.socket()) for key in (*ADDRESS_KEYS, SHARE_KEY)}
        for reserved in sockets.values():
            reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            reserved.bind(("127.0.0.1", 0))
        found = {key: f"tcp://127.0.0.1:{reserved.getsockname()[1]}" for key, reserved in sockets.items()}
        # Linux lets a listener share these, and meanwhile gives them to no other test.
        if sys.platform != "linux":
            held.close()
        yield found


@pytest.fixture
def ports(addresses: dict[str, str]) -> list[str]:
    """The options that put a testbed on those addresses."""
    return [f"--set={key}={address}" for key, address in addresses.items()]
