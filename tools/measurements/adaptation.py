"""Measures the adaptive link and soft combining in one process, for docs/adaptation.md.

    python tools/measurements/adaptation.py steady families fading drop combining acquisition

Goodput is the mean of the two directions, in kbit/s. The air is that of the `loopback` config, at M = 4 and
62.5 ksymbol/s, with 8 samples a symbol to save time.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from room_trials import Setup, coarse_threshold

from nodes.runtime.simulation import Simulation
from nodes.settings import TERMINALS
from nodes.transport.traffic import Traffic

RATES = ("1/4", "1/3", "2/5", "1/2", "3/5", "2/3", "3/4", "4/5", "5/6", "8/9")
ADAPT = "link.adapt=true"
COLD_START_S = 40
# 0.3 Hz of Doppler at 915 MHz.
WALKING = ("air.channel=doppler", "air.profile=tu6", "air.a.speed_kmh=0.354", "air.b.speed_kmh=0.354")


def start(setup: Setup, esn0_db: float, *assignments: str) -> Simulation:
    simulation = setup.changed(*assignments).simulation(None)
    simulation.medium.esn0_db = esn0_db
    return simulation


def delivered_bits(simulation: Simulation) -> float:
    return 8 * float(np.mean([simulation.statuses[name].delivered_bytes for name in TERMINALS]))


def goodput(simulation: Simulation, seconds: float) -> float:
    """Over the next that many seconds of air."""
    before_bits, slots = delivered_bits(simulation), round(seconds / simulation.link.slot_seconds)
    simulation.run(slots)
    return (delivered_bits(simulation) - before_bits) / (slots * simulation.link.slot_seconds) / 1e3


def fixed(rate: str) -> str:
    return f"link.code=dvbs2-short-{rate}"


def steady(setup: Setup) -> None:
    """Every whole dB, and 1.5. The fixed modes are tried downwards until none below could do better."""
    print("Es/N0  adaptive  best fixed      share  changes after 10 s  (40 s from a cold start)")
    for esn0_db in (*range(21), 1.5):
        adaptive = start(setup, esn0_db, ADAPT)
        first = goodput(adaptive, 10)
        early = adaptive.statuses["relay"].mode
        got = (10 * first + (COLD_START_S - 10) * goodput(adaptive, COLD_START_S - 10)) / COLD_START_S
        mode = adaptive.statuses["relay"].mode
        assert early and mode
        best, best_rate = 0.0, ""
        for rate in RATES[: RATES.index(mode.code.rpartition("-")[2]) + 2][::-1]:
            simulation = start(setup, esn0_db, fixed(rate))
            if 8e-3 * simulation.link.capacity_bytes / simulation.link.slot_seconds < best:
                break
            if first := goodput(simulation, 5):  # a mode that has delivered nothing by then cannot be the best
                mean = (5 * first + (COLD_START_S - 5) * goodput(simulation, COLD_START_S - 5)) / COLD_START_S
                best, best_rate = max((best, best_rate), (mean, rate))
        print(
            f"{esn0_db:5}  {got:8.1f}  {best:6.1f} ({best_rate})  {got / best:6.1%}  {mode.changes - early.changes:5}"
        )


def families(setup: Setup) -> None:
    print("Es/N0  qc16200  dvbs2-short  (40 s from a cold start)")
    for esn0_db in (0, 1, 2, 3, 3.6, 4, 5, 6, 7, 8, 10, 20):
        links = (start(setup, esn0_db, ADAPT, f"link.code={family}-3/5") for family in ("qc16200", "dvbs2-short"))
        print(f"{esn0_db:5}", *(f"{goodput(link, COLD_START_S):8.1f}" for link in links), flush=True)


def fading(setup: Setup, seconds: float = 150) -> None:
    print(f"tu6 at 0.3 Hz and a mean Es/N0 of 10 dB, for {seconds:g} s")
    rows = {"adaptive": (ADAPT,), "adaptive, no combining": (ADAPT, "link.combine=false")}
    for label, assignments in (rows | {rate: (fixed(rate),) for rate in RATES[4:]}).items():
        print(f"{label:24}{goodput(start(setup, 10, *WALKING, *assignments), seconds):6.1f}")


def drop(setup: Setup) -> None:
    """From the drop to the end of the first slot in which each terminal gets data that was sent after it."""
    print("A drop of 10 dB: slots until data flows again, for test frames and for a file")
    for before_db in (10, 12, 14, 16):
        slots = []
        for files in (False, True):
            with tempfile.TemporaryDirectory() as folder:
                simulation = start(setup, before_db, ADAPT)
                if files:
                    _send_files(simulation, Path(folder), 400_000)
                simulation.run(40)
                simulation.medium.esn0_db = before_db - 10
                simulation.run(2)  # statuses lag, and may still show what arrived before the drop
                before = {name: simulation.statuses[name].delivered_bytes for name in TERMINALS}
                slots.append(2 + simulation.run(60, lambda: _all_grew(simulation, before)))  # noqa: B023
        print(f"from {before_db} dB: {slots[0]} and {slots[1]}")


def _all_grew(simulation: Simulation, before: dict) -> bool:
    return all(simulation.statuses[name].delivered_bytes > count for name, count in before.items())


def _send_files(simulation: Simulation, folder: Path, size_bytes: int) -> None:
    for number, name in enumerate(TERMINALS, 1):
        (folder / name).write_bytes(np.random.default_rng(number).bytes(size_bytes))
        simulation.kill(name)
        simulation.revive(name, Traffic(files=(folder / name,), output_dir=folder / f"at-{name}", incarnation=number))


def _file_goodput(setup: Setup, esn0_db: float, *assignments: str) -> float:
    """Of a file each way that takes 100 slots at full speed, from a cold start until both are stored."""
    with tempfile.TemporaryDirectory() as folder:
        simulation = start(setup, esn0_db, *assignments)
        _send_files(simulation, Path(folder), 100 * simulation.link.capacity_bytes)
        stored = [Path(folder, "at-a", "b"), Path(folder, "at-b", "a")]
        slots = simulation.run(40, lambda: delivered_bits(simulation) > 0)
        if slots < 40 or simulation.link.settings.link.combine:
            slots += simulation.run(600, lambda: all(path.exists() for path in stored))
        return delivered_bits(simulation) / (slots * simulation.link.slot_seconds) / 1e3


def combining(setup: Setup) -> None:
    print("code  Es/N0 for FER 0.5  full goodput  1.5 dB below: without combining  with  share")
    for rate, guess_db in (("1/3", 1.8), ("3/5", 3.3), ("8/9", 5.0)):
        link = start(setup, 0, fixed(rate)).link
        threshold_db = coarse_threshold(setup.changed(fixed(rate)), guess_db).ebn0_db
        threshold_db += link.esn0_db - link.settings.air.ebn0_db
        full = 8e-3 * link.capacity_bytes / link.slot_seconds
        without, got = (
            _file_goodput(setup, threshold_db - 1.5, fixed(rate), f"link.combine={on}") for on in (False, True)
        )
        print(f"{rate}  {threshold_db:10.2f}  {full:16.1f}  {without:27.1f}  {got:8.1f}  {got / full:5.1%}")


def acquisition(setup: Setup) -> None:
    print("Slots from a cold start until both terminals have data, on five seeds")
    for esn0_db in (0, -1, -2, -2.4):
        slots = []
        for seed in range(5):
            simulation = start(setup, esn0_db, ADAPT, f"air.seed={start(setup, 0).link.settings.air.seed + seed}")
            slots.append(simulation.run(200, lambda: _all_grew(simulation, dict.fromkeys(TERMINALS, 0))))  # noqa: B023
        print(f"{esn0_db:5} dB: {slots}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (steady, families, fading, drop, combining, acquisition)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    for name in options.parts:
        parts[name](Setup(("link.samples_per_symbol=8", "link.sample_rate_hz=5e5", f"air.seed={options.seed}")))
