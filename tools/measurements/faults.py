"""Measures how soon the link comes back from each fault, and what lost frames cost a file transfer.

python tools/measurements/faults.py recovery|goodput
python tools/measurements/faults.py radio [KEY=VALUE ...]
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from nodes.air.medium import Medium
from nodes.protocol.streams import Block, Burst
from nodes.reception.slot_report import SlotReport
from nodes.runtime.simulation import Simulation
from nodes.settings import NODE_NAMES, TERMINALS, NodeName, Settings
from nodes.transport.traffic import Traffic
from testbed.config import Override, load_config

FAULTS = ("relay", "a", "air", "clock jump", "deep fade")
_BLOCKS_PER_SLOT = 16


def slots_to_recover(settings: Settings, fault: str, blocks_down: int) -> float:
    """From the fault's end until both terminals have decoded a frame that was sent after it."""
    simulation = Simulation(settings)
    simulation.run(8)
    _break(simulation, fault, blocks_down)
    return _slots_until_both_decode(simulation)


def slots_after_radio_fault(victim: NodeName, seed: int, *assignments: str) -> float:
    """The same for a radio that loses samples: its count goes on where it stopped, and its latency is new.

    The radios are those of `soapy-emulated`, with 0.2 to 0.5 slot in their queues. The seed sets those, where in the
    slot the fault falls, and how long it lasts.
    """
    rng, heard = np.random.default_rng(seed), dict.fromkeys(NODE_NAMES, 0)
    overrides = map(Override.parse, (f"air.seed={seed}", *assignments))
    simulation = Simulation(load_config("soapy-emulated", overrides).settings)

    def start_streams(name: NodeName) -> None:
        simulation.medium.attach(name, heard[name], rng.uniform(0.2, 0.5) * simulation.link.slot_samples)

    def follow(name: NodeName, block: Block) -> Block:
        heard[name] = block.count + len(block.samples)
        return replace(block, gap=name == victim and block.count == broken_count)

    broken_count, simulation.on_block = -1, follow
    for name in NODE_NAMES:
        start_streams(name)
    simulation.run(30, lambda: all(simulation.statuses[name].received.frames for name in TERMINALS))
    for _ in range(rng.integers(_BLOCKS_PER_SLOT)):
        simulation.step()
    simulation.medium.detach(victim)
    for _ in range(rng.integers(1, _BLOCKS_PER_SLOT) + rng.choice([0, 3 * _BLOCKS_PER_SLOT])):
        simulation.step()
    broken_count = heard[victim]
    start_streams(victim)
    return _slots_until_both_decode(simulation)


def _slots_until_both_decode(simulation: Simulation) -> float:
    waiting, blocks = set(TERMINALS), 0

    def watch(name: NodeName) -> None:
        def see(slot_report: SlotReport) -> None:
            # What was on its way when the fault ended has arrived within three slots.
            if slot_report.payload and slot_report.payload.intact and blocks > 3 * _BLOCKS_PER_SLOT:
                waiting.discard(name)

        simulation.nodes[name].on_slot_report = see

    for name in TERMINALS:
        watch(name)
    while waiting and blocks < 40 * _BLOCKS_PER_SLOT:
        simulation.step()
        blocks += 1
    return blocks / _BLOCKS_PER_SLOT


def _break(simulation: Simulation, fault: str, blocks_down: int) -> None:
    link, heard = simulation.link, dict.fromkeys(NODE_NAMES, 0)

    def count(name: NodeName, block: Block) -> Block:
        heard[name] = block.count + len(block.samples)
        return replace(block, samples=0 * block.samples) if fault == "deep fade" else block

    simulation.on_block = count
    victim = next((name for name in NODE_NAMES if name == fault), None)
    if victim:
        simulation.kill(victim)
    for _ in range(blocks_down):
        simulation.step()
    simulation.on_block = lambda _name, block: block
    if victim:
        simulation.revive(victim, Traffic())
    elif fault == "air":
        simulation.medium, fresh = Medium(link.settings, link.esn0_db, link.block_samples), set(NODE_NAMES)
        for name in NODE_NAMES:
            simulation.medium.attach(name, heard[name])

        def mark_gap(name: NodeName, block: Block) -> Block:
            gap = name in fresh
            fresh.discard(name)
            return replace(block, gap=gap)

        simulation.on_block = mark_gap
    elif fault == "clock jump":  # A's counts skip, and its radio does not say so
        simulation.medium.attach("a", heard["a"] - 4321)
        simulation.on_block = lambda name, block: replace(block, count=block.count + 4321 * (name == "a"))


def recovery() -> None:
    for fault in FAULTS:
        slots = [slots_to_recover(load_config().settings, fault, blocks) for blocks in (3, 24, 45, 66, 87, 108)]
        print(f"{fault:11} back after {min(slots):.1f} to {max(slots):.1f} slots", flush=True)


def radio(*assignments: str) -> None:
    for victim in ("relay", "a"):
        slots = [slots_after_radio_fault(victim, seed, *assignments) for seed in range(200)]
        print(f"{victim:5} back after {min(slots):.1f} to {max(slots):.1f} slots, {np.mean(slots):.1f} on average")


def goodput(size_bytes: int = 1_000_000, loss: float = 0.1) -> None:
    settings = load_config(
        "loopback", map(Override.parse, ("link.samples_per_symbol=8", "link.sample_rate_hz=2e6"))
    ).settings
    rng, lost = np.random.default_rng(1), {"a": list[bool](), "relay": list[bool]()}
    with tempfile.TemporaryDirectory() as folder:
        files = {name: Path(folder, name) for name in TERMINALS}
        for path in files.values():
            path.write_bytes(rng.bytes(size_bytes))
        traffic: dict[NodeName, Traffic] = {
            name: Traffic(files=(path,), output_dir=Path(folder, f"at-{name}"), incarnation=ord(name))
            for name, path in files.items()
        }
        simulation = Simulation(settings, traffic)
        payload_samples = 8 * simulation.link.layout.payload_symbols

        def erase(name: NodeName, burst: Burst) -> None:
            """Without A's payload the XOR is lost both ways, and so it is without the relay's."""
            if name in lost and len(burst.samples) > 0.9 * payload_samples:
                lost[name].append(rng.random() < loss)
                burst.samples[-payload_samples:] *= not lost[name][-1]

        simulation.on_burst = erase
        slots = simulation.run(10**4, lambda: simulation.finished)
        intact = all(
            Path(folder, f"at-{other}", name).read_bytes() == files[name].read_bytes()
            for name, other in (TERMINALS, TERMINALS[::-1])
        )
    shares = [float(np.mean(outcomes)) for outcomes in lost.values()]
    allowed_bytes = slots * simulation.link.capacity_bytes * (1 - shares[0]) * (1 - shares[1])
    print(
        f"lost {shares[0]:.1%} up and {shares[1]:.1%} down; {slots} slots from start to confirmation; intact: {intact}"
    )
    print(f"goodput is {size_bytes / allowed_bytes:.1%} of what those losses allow")


if __name__ == "__main__":
    if sys.argv[1] == "radio":
        radio(*sys.argv[2:])
    else:
        {"recovery": recovery, "goodput": goodput}[sys.argv[1]]()
