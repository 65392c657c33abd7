"""The monitor's keys: they raise and lower the simulated air's Eb/N0."""

import os
import select
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import zmq

from nodes.air import wire
from nodes.settings import Settings
from nodes.telemetry.socket_keys import secure_client

STEPS_DB = {"+": 0.25, "=": 0.25, "-": -0.25, "_": -0.25, "]": 1.0, "[": -1.0}


@contextmanager
def level_keys(settings: Settings) -> Iterator[Callable[[], None] | None]:
    """Yields a call that acts on any keys pressed; or None without a simulated air, or a keyboard of our own."""
    if not (settings.has_air and os.name == "posix" and _in_foreground()):
        yield None
        return
    import termios
    import tty

    before = termios.tcgetattr(sys.stdin)
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger, socket.immediate = 0, True  # keys pressed while there is no air are not saved up
        secure_client(socket, settings.sockets.key_file)
        socket.connect(settings.air.address)

        def act() -> None:
            if select.select([sys.stdin], [], [], 0)[0]:
                typed = os.read(sys.stdin.fileno(), 64).decode(errors="ignore")
                step_db = sum(STEPS_DB.get(key, 0.0) for key in typed.partition("\x1b")[0])  # an arrow key has a [
                if step_db and socket.poll(0, zmq.POLLOUT):
                    socket.send_multipart(wire.encode(wire.Nudge(step_db)))

        tty.setcbreak(sys.stdin)
        try:
            yield act
        finally:
            if _in_foreground():
                termios.tcsetattr(sys.stdin, termios.TCSANOW, before)


def _in_foreground() -> bool:
    try:
        return sys.stdout.isatty() and os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    except (OSError, ValueError):
        return False
