"""What a failed frame costs a node, and how many fail, beside another version on the same samples.

python tools/benchmarks/failed_frames.py --ebn0 3.3,3.1,2.3,1.3 --against /path/to/another/checkout
python tools/benchmarks/failed_frames.py --ebn0 3.25,3.35,3.45 --frames 1500 --against /path/to/another/checkout

The cost is the processor time of the node's step in which the frame failed, with its correlation and estimation.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

from nodes.node import Node
from nodes.protocol.streams import Block, Burst
from nodes.runtime.simulation import Simulation
from nodes.runtime.warmup import warm_up
from nodes.settings import TERMINALS, NodeName
from nodes.transport.traffic import Traffic
from testbed.config import Override, load_config


def timed(node: Node, failed_s: list[float]) -> None:
    """From now on, each step in which that node's decoder fails adds its time to the list."""
    process, failed = node.process, list[bool]()
    node.on_slot_report = lambda report: failed.append(bool(report.payload and report.payload.counts.frame_errors))

    def timed_process(block: Block) -> list[Burst]:
        failed.clear()
        start_s = time.thread_time()
        bursts = process(block)
        failed_s.extend([time.thread_time() - start_s] * any(failed))
        return bursts

    node.process = timed_process  # type: ignore[method-assign]


def trial(config: str, assignments: list[str], frames: int, node: str) -> dict[str, float]:
    settings = load_config(config, map(Override.parse, assignments)).settings
    warm_up(settings, lambda: None)
    simulation, failed_s = Simulation(settings, dict.fromkeys(TERMINALS, Traffic(frames))), list[float]()
    name: NodeName = "relay" if node == "relay" else TERMINALS[0]
    timed(simulation.nodes[name], failed_s)
    simulation.run(frames + 80, lambda: simulation.finished)
    counts = simulation.statuses[name].received
    return {"frames": counts.frames, "errors": counts.frame_errors, "ms": 1e3 * statistics.fmean(failed_s or [0])}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--config", default="loopback")
    parser.add_argument("--ebn0", default="3.3,3.1,2.3,1.3", help="levels in dB, with commas")
    parser.add_argument("--frames", type=int, default=100)
    parser.add_argument("--node", choices=("relay", "terminal"), default="relay")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--against", type=Path, metavar="DIR", help="a checkout of another version")
    parser.add_argument("--trial", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.trial:
        print(json.dumps(trial(*json.loads(arguments.trial))))
        return
    checkouts = [Path(__file__).parents[2], *filter(None, [arguments.against])]
    print("Eb/N0   failed  ms each" + "   the other's  ms each   ratio" * bool(arguments.against))
    for level_db in arguments.ebn0.split(","):
        job = [arguments.config, [*arguments.set, f"air.ebn0_db={level_db}"], arguments.frames, arguments.node]
        command, results = [sys.executable, __file__, "--trial", json.dumps(job)], []
        for checkout in checkouts:
            environment = os.environ | {"PYTHONPATH": str(checkout.resolve()), "OPENBLAS_NUM_THREADS": "1"}
            results.append(json.loads(subprocess.check_output(command, env=environment)))
        cells = "    ".join(f"{r['errors']:4}/{r['frames']:<4} {r['ms']:7.1f}" for r in results)
        ratio = f"{results[0]['ms'] / results[1]['ms']:9.2f}" if results[1:] and results[1]["ms"] else ""
        print(f"{level_db:>5} {cells}{ratio}", flush=True)


if __name__ == "__main__":
    main()
