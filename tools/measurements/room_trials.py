"""Single runs of the whole link for `rooms.py`: deliveries from a cold start, and staircases that find a threshold."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nodes.protocol.streams import Block
from nodes.runtime.simulation import Simulation
from nodes.settings import TERMINALS, NodeName, Settings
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

    def changed(self, *assignments: str) -> "Setup":
        return replace(self, assignments=(*self.assignments, *assignments))

    def simulation(self, frames: int | None) -> Simulation:
        changes = [Override.parse(assignment) for assignment in self.assignments]
        defaults = [Override(f"receiver.{key}", value, "the defaults") for key, value in Settings().receiver]
        settings = load_config("loopback", [*defaults, *changes]).settings
        return Simulation(settings, dict.fromkeys(TERMINALS, Traffic(frames)))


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
