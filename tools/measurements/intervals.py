"""How often the intervals of `pnc measure` hold the truth, which is taken to be the mean over all the seeds.

python tools/measurements/intervals.py --doppler 0.3 --ebn0 12
python tools/measurements/intervals.py --ebn0 3.3 --seeds 30

"Width" is the FER interval's mean width over that of one which takes every slot to be independent.
"""

import argparse
import statistics
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

from nodes.runtime.simulation import Simulation
from nodes.settings import TERMINALS
from nodes.transport.traffic import Traffic
from testbed.config import Override, load_config
from testbed.measurement.counts import Counts
from testbed.measurement.memory import share_interval


def point(assignments: list[str], frames: int, seed: int) -> dict[str, Any]:
    settings = load_config("loopback", map(Override.parse, [*assignments, f"air.seed={seed}"])).settings
    simulation = Simulation(settings, dict.fromkeys(TERMINALS, Traffic(frames)))
    counts = Counts(simulation.link, frames)
    for tick in range(1, 10 * frames):
        if not simulation.run(1, lambda: simulation.finished):
            break
        counts.follow(tick, dict(simulation.statuses))
    return counts.summary()


def report(points: list[dict[str, Any]], frames: int) -> None:
    for key, low, high in (
        ("fer", "fer_low", "fer_high"),
        ("ber", "ber_low", "ber_high"),
        ("goodput_bps", "goodput_low_bps", "goodput_high_bps"),
    ):
        pooled = statistics.fmean(p[key] for p in points)
        print(f"{key}: {pooled:.4g}, held by {sum(p[low] <= pooled <= p[high] for p in points)} of {len(points)}")
    pooled = statistics.fmean(p["fer"] for p in points)
    plain = [share_interval(p["frame_errors"] // 2, (p["frame_errors"] + 1) // 2, frames) for p in points]
    width = sum(p["fer_high"] - p["fer_low"] for p in points) / sum(high - low for low, high in plain)
    print(f"With independent slots, the FER would be held by {sum(low <= pooled <= high for low, high in plain)}")
    print(f"Width: {width:.2f}. Too short: {sum(p['too_short'] for p in points)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--doppler", type=float, metavar="HZ", help="flat Rayleigh fading; by default a steady channel")
    parser.add_argument("--ebn0", type=float, required=True)
    parser.add_argument("--frames", type=int, default=80)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    assignments = ["link.samples_per_symbol=8", "link.sample_rate_hz=5e5", f"air.ebn0_db={arguments.ebn0}"]
    if arguments.doppler:
        assignments.append(f'air.taps=[{{delay_ns=0, fading="doppler", doppler_hz={arguments.doppler}}}]')
    with ProcessPoolExecutor() as workers:
        seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
        points = list(workers.map(partial(point, assignments + arguments.set, arguments.frames), seeds))
    report(points, arguments.frames)


if __name__ == "__main__":
    main()
