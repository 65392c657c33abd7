"""The far computer's end of a connection. It does one job, and leaves nothing behind however the connection ends."""

import os
import shutil
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

from nodes.plugins.errors import PluginError
from nodes.provenance import stamp
from nodes.radios.base import RadioError
from nodes.runtime.process import Duties, Traffic, run_node
from nodes.runtime.radios import backend_of
from nodes.runtime.warmup import warm_up
from nodes.settings import NodeName, Settings
from testbed.config import schema
from testbed.errors import CommandError
from testbed.remote import returns
from testbed.remote.channel import NOTE_PREFIX, PieceKind, PieceStream
from testbed.remote.parcels import Parcels
from testbed.remote.ssh import LOST_S, PREPARING_S
from testbed.remote.tunnel import Tunnel
from testbed.signals import STOP_SIGNALS, stop_on

_POLL_S = 0.05
_CLOSING_S = 5.0  # for a radio to close, before this process ends without it
_RETURN_S = 0.25  # between looks for something to send back


def say(text: str) -> None:
    """Tells the user on the launching computer, from this process or any that it starts."""
    print(NOTE_PREFIX + text, file=sys.stderr, flush=True)


@dataclass
class Far:
    """What a job is given."""

    channel: PieceStream
    folder: Path
    stop: threading.Event
    name: NodeName = "relay"
    settings: Settings = field(default_factory=Settings)
    files: tuple[Path, ...] = ()
    origins: dict[str, str] = field(default_factory=dict)
    patience_s: float = PREPARING_S
    radio_open: bool = False
    lost: bool = False

    def warm_up(self) -> None:
        """Loads the kernels, and says so if they must first be compiled."""
        warm_up(
            self.settings, lambda: say(f"Node {self.name} is compiling its kernels, once; this takes a minute or two")
        )

    def check(self) -> None:
        """Raises CommandError if the connection is lost."""
        if self.lost:
            raise CommandError("the connection was lost")

    def expect(self, wanted: PieceKind) -> Any:
        """The value of the next message, which is of that kind unless the connection has ended."""
        if (message := self.channel.inbox.get()) is None or message[0] != wanted:
            raise CommandError(f"what was sent could not be stored: {self.channel.error}")
        return message[1]


def serve(jobs: Mapping[str, Callable[..., Any]]) -> NoReturn:
    """Does the job that comes on the standard input. It is called with a `Far`, and its arguments as keywords."""
    channel = PieceStream(os.dup(0), os.dup(1))
    os.dup2(2, 1)  # whatever a driver prints must stay out of the messages
    with stop_on(*STOP_SIGNALS) as stop:
        far = Far(channel, Path(tempfile.mkdtemp(prefix="pnc-remote-")), stop)
        parcels, outcome = Parcels(channel, far.folder), dict[str, Any](result=None, error=None)
        channel.handlers[PieceKind.STOP] = lambda _body: stop.set()
        channel.send(PieceKind.HELLO, dict(stamp()))
        channel.start()
        threading.Thread(target=_watch, args=(far,), daemon=True).start()
        try:
            job = far.expect(PieceKind.JOB)
            far.name, (far.settings, far.files, far.origins) = job["name"], parcels.unpack(job)
            outcome["result"] = jobs[job["job"]](far, **job["arguments"])
        except (CommandError, PluginError, RadioError, OSError) as error:
            outcome["error"] = str(error)
        except Exception:
            outcome["error"] = traceback.format_exc().strip()
        shutil.rmtree(far.folder, ignore_errors=True)
        channel.send(PieceKind.DONE, outcome)
        channel.flush(lambda: not far.lost)
    os._exit(0)  # a thread may be stuck on the connection


def _watch(far: Far) -> None:
    """Stops the job if the connection ends or hangs, and ends the process if the job does not stop."""
    stopped_s = time.monotonic()
    while not (far.channel.ended.wait(_POLL_S) or far.channel.silent_s > far.patience_s):
        stopped_s = stopped_s if far.stop.is_set() else time.monotonic()
        if far.radio_open and time.monotonic() - stopped_s > _CLOSING_S:
            far.channel.send(PieceKind.DONE, {"error": "its radio did not close, so its transmitter may still be on"})
            break
    far.lost = not far.channel.error  # the other end is still there to be told of that
    far.stop.set()
    time.sleep(_CLOSING_S if far.radio_open else 0.3)
    shutil.rmtree(far.folder, ignore_errors=True)
    os._exit(1)


def node_job(far: Far, traffic: dict[str, Any], duties: dict[str, bool]) -> None:
    """Runs the node until it is told to stop. The arguments say only whether each path is wanted."""
    settings, name, channel = far.settings, far.name, far.channel
    backend_of(settings.node(name)).check(name, settings.node(name))
    far.warm_up()
    if settings.has_air:
        settings = schema.with_values(settings, {"air.address": str(Tunnel(channel).listen())})
    back = returns.Sender(channel, far.folder, name, far.origins)
    paths = {"files": far.files, "output_dir": back.output if traffic["output_dir"] else None}
    traffic.update(paths, invited=tuple(map(tuple, traffic["invited"])))
    own_traffic = Traffic(**traffic)
    record_dir, log_path = back.recordings if duties["record_dir"] else None, back.log if duties["log_path"] else None
    own_duties = Duties(duties["listen_only"], record_dir, duties["record_failed_only"], log_path)
    channel.send(PieceKind.READY)
    far.expect(PieceKind.GO)
    far.patience_s, far.radio_open = LOST_S, True

    def run() -> None:
        try:
            run_node(
                name, settings, own_traffic, lambda s: channel.send(PieceKind.STATUS, s.model_dump_json().encode()),
                far.stop, own_duties,
            )  # fmt: skip
        finally:
            far.radio_open = False

    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(run)
        try:
            while wait([running], _RETURN_S).not_done:
                back.send(far.check)
        finally:
            far.stop.set()
    back.send(far.check, last=True)
    running.result()
