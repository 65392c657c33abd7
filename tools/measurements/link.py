"""Measures the live link against the air's true clocks, and against the receiver on ideal correlator outputs.

python tools/measurements/link.py alignment
python tools/measurements/link.py loss --ebn0 6.5,6.6,6.7,6.8 --set receiver.csi=partial
python tools/measurements/link.py receivers
"""

import argparse
import itertools
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import optimize, stats

from dsp.channel.ideal import transmit
from dsp.detection import PairReceiver
from dsp.detection.receivers import PAIR_LIKELIHOODS
from nodes.protocol.link import Link
from nodes.protocol.streams import Burst
from nodes.runtime.simulation import Simulation
from nodes.settings import TERMINALS, NodeName, Settings
from nodes.transport.traffic import Traffic
from testbed.config import Override, load_config


def settings_with(assignments: Sequence[str]) -> Settings:
    return load_config("loopback", map(Override.parse, assignments)).settings


def align(settings: Settings, slots: int = 50) -> tuple[int, list[tuple[float, float]]]:
    """The slot in which both terminals were aligned, and their true errors from then on."""
    simulation = Simulation(settings)
    first = simulation.run(slots, lambda: all(simulation.statuses[t].state == "aligned" for t in TERMINALS))
    errors = []

    def score(name: NodeName, burst: Burst) -> None:
        if name != "relay" and (error := simulation.true_error(name, burst)):
            errors.append(error)

    simulation.on_burst = score
    simulation.run(slots - first)
    return first, errors


def alignment(assignments: list[str], pool: ProcessPoolExecutor) -> None:
    corners = list(itertools.product((-25, 25), repeat=3))
    oscillators = corners + np.random.default_rng(0).uniform(-25, 25, (8, 3)).round(1).tolist()
    print("carrier   channel   Eb/N0  runs  slots to align  worst run's rms: timing  frequency")
    for carrier, (channel, ebn0_db) in itertools.product(("915 MHz", "2.4 GHz"), (("awgn", 3.5), ("rayleigh", 13.5))):
        common = [f"link.carrier_hz={carrier}", f"air.channel={channel}", f"air.ebn0_db={ebn0_db}", *assignments]
        runs = [
            settings_with([*common, f"air.seed={seed}", f"air.relay.ppm={r}", f"air.a.ppm={a}", f"air.b.ppm={b}"])
            for seed, (r, a, b) in enumerate(oscillators)
        ]
        firsts, errors = zip(*pool.map(align, runs), strict=True)
        timing, frequency = np.max([np.sqrt(np.mean(np.square(run), axis=0)) for run in errors], axis=0)
        print(
            f"{carrier:9} {channel:9} {ebn0_db:5} {len(runs):5} {min(firsts):9} to {max(firsts)}"
            f" {timing:24.4f} {frequency:10.4f}"
        )


def live_errors(settings: Settings, frames: int) -> int:
    """Frames that the relay did not decode, whether their headers or their payloads were lost."""
    simulation = Simulation(settings, {terminal: Traffic(frames) for terminal in TERMINALS})
    simulation.run(frames + 60, lambda: simulation.finished)
    counts = simulation.statuses["relay"].received
    return counts.frame_errors + max(0, frames - counts.frames)


def ideal_errors(settings: Settings, frames: int) -> int:
    link, chosen, rng = Link.from_settings(settings), settings.receiver, np.random.default_rng(settings.air.seed)
    modulation = link.modulation
    receiver = PairReceiver(modulation, chosen.kind, chosen.decoder, chosen.max_iterations, chosen.feedback)
    levels_db = [link.esn0_db + terminal.uplink_gain_db for terminal in (settings.air.a, settings.air.b)]
    errors = 0
    for _ in range(frames):
        a, b = rng.integers(0, 2, (2, modulation.code.k), np.uint8)
        tones = [modulation.encode(a), modulation.encode(b)]
        heard = transmit(tones, modulation.order, levels_db, settings.air.channel, rng)
        errors += bool(
            np.any(
                receiver.decode(heard.observations, heard.state("full" if chosen.csi == "auto" else chosen.csi)).bits
                != a ^ b
            )
        )
    return errors


def threshold_db(ebn0_db: Sequence[float], errors: Sequence[int], frames: int, fer: float) -> float:
    """Where a Gaussian waterfall, fitted to the counts by maximum likelihood, reaches that FER."""

    def surprise(fit: Sequence[float]) -> float:
        rates = np.clip(stats.norm.sf(ebn0_db, fit[0], abs(fit[1])), 1e-4, 1 - 1e-4)
        return float(-stats.binom.logpmf(errors, frames, rates).sum())

    middle_db, width_db = optimize.minimize(surprise, [np.mean(ebn0_db), 0.1], method="Nelder-Mead").x
    return float(stats.norm.isf(fer, middle_db, abs(width_db)))


def loss(assignments: list[str], ebn0_db: list[float], frames: int, pool: ProcessPoolExecutor) -> None:
    runs = [settings_with([*assignments, f"air.ebn0_db={x}", f"air.seed={i}"]) for i, x in enumerate(ebn0_db)]
    thresholds = []
    for name, count in (("live", live_errors), ("ideal", ideal_errors)):
        errors = list(pool.map(count, runs, itertools.repeat(frames)))
        thresholds.append(threshold_db(ebn0_db, errors, frames, 0.1))
        print(f"{name:6} errors in {frames} frames at {ebn0_db}: {errors}; FER 0.1 at {thresholds[-1]:.2f} dB")
    print(f"the live link needs {thresholds[0] - thresholds[1]:+.2f} dB")


def staircase_db(settings: Settings, frames: int = 150) -> float:
    """The Eb/N0 for FER 0.2 at the relay: down a step after each good frame, and up four after each bad one."""
    simulation = Simulation(settings)
    offset_db, levels_db = simulation.link.esn0_db - settings.air.ebn0_db, [settings.air.ebn0_db]
    while len(levels_db) < frames:
        before = simulation.statuses["relay"].received
        simulation.run(1)
        after = simulation.statuses["relay"].received
        if after.frames > before.frames:
            step_db = 0.03 if after.frame_errors else 0.25
            levels_db.append(levels_db[-1] + (4 if after.frame_errors > before.frame_errors else -1) * step_db)
            simulation.medium.esn0_db = levels_db[-1] + offset_db
    return float(np.mean(levels_db[frames // 3 :]))


def receivers(assignments: list[str], pool: ProcessPoolExecutor) -> None:
    print("A above B   Eb/N0 of B for FER 0.2:", *PAIR_LIKELIHOODS)
    for gain_db in (0, 3, 6, 10):
        common = ["air.ebn0_db=8", "receiver.csi=partial", f"air.a.uplink_gain_db={gain_db}", *assignments]
        runs = [settings_with([*common, f"receiver.kind={kind}"]) for kind in PAIR_LIKELIHOODS]
        print(f"{gain_db:6} dB{'':26}", *(f"{level_db:5.2f}" for level_db in pool.map(staircase_db, runs)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["alignment", "loss", "receivers"])
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--ebn0", default="3.2,3.25,3.3,3.35", help="points across the waterfall, in dB")
    parser.add_argument("--frames", type=int, default=200, help="for each point")
    arguments = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        if arguments.what == "alignment":
            alignment(arguments.set, pool)
        elif arguments.what == "receivers":
            receivers(arguments.set, pool)
        else:
            loss(arguments.set, [float(x) for x in arguments.ebn0.split(",")], arguments.frames, pool)


if __name__ == "__main__":
    main()
