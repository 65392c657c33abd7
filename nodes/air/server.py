"""The air's process: a ROUTER socket and the wall clock around the lockstep protocol."""

import math
import sys
import threading
import time
from collections.abc import Callable
from functools import partial

import zmq

from dsp.channel.resample import REACH_SAMPLES
from nodes.air import wire
from nodes.air.lockstep import Lockstep
from nodes.air.medium import Medium
from nodes.air.multipart import readable, receive_frames, send_frames
from nodes.protocol.link import Link
from nodes.radios.base import RadioError
from nodes.settings import NODE_NAMES, Settings
from nodes.telemetry.socket_keys import secure_server
from nodes.telemetry.status import AirStatus

_REPORT_INTERVAL_S = 0.25
_PROBE_INTERVAL_S = 0.1
_LONG_WAIT_S = 1.0  # shorter waits are the ordinary give and take of lockstep
_MESSAGES_PER_TURN = 256  # so that a talkative peer cannot hold up blocks and reports
_BLOCK_S = 0.005  # a block takes about 0.1 ms of messages for each node, and may delay a packet by its length
_BLOCKS_IN_LEAD = 3  # lockstep needs two, and with a third the air can work while a node does
_SPARE_LEAD = 0.002


def air_block_samples(link: Link) -> int:
    """How far the air moves at a time: a node's own block, or more on a link so fast that messages would dominate.

    It follows from the settings alone, so that neither pacing nor load changes a sample.
    """
    if any(link.settings.node(name).emulated for name in NODE_NAMES):  # an emulator's lead is only a few blocks
        return link.block_samples
    # The resampler reaches past a block, and a fast clock lengthens it.
    room_samples = link.lead_samples * (1 - _SPARE_LEAD) - REACH_SAMPLES
    longest = int(min(room_samples / _BLOCKS_IN_LEAD, _BLOCK_S * link.settings.link.sample_rate_hz))
    return max(link.block_samples, min(longest, wire.MAX_SAMPLES // 2))


class Pacer:
    """Holds blocks to the wall clock. Jitter is made up. Time lost in a stall stays lost, unless it is `relentless`."""

    MAX_BACKLOG_S = 0.05

    def __init__(self, block_s: float, relentless: bool = False) -> None:
        self._block_s = block_s
        self._most_backlog_s = sys.float_info.max if relentless else self.MAX_BACKLOG_S
        self.due_s = -math.inf

    def sent(self, now_s: float) -> None:
        """Note that a block went out, and set when the next is due."""
        stalled = now_s - self.due_s > self._most_backlog_s
        self.due_s = (now_s if stalled else self.due_s) + self._block_s


class Speedometer:
    """Says when a paced air falls behind the wall clock, and when it has caught up."""

    WINDOW_S = 2.0
    SLOW, RECOVERED = 0.95, 0.99  # apart, so that a run on the edge does not fill the log

    def __init__(self, block_s: float, wall_clock: bool = False) -> None:
        self._effect = "the emulated radios' clocks are slow" if wall_clock else "counts are unaffected"
        self.speed: float | None = None  # air time over wall time, while it is behind
        self.events: list[str] = []
        self._block_s = block_s
        self._start_s = self._last_s = -math.inf
        self._blocks = 0

    def sent(self, now_s: float) -> None:
        """A long wait for a node is shown as that, so it starts a new window."""
        self._blocks += 1
        if now_s - self._last_s >= max(_LONG_WAIT_S, 2 * self._block_s):
            self._start_s, self._blocks = now_s, 0
        elif now_s - self._start_s >= self.WINDOW_S:
            speed = self._blocks * self._block_s / (now_s - self._start_s)
            behind = speed < (self.SLOW if self.speed is None else self.RECOVERED)
            if behind and self.speed is None:
                self.events.append(f"falling behind, at {speed:.2f} of real time; {self._effect}")
            elif not behind and self.speed is not None:
                self.events.append("back at real time")
            self.speed, self._start_s, self._blocks = speed if behind else None, now_s, 0
        self._last_s = now_s


def serve(
    settings: Settings,
    esn0_db: float,
    block_samples: int,
    report: Callable[[AirStatus], None],
    stop: threading.Event,
) -> None:
    """Be the air at its address until `stop` is set. Reports four times a second, and once at the end."""
    if block_samples > wire.MAX_SAMPLES // 2:
        raise ValueError(f"block_samples must be at most {wire.MAX_SAMPLES // 2}, not {block_samples}")
    medium = Medium(settings, esn0_db, block_samples)
    # A context of its own, because ending it is the only way to be sure that the port is free on return.
    with (
        zmq.Context() as context,
        context.socket(zmq.ROUTER) as socket,
        secure_server(socket, settings.sockets.key_file),
    ):
        bind(socket, settings.air.address, "the air", "air.address")
        _run(socket, medium, settings, report, stop)


def bind(socket: zmq.Socket, address: str, what: str, key: str) -> None:
    """Readies a ROUTER socket for nodes to join. Raises RadioError, naming `what` listens and its config key."""
    socket.linger = 0
    socket.router_mandatory = 1
    socket.sndhwm = 0  # no block may be lost, and each node's lead already bounds its queue
    socket.maxmsgsize = wire.MAX_FRAME_BYTES
    try:
        socket.bind(address)
    except zmq.ZMQError as error:
        if error.errno == zmq.EADDRINUSE:
            raise RadioError(
                f"{what}'s address {address} is in use; stop the other testbed, or set {key} to a free port"
            ) from None
        raise RadioError(
            f"{what} cannot listen at {address} ({error.strerror}); "
            f"set {key} to one of this host's, such as tcp://127.0.0.1:27810"
        ) from None


def send(socket: zmq.Socket, peer: bytes, message: wire.Message) -> bool:
    """False if that peer has gone."""
    try:
        send_frames(socket, [peer, *wire.encode(message)])
    except zmq.ZMQError as error:
        # With no high-water mark, EAGAIN can only mean a connection that is being torn down.
        if error.errno in (zmq.EHOSTUNREACH, zmq.EAGAIN):
            return False
        raise
    return True


def _take_messages(socket: zmq.Socket, lockstep: Lockstep, timeout_s: float) -> None:
    timeout_ms = math.ceil(1000 * max(timeout_s, 0.0))
    for _ in range(_MESSAGES_PER_TURN):
        if not readable([socket], timeout_ms):
            return
        peer, *frames = receive_frames(socket)
        lockstep.handle(bytes(peer), frames)
        timeout_ms = 0


def _run(
    socket: zmq.Socket,
    medium: Medium,
    settings: Settings,
    report: Callable[[AirStatus], None],
    stop: threading.Event,
) -> None:
    lockstep = Lockstep(medium, settings.link, partial(send, socket), settings.owners)
    block_s = medium.block_samples / settings.link.sample_rate_hz
    wall_clock = settings.air.wall_clock
    paced = settings.air.pace or wall_clock
    pacer, speedometer = Pacer(block_s * paced, wall_clock), Speedometer(block_s, wall_clock)
    first_esn0_db = medium.esn0_db
    advanced_s = probe_due_s = report_due_s = time.monotonic()

    def status() -> AirStatus:
        events, speedometer.events = speedometer.events, []
        return AirStatus(
            speed=speedometer.speed,
            air_seconds=medium.air_seconds,
            ebn0_db=settings.air.ebn0_db + medium.esn0_db - first_esn0_db,
            waiting_for=lockstep.waiting_for() if time.monotonic() - advanced_s >= _LONG_WAIT_S else [],
            dropped_messages=lockstep.dropped_messages,
            events=lockstep.take_events() + events,
        )

    while not stop.is_set():
        now_s = time.monotonic()
        if now_s >= probe_due_s:
            lockstep.probe()
            probe_due_s = now_s + _PROBE_INTERVAL_S
        if now_s >= report_due_s:
            report(status())
            report_due_s = now_s + _REPORT_INTERVAL_S
        wake_s = min(probe_due_s, report_due_s)
        if not lockstep.waiting_for():
            if now_s >= pacer.due_s:
                lockstep.advance()
                pacer.sent(now_s)
                if paced:
                    speedometer.sent(now_s)
                advanced_s = now_s
            wake_s = min(wake_s, pacer.due_s)
        _take_messages(socket, lockstep, wake_s - time.monotonic())
    report(status())
