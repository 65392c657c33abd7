"""Single runs of the whole link for `measure_rooms.py`, with this checkout's nodes or a release's."""

import math
import pickle
import subprocess
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from nodes.protocol.streams import Block, Burst, SymbolGrid
from nodes.runtime.simulation import Simulation
from nodes.settings import NODE_NAMES, TERMINALS, NodeName, Settings
from nodes.telemetry.status import NodeStatus
from nodes.transport.traffic import Traffic
from testbed.config import Override, load_config

SPARE_SLOTS = 60  # for locking, ranging and the last frame's trip, which take about 12 on a clean channel
LOST_SAMPLES = 1000
FER = 0.1

_CLIMB_DB = 12  # a search that rises this far above its start gives up
_COARSE_STEPS_DB = (0.4,) * 32 + (0.12,) * 28
_FINE_STEP_DB = 0.01  # down after a good slot; nine of them, up after a lost one, are about the waterfall's width
_SETTLING_SLOTS = 30
_UNSETTLED_DB = 0.3  # between the halves of a staircase; chance gives about a fifth of this


@dataclass(frozen=True)
class Setup:
    """The loopback config with these changes. The receiver is the default one unless they say otherwise."""

    assignments: tuple[str, ...]
    release: str | None = None  # the interpreter whose nodes to run, in place of this checkout's

    def changed(self, *assignments: str) -> "Setup":
        return replace(self, assignments=(*self.assignments, *assignments))

    def simulation(self, frames: int | None) -> Simulation:
        changes = [Override.parse(assignment) for assignment in self.assignments]
        defaults = [Override(f"receiver.{key}", value, "the defaults") for key, value in Settings().receiver]
        settings = load_config("loopback", [*defaults, *changes]).settings
        simulation = Simulation(settings, dict.fromkeys(TERMINALS, Traffic(frames)))
        if self.release:
            # The release keeps its own defaults, and is told nothing of the air.
            told: dict[str, dict[str, object]] = {"link": {}, "receiver": {}}
            for section, _, key in (change.key.partition(".") for change in changes):
                if section in told:
                    told[section][key] = getattr(getattr(settings, section), key)
            _ask(self.release, "start", told, frames)
            remote: Any = {name: _ReleaseNode(self.release, name) for name in NODE_NAMES}
            simulation.nodes = remote
        return simulation


@cache
def _child(python: str) -> "subprocess.Popen[bytes]":
    """It ends when this process does. -I keeps this checkout off its path."""
    script = Path(__file__).with_name("release_nodes.py")
    return subprocess.Popen([python, "-I", str(script)], stdin=subprocess.PIPE, stdout=subprocess.PIPE)


def _ask(python: str, *request: object) -> Any:
    child = _child(python)
    assert child.stdin and child.stdout
    try:
        pickle.dump(request, child.stdin)
        child.stdin.flush()
        return pickle.load(child.stdout)
    except (EOFError, BrokenPipeError, pickle.UnpicklingError):
        raise ChildProcessError(f"{python} could not run a release's nodes; is pnc-testbed installed there?") from None


class _ReleaseNode:
    def __init__(self, python: str, name: NodeName) -> None:
        self._python, self._name = python, name
        self._statuses: list[NodeStatus] = []

    def process(self, block: Block) -> list[Burst]:
        bursts, statuses = _ask(self._python, self._name, block.count, block.samples, block.gap)
        self._statuses += map(NodeStatus.model_validate_json, statuses)
        return [Burst(count, samples, grid and SymbolGrid(*grid)) for count, samples, grid in bursts]

    def take_statuses(self) -> list[NodeStatus]:
        taken, self._statuses = self._statuses, []
        return taken


def _crossed(simulation: Simulation) -> int:
    return sum(simulation.statuses[name].delivered_bytes for name in TERMINALS) // simulation.link.capacity_bytes


def deliver(setup: Setup, frames: int, loses_samples: NodeName | None = None) -> int:
    """How many of `frames` test frames from each terminal reach the other in `frames + SPARE_SLOTS` slots."""
    simulation = setup.simulation(frames)
    if loses_samples:
        simulation.run(frames // 2 + SPARE_SLOTS, lambda: simulation.statuses["a"].frames_sent >= frames // 2)
        _lose_samples(simulation, loses_samples)
    elapsed_slots = round(simulation.medium.air_seconds / simulation.link.slot_seconds)
    simulation.run(frames + SPARE_SLOTS - elapsed_slots, lambda: simulation.finished)
    simulation.run(2)  # a terminal's last status may be a slot old
    return _crossed(simulation)


def _lose_samples(simulation: Simulation, victim: NodeName) -> None:
    """The start of that node's next block vanishes, and its count carries on as if it had not."""
    lost = False

    def renumber(name: NodeName, block: Block) -> Block:
        nonlocal lost
        if name != victim:
            return block
        if lost:
            return Block(block.count - LOST_SAMPLES, block.samples)
        lost = True
        return Block(block.count, block.samples[LOST_SAMPLES:])

    simulation.on_block = renumber


def frames_found(setup: Setup, slots: int) -> int:
    """The frames, good or bad, that any node believes it received."""
    simulation = setup.simulation(None)
    simulation.run(slots)
    return sum(status.received.frames for status in simulation.statuses.values())


@dataclass(frozen=True)
class Threshold:
    ebn0_db: float  # infinite if no level was enough
    rough: bool = False  # from the coarse search alone, or from a staircase that was still moving

    def __str__(self) -> str:
        return "never" if math.isinf(self.ebn0_db) else f"{'~' * self.rough}{self.ebn0_db:.2f}"


def _staircase(setup: Setup, start_db: float, steps_db: tuple[float, ...], fer: float) -> list[float]:
    """The Eb/N0 of each slot, or [] if it ran away. It rests where that share of the frames fails to cross.

    Two frames are due in every slot, so one that a terminal holds back counts as lost.
    """
    simulation = setup.changed(f"air.ebn0_db={start_db + 2}").simulation(None)
    simulation.run(SPARE_SLOTS, lambda: all(simulation.statuses[name].delivered_bytes for name in TERMINALS))
    offset_db, levels_db = simulation.link.esn0_db - (start_db + 2), [start_db]
    for step_db in steps_db:
        simulation.medium.esn0_db = levels_db[-1] + offset_db
        before = _crossed(simulation)
        simulation.run(1)
        lost_share = 1 - (_crossed(simulation) - before) / 2
        levels_db.append(levels_db[-1] + step_db * (lost_share / fer - 1))
        if levels_db[-1] > start_db + _CLIMB_DB:
            return []
    return levels_db


def coarse_threshold(setup: Setup, start_db: float) -> Threshold:
    """About where half the frames cross. It can be up to 12 dB either side of the start."""
    levels_db = _staircase(setup, start_db, _COARSE_STEPS_DB, 0.5)
    return Threshold(float(np.mean(levels_db[-16:])) if levels_db else math.inf, rough=True)


def fine_threshold(setup: Setup, coarse: Threshold, frames: int) -> Threshold:
    """The Eb/N0 at which the whole link loses a tenth of its frames: the mean of a staircase of `frames` slots."""
    if math.isinf(coarse.ebn0_db):
        return coarse
    steps_db = (2 * _FINE_STEP_DB,) * _SETTLING_SLOTS + (_FINE_STEP_DB,) * frames
    levels_db = _staircase(setup, coarse.ebn0_db + 0.2, steps_db, FER)[_SETTLING_SLOTS:]
    if not levels_db:
        return Threshold(math.inf)
    early_db, late_db = (float(half.mean()) for half in np.array_split(levels_db, 2))
    return Threshold(float(np.mean(levels_db)), rough=abs(late_db - early_db) > _UNSETTLED_DB)
