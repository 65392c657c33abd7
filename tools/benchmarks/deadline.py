"""Feeds one node at the pace of the wall clock, and times its transmit stream. It needs Linux and two cores.

python tools/benchmarks/deadline.py
python tools/benchmarks/deadline.py --busy --rows 2,4 --node relay

Each row's input is recorded from a simulation, and then sent to `pnc node --config gnuradio`, which has one core to
itself, or with --busy shares it with a process that never rests. "Spare" is the least time by which the transmit stream
was ahead of the clock. A radio underflows when that falls below 0.
"""

import argparse
import json
import math
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from typing import Any

import zmq
from numpy.typing import NDArray

from nodes.protocol.link import Link
from nodes.protocol.streams import Block
from nodes.runtime.simulation import Simulation
from nodes.settings import TERMINALS, NodeName
from nodes.transport.traffic import Traffic
from testbed.config import Override, load_config

_FAST = ("link.sample_rate_hz=2e6", "link.samples_per_symbol=8")
_M16 = ("link.order=16", "link.samples_per_symbol=32", "link.sample_rate_hz=2e6")
_HOP = ("link.hop=6", "link.samples_per_symbol=32", "link.sample_rate_hz=2e6")
ROWS: list[tuple[str, tuple[str, ...], str, float]] = [
    ("250 ksymbol/s", _FAST, "loopback", 8),
    ("250 ksymbol/s", _FAST, "loopback", 3.6),
    ("250 ksymbol/s", _FAST, "loopback", 3.2),
    ("250 ksymbol/s", _FAST, "urban", 4.5),
    ("M = 8", ("link.order=8",), "loopback", 2),
    ("M = 16", _M16, "loopback", 1.2),
    ("defaults", (), "loopback", 3.2),
    ("defaults", (), "loopback", 2),
    ("defaults", (), "urban", 4.5),
    ("defaults", (), "urban", 3),
    ("6 channels", _HOP, "loopback", 8),
    ("6 channels", _HOP, "loopback", 3.4),
]


def record(config: str, assignments: list[str], name: NodeName, frames: int) -> tuple[Link, list[NDArray[Any]]]:
    """All that the node hears while the terminals send that many frames."""
    settings = load_config(config, map(Override.parse, assignments)).settings
    simulation, heard = Simulation(settings, dict.fromkeys(TERMINALS, Traffic(frames))), []

    def keep(hearer: NodeName, block: Block) -> Block:
        heard.extend([block.samples] * (hearer == name))
        return block

    simulation.on_block = keep
    simulation.run(frames + 60, lambda: simulation.finished)
    simulation.run(2)
    return simulation.link, heard


def feed(source: zmq.Socket, sink: zmq.Socket, blocks: list[NDArray[Any]], rate_hz: float) -> float:
    """Sends each block once its last sample is due. Returns the least spare time, in seconds."""
    if not source.poll(600_000):
        raise TimeoutError("the node did not start")
    fed, sent, spare_s = 0, 0, float("inf")
    while source.poll(20):  # its first lead comes before a radio's transmitter would have started
        sent += len(source.recv()) // 8
    start_s = time.monotonic()
    for block in blocks:
        fed += len(block)
        while True:
            wait_s = start_s + fed / rate_hz - time.monotonic()
            arrived = source.poll(math.ceil(max(1e3 * wait_s, 0)))
            spare_s = min(spare_s, start_s + sent / rate_hz - time.monotonic())
            if arrived:
                sent += len(source.recv(copy=False)) // 8
            elif wait_s <= 0:
                break
        sink.send(block.data, copy=False)
    return spare_s


def run(link: Link, blocks: list[NDArray[Any]], options: list[str], name: NodeName, busy: bool) -> dict[str, Any]:
    """The node's last status, with `spare_s`."""
    node_core, own_core = sorted(os.sched_getaffinity(0))[:2]

    def start(*arguments: str, **files: Any) -> "subprocess.Popen[bytes]":
        process = subprocess.Popen(["taskset", "-c", str(node_core), sys.executable, *arguments], **files)
        held.callback(process.wait)
        held.callback(process.kill)
        return process

    with ExitStack() as held, zmq.Context() as context, tempfile.TemporaryFile() as output:
        held.callback(os.sched_setaffinity, 0, os.sched_getaffinity(0))
        os.sched_setaffinity(0, {own_core})
        with context.socket(zmq.PULL) as source, context.socket(zmq.PUSH) as sink:
            sink.linger = sink.hwm = 0
            addresses = load_config("gnuradio").settings.node(name)
            source.connect(addresses.tx_address)
            sink.bind(addresses.rx_address)
            command = ("-m", "testbed", "node", name, "--config", "gnuradio", "--json", *options)
            node = start(*command, stdout=output, stderr=subprocess.DEVNULL)
            if busy:
                start("-c", "while True: pass")
            spare_s = feed(source, sink, blocks, link.settings.link.sample_rate_hz)
            time.sleep(0.3)
            node.send_signal(signal.SIGINT)
            node.wait()
        output.seek(0)
        return {**json.load(output), "spare_s": spare_s}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", help="numbers from 1, with commas; by default all")
    parser.add_argument("--node", choices=("relay", "a"), action="append", help="by default both")
    parser.add_argument("--frames", type=int, default=60)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--busy", action="store_true", help="put a busy process on the node's core")
    parser.add_argument("--deadline", default="true", help="the node's receiver.deadline")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="a link key, for every row")
    arguments = parser.parse_args()
    print("| Link | Air | Node | Spare | Decoded | `late_frames` | Late bursts |\n" + "|---" * 7 + "|")
    for number in map(int, arguments.rows.split(",")) if arguments.rows else range(1, len(ROWS) + 1):
        title, link_values, config, ebn0_db = ROWS[number - 1]
        shared = [*link_values, "link.lead_slots=1.5", *arguments.set]
        for name in arguments.node or ("relay", "a"):
            air = [f"air.ebn0_db={ebn0_db}", f"air.seed={arguments.seed}"]
            link, blocks = record(config, shared + air, name, arguments.frames)
            options = [f"--set={value}" for value in (*shared, f"receiver.deadline={arguments.deadline}")]
            options += [f"--frames={arguments.frames}"] * (name != "relay")
            status = run(link, blocks, options, name, arguments.busy)
            counts, air_text = status["received"], f"`{config}`, " * (config != "loopback") + f"{ebn0_db:g} dB"
            print(
                f"| {title} | {air_text} | {name} | {1e3 * status['spare_s']:.0f} ms | "
                f"{counts['frames'] - counts['frame_errors']} of {counts['frames']} | {counts['late_frames']} | "
                f"{status['late_bursts']}{', a gap' * bool(status['gaps'])} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
