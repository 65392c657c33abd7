"""The launching computer's end of a connection: the system's `ssh`, and what went wrong with it."""

import os
import queue
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, NoReturn

from nodes.provenance import stamp
from nodes.settings import NodeName, Settings
from testbed.errors import CommandError
from testbed.remote.channel import NOTE_PREFIX, PieceKind, PieceStream
from testbed.text import printable

LOST_S = 2.0  # of silence, after which either end gives a running node up
PREPARING_S = 30.0  # the same before any radio is open, when a computer may be busy compiling
_POLL_S = 0.05
_SSH_FAILED = 255


def remote_command(command: str) -> str:
    """What the far shell is given. A plain name stays bare, which also suits a shell that is not POSIX.

    >>> remote_command("pnc"), remote_command("~/my $(lab)/pnc")
    ('pnc remote', "'./my $(lab)/pnc' remote")
    """
    path = re.sub(r"^~/", "./", command)  # ssh starts in the home folder
    quoted = path if re.fullmatch(r"[\w./][\w./-]*", path, re.ASCII) else "'" + path.replace("'", "'\\''") + "'"
    return f"{quoted} remote"


class Interrupted(Exception):
    """The user stopped the job while it was waiting for the far side."""


class Connection:
    """To `pnc remote` on that node's host. Its methods raise CommandError, which names the node and the cause."""

    def __init__(self, settings: Settings, name: NodeName, stop: threading.Event | None = None) -> None:
        self.patience_s, self.stop = PREPARING_S, stop or threading.Event()
        self.on_note: Callable[[str], None] = lambda _text: None
        self._name, self._node, self._greeted = name, settings.node(name), False
        if not (ssh := shutil.which("ssh")):
            self._fail("there is no ssh on this computer's PATH; install the OpenSSH client")
        options = ("-T", "-o", "BatchMode=yes", "-o", "ClearAllForwardings=yes", "-o", "RemoteCommand=none")
        # Away from the terminal, it neither gets Ctrl-C before the node has stopped, nor can a jump host prompt.
        self._ssh = subprocess.Popen(
            [ssh, *options, "--", self._node.host, remote_command(self._node.command)],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=os.environ | {"SSH_ASKPASS_REQUIRE": "never"},
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._pipes: list[IO[bytes]] = [*filter(None, (self._ssh.stdout, self._ssh.stdin, self._ssh.stderr))]
        self.channel = PieceStream(self._pipes[0].fileno(), self._pipes[1].fileno())
        self._said: deque[str] = deque(maxlen=16)
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()
        self.channel.start()

    def greet(self) -> None:
        """Waits for the far side, and checks its version."""
        theirs, ours = self.expect(PieceKind.HELLO), stamp()
        self._greeted = True
        if theirs["pnc_version"] != ours["pnc_version"]:
            self._fail(
                f"its pnc is version {theirs['pnc_version']}, and this one {ours['pnc_version']}; install the same"
            )
        if theirs["pnc_commit"] != ours["pnc_commit"]:
            self.on_note(f"{self._node.host} has commit {theirs['pnc_commit']}, and this computer {ours['pnc_commit']}")

    def expect(self, wanted: PieceKind) -> Any:
        """The value of the next message of that kind. Raises Interrupted once `stop` is set."""
        while True:
            try:
                message = self.channel.inbox.get(timeout=_POLL_S)
            except queue.Empty:
                self._check_silence()
                continue
            if message is None:
                self._fail(self._why_ended())
            kind, value = message
            if kind == PieceKind.NOTE:
                self.on_note(value)
            elif kind == PieceKind.DONE and value["error"]:
                self._fail(value["error"])
            elif kind == wanted:
                return value
            elif kind == PieceKind.DONE:
                self._fail("it was stopped from outside")

    def check(self) -> None:
        """Raises as `expect` would, if waiting is in vain."""
        if self.channel.ended.is_set():
            self.expect(PieceKind.BEAT)
        self._check_silence()

    def close(self) -> None:
        """Leaves no ssh behind, even a frozen one. The far side ends by itself when the connection does."""
        if sys.platform != "win32" and self._ssh.poll() is None:
            with suppress(OSError):
                os.killpg(self._ssh.pid, signal.SIGKILL)  # with any jump host's ssh
        self._ssh.kill()
        self._ssh.wait()
        self._listener.join(0.2)
        if self.channel.join(1.0) and not self._listener.is_alive():  # a shared master may hold the other ends
            for pipe in self._pipes:
                pipe.close()

    def _check_silence(self) -> None:
        if self.stop.is_set():
            raise Interrupted
        if self.channel.silent_s > self.patience_s:
            what = "the connection hung" if self._greeted else "the host is unreachable"
            self._fail(f"{what}: nothing came for {self.patience_s:g} s")

    def _listen(self) -> None:
        with suppress(OSError):
            while line := self._pipes[2].readline(1000):
                if (text := line.decode(errors="replace").strip()).startswith(NOTE_PREFIX):
                    self.channel.inbox.put((PieceKind.NOTE, printable(text.removeprefix(NOTE_PREFIX))))
                elif text:
                    self._said.append(printable(text))

    def _why_ended(self) -> str:
        if isinstance(error := self.channel.error, OSError):
            return f"cannot store what it sent back ({error.strerror})"
        if error:
            return f"the connection failed: {error}"
        end_s = time.monotonic() + 1
        with suppress(subprocess.TimeoutExpired):
            self._ssh.wait(1)
        self._listener.join(max(end_s - time.monotonic(), 0))
        return self._explain(self._ssh.returncode, "\n".join(self._said), f" ({self._said[-1]})" if self._said else "")

    def _explain(self, status: int | None, said: str, last: str) -> str:
        host, key = self._node.host, f"{self._name}.command"
        if self._greeted:
            return f"the connection was lost{last}"
        if status == _SSH_FAILED and "Permission denied" in said:
            return f"ssh would need a password or passphrase{last}; use a key, as with `ssh-copy-id {host}`"
        if status == _SSH_FAILED and "Host key verification failed" in said:
            return f"its host key is unknown or has changed; run `ssh {host}` once, and check it"
        if status == _SSH_FAILED:
            return f"the host is unreachable{last}; check `ssh {host}`"
        if status in (126, 127) or "not recognized" in said:
            return f"{self._node.command} is missing there, or cannot be run{last}; set {key} to the full path of pnc"
        if "No such command" in said:
            return f"its pnc is an older version than this one, {stamp()['pnc_version']}; install the same"
        return f"{self._node.command} ended with status {status} before it answered{last}; check {key}"

    def _fail(self, cause: str) -> NoReturn:
        raise CommandError(f"node {self._name} on {self._node.host}: {cause}")
