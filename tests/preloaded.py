"""Starts `pnc` commands by forking a process that has its modules and kernels loaded already.

Loading takes about two seconds, which is longer than most of the tests' commands then run. Each command is still a
process of its own, with its own group, folder and environment, and it leaves through Python's ordinary exit.
"""

import gc
import importlib
import os
import pkgutil
import runpy
import signal
import socket
import subprocess
import sys
from multiprocessing.connection import Connection
from pathlib import Path

from testbed.launch.processes import NO_THREAD_POOLS


class Command:
    """The part of `subprocess.Popen` that the tests use."""

    def __init__(self, line):
        self._line, self.pid, self.returncode = line, line.recv(), None

    def poll(self, wait_s=0):
        if self.returncode is None and self._line.poll(wait_s):
            with self._line:
                self.returncode = self._line.recv()
        return self.returncode

    def wait(self, timeout=None):
        if self.poll(timeout) is None:
            raise subprocess.TimeoutExpired("pnc", timeout)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


class Starter:
    """The loaded process. It ends when this end of its socket closes, even if pytest is killed."""

    def __init__(self):
        self._socket, theirs = socket.socketpair()
        # `pnc` sets these too, but here NumPy is loaded before it can.
        environment = os.environ | NO_THREAD_POOLS
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-m", __name__],
                cwd=Path(__file__).parents[1],
                env=environment,
                stdin=theirs,
                stdout=subprocess.DEVNULL,
                process_group=0,
            )

    def start(self, arguments, folder, stdout, stderr):
        ours, theirs = socket.socketpair()
        with theirs:
            socket.send_fds(self._socket, [b"!"], [theirs.fileno(), stdout.fileno(), stderr.fileno()])
        line = Connection(ours.detach())
        line.send((arguments, str(folder), dict(os.environ)))
        return Command(line)

    def close(self):
        self._socket.close()
        self._process.wait()


def _load():
    for package in map(importlib.import_module, ("ldpc", "dsp", "nodes", "testbed")):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not module.name.endswith(("__main__", ".windows")):
                importlib.import_module(module.name)

    from nodes.runtime.warmup import warm_up
    from nodes.settings import Settings
    from testbed.study.scenario import warm_up_studies

    warm_up(Settings(), lambda: None)
    warm_up_studies(lambda: None)
    gc.freeze()


def _serve():
    """Returns only in a new command's process, with its line to the test and its two output files."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so that the watchers need no reaping
    with socket.socket(fileno=os.dup(0)) as requests:
        while descriptors := socket.recv_fds(requests, 1, 3)[1]:
            if not os.fork():
                break
            for descriptor in descriptors:
                os.close(descriptor)
        else:
            sys.exit()
    # Only a parent can learn an exit status, so each command has a watcher that passes it on.
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    line = Connection(descriptors[0])
    if pid := os.fork():
        try:
            line.send(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
        finally:
            os._exit(0)
    return line, *descriptors[1:]


def _become_command(line, stdout, stderr):
    os.setpgid(0, 0)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # the tests hang up on a node, even if they run under nohup
    with line:
        arguments, folder, environment = line.recv()
        line.send(os.getpid())
    for number, descriptor in enumerate((os.open(os.devnull, os.O_RDONLY), stdout, stderr)):
        os.dup2(descriptor, number)
        os.close(descriptor)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.path[0], sys.argv[1:] = folder, arguments
    runpy.run_module("testbed", run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    _load()
    _become_command(*_serve())
