"""Streams from the radios together: all listen to the channel, and then the relay sends its beacon."""

import math
import sys
import threading
import time
from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dsp.frontend.levels import Levels
from nodes.air.server import serve
from nodes.observers.observer import Observer
from nodes.protocol.link import Link
from nodes.protocol.streams import Block
from nodes.radios.base import RadioError
from nodes.runtime.process import Traffic, drive, has_deadline, make_node
from nodes.runtime.radios import backend_of, open_radio
from nodes.settings import NodeName
from nodes.telemetry.status import AirStatus, NodeStatus
from testbed.diagnosis.bounded import CLOSED, CLOSING, CLOSING_S, OPENING, STREAMING, Watch, hung, raised
from testbed.diagnosis.channel_survey import ChannelSurvey
from testbed.diagnosis.finding import Finding, from_error

SLOTS = 12  # after the survey of the channel
_STALLED_S = 6.0  # without samples; by then a back end has said what it lost
_MOST_GAPS = 5  # more show nothing new
_KEPT_SLOTS = 5  # enough for a terminal to find a beacon
_CLEARER_DB = 2.0
_POLL_S = 0.05
_SWITCH_S = 0.0005


@dataclass
class RadioTrial(Observer):
    """What one radio did."""

    name: NodeName
    link: Link
    transmits: bool
    survey: ChannelSurvey
    levels: Levels = field(default_factory=Levels)
    status: NodeStatus | None = None
    events: list[str] = field(default_factory=list)
    failure: Finding | None = None
    clock: list[tuple[float, int]] = field(default_factory=list)  # each block's arrival, and its end
    latest: deque[Block] = field(default_factory=deque)
    gaps: int = 0
    stalled: bool = False
    best_beacon_db: float = -math.inf  # its Es/N0
    quiet_ticks: int = 0  # until every radio had surveyed the channel
    done: threading.Event = field(default_factory=threading.Event)
    _heard_s: float = field(default_factory=time.monotonic)

    @property
    def reached(self) -> bool:
        return bool(self.clock)

    @property
    def complete(self) -> bool:
        return self.status is not None and self.status.tick >= self.quiet_ticks + SLOTS

    @property
    def heard_beacon(self) -> bool:
        return self.best_beacon_db > -math.inf

    @property
    def hears_beacon(self) -> bool:
        return self.status is not None and self.status.oscillator_ppm is not None

    def run(self, everyone: Sequence["RadioTrial"], watch: Watch, stop: threading.Event) -> None:
        """Streams until `stop` is set, though it takes no more notice once it is `done`."""

        def report(status: NodeStatus) -> None:
            if all(trial.survey.complete or trial.done.is_set() for trial in everyone):
                node.transmits = self.transmits
            else:
                self.quiet_ticks = status.tick
                self.survey.heard_beacon |= not self.survey.complete and status.oscillator_ppm is not None
            # Another radio may take long to open, and on the simulated air or a flowgraph all wait for it.
            self._report(status, patient=OPENING in watch.stages.values())

        try:
            with ExitStack() as held:
                node = held.enter_context(closing(make_node(self.name, self.link, Traffic())))
                node.transmits = False
                radio = held.enter_context(open_radio(self.link, self.name, self.transmits))
                held.callback(watch.enter, self.name, CLOSING)
                watch.enter(self.name, STREAMING)
                self.events += radio.take_events()
                drive(node, radio, [self, self.survey], report, stop, has_deadline(self.link.settings, self.name))
                self.events += radio.take_events()
        except RadioError as error:
            self.failure = from_error(self.name, "streams" if self.reached else "reach", str(error))
        except Exception as error:
            self.failure = raised(self.name, error)
        finally:
            watch.enter(self.name, CLOSED)
            self.done.set()

    def take_block(self, block: Block) -> None:
        if self.done.is_set():
            return
        self._heard_s = time.monotonic()
        self.levels.add(block.samples)
        self.clock.append((time.monotonic(), block.count + len(block.samples)))
        self.latest.append(block)
        while block.count - self.latest[0].count > _KEPT_SLOTS * self.link.slot_samples:
            self.latest.popleft()
        self.gaps += block.gap
        if self.gaps >= _MOST_GAPS:
            self.done.set()

    @cached_property
    def hears_mirrored_beacon(self) -> bool:
        """Whether a terminal hears the beacon better with the last slots turned over.

        The tones lie in mirrored pairs, so it may lock on a mirrored beacon too: weakly, and on a false carrier.
        """
        with closing(make_node(self.name, self.link, Traffic())) as node:
            node.transmits = False
            for block in self.latest:
                node.process(Block(block.count, block.samples.conj(), block.gap))
            turned_db = max(map(_beacon_db, node.take_statuses()), default=-math.inf)
        return turned_db > self.best_beacon_db + _CLEARER_DB

    def _report(self, status: NodeStatus, patient: bool) -> None:
        self.events += status.events
        if self.done.is_set():
            return
        if patient:
            self._heard_s = time.monotonic()
        self.status, self.stalled = status, status.stalled and time.monotonic() - self._heard_s >= _STALLED_S
        self.best_beacon_db = max(self.best_beacon_db, _beacon_db(status))
        if self.complete or self.stalled:
            self.done.set()


def _beacon_db(status: NodeStatus) -> float:
    heard = status.hears.get("relay")
    return -math.inf if heard is None or heard.esn0_db is None else heard.esn0_db


@dataclass
class AirLog:
    """What the simulated air did meanwhile. It stays empty with real radios."""

    clock: list[tuple[float, float]] = field(default_factory=list)  # the wall's time, and the air's
    waiting_for: list[NodeName] = field(default_factory=list)  # at the end
    failure: Finding | None = None

    def seconds_between(self, start_s: float, end_s: float) -> float:
        """The air's time between those of the wall, or the wall's if there is no air."""
        start, end = np.interp([start_s, end_s], *np.transpose(self.clock)) if self.clock else (start_s, end_s)
        return float(end - start)

    def run(self, link: Link, stop: threading.Event) -> None:
        """Is the air until `stop` is set."""

        def report(status: AirStatus) -> None:
            self.clock.append((time.monotonic(), status.air_seconds))
            self.waiting_for = self.waiting_for if stop.is_set() else status.waiting_for

        try:
            serve(link.settings, link.esn0_db, link.block_samples, report, stop)
        except RadioError as error:
            self.failure = from_error("air", "reach", str(error))
        except Exception as error:
            self.failure = raised("air", error)


def usual_s(link: Link) -> float:
    """How long sound radios stream for."""
    return ChannelSurvey(link).seconds + (SLOTS + 1) * link.slot_seconds


def run_trials(link: Link, names: Sequence[NodeName], beacon: bool, watch: Watch) -> tuple[list[RadioTrial], AirLog]:
    """Streams until every radio is done or the time is up. A radio whose driver hangs is left behind."""
    sys.setswitchinterval(_SWITCH_S)  # or each of a driver's round trips could wait 5 ms for another radio's node
    trials, air, stop = [], AirLog(), threading.Event()
    for name in names:
        watch.enter(name, OPENING)
        backend = backend_of(node := link.settings.node(name))
        with suppress(RadioError):  # opening says so again; this loads any library before the threads race to
            backend.check(name, node)
        trials.append(
            RadioTrial(name, link, backend.needs_feeding or (beacon and name == "relay"), ChannelSurvey(link))
        )
    threads = [threading.Thread(target=trial.run, args=(trials, watch, stop), daemon=True) for trial in trials]
    if link.settings.has_air:
        threads.append(threading.Thread(target=air.run, args=(link, stop), daemon=True))
    for thread in threads:
        thread.start()
    while not (all(trial.done.is_set() for trial in trials) or air.failure or watch.stop.wait(_POLL_S)):
        pass
    stop.set()
    for trial in trials:
        trial.done.set()
    closed_s = time.monotonic() + CLOSING_S
    for thread in threads:
        thread.join(max(0.0, closed_s - time.monotonic()))
    for trial in trials:
        if stage := watch.stages[trial.name]:
            # A read that never returns shows first as a stall, and only then holds up the closing.
            trial.failure = hung(trial.name, STREAMING if stage == CLOSING and trial.stalled else stage)
            watch.enter(trial.name, CLOSED)
    return trials, air
