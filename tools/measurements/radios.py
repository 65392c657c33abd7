"""Measures the whole link on emulated radios, through `pnc run`. docs/radios.md gives the figures.

python tools/measurements/radios.py files faults
python tools/measurements/radios.py waterfall --radios air pluto soapy lime usrp bladerf --ebn0 3.1 3.3

files:      random files cross both ways for --slots slots or more. It counts the restarts.
faults:     the same, while the relay overflows, A's cable is pulled, B overflows and the relay's cable is pulled.
waterfall:  test frames that the relay loses at each Eb/N0. `air` is the same crystals, with no device or driver.
"""

import argparse
import json
import socket
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nodes.protocol.link import Link
from testbed.config import load_config
from testbed.config.addresses import ADDRESS_KEYS

FAMILIES = ("lime", "usrp", "bladerf")
RADIOS = {
    **{name: [f"--config={name}-emulated"] for name in (*FAMILIES, "pluto", "soapy")},
    "mix": ["--config=lime-emulated", "--set=a.radio=usrp-emulated", "--set=b.radio=bladerf-emulated"],
    "air": ["--config=lime-emulated", *(f"--set={node}.radio=air" for node in ("relay", "a", "b"))],
}
FAULTS_AT_S = {"relay.overflow": 6, "a.disconnect": 13, "b.overflow": 25, "relay.disconnect": 32}
FAULT_SLOTS = 75  # of traffic; with the time that is lost, they outlast the last fault


def run(radio: str, seed: int, *options: object, folder: str | None = None) -> dict[str, Any]:
    """One unpaced run's JSON, on loopback ports of its own."""
    with ExitStack() as held:
        ports = []
        for key in ADDRESS_KEYS:
            reserved = held.enter_context(socket.socket())
            reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            reserved.bind(("127.0.0.1", 0))
            ports.append(f"--set={key}=tcp://127.0.0.1:{reserved.getsockname()[1]}")
        if sys.platform != "linux":  # only Linux lets a listener share them
            held.close()
        command = [sys.executable, "-m", "testbed", "run", "--json", "--no-pace", f"--set=air.seed={seed}"]
        command += [*RADIOS[radio], *ports, *map(str, options)]
        done = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if done.returncode:
        raise ChildProcessError(f"the run on {radio} failed:\n{done.stderr[-2000:]}")
    return dict(json.loads(done.stdout))


def exchange(radio: str, seed: int, slots: int, *options: str) -> str:
    size_bytes = slots * Link.from_settings(load_config("lime-emulated").settings).capacity_bytes
    files = {name: np.random.default_rng([seed, ord(name)]).bytes(size_bytes) for name in "ab"}
    with tempfile.TemporaryDirectory() as folder:
        for name, data in files.items():
            Path(folder, name).write_bytes(data)
        result = run(radio, seed, "--send-a=a", "--send-b=b", "--output=out", *options, folder=folder)
        intact = all(Path(folder, "out", other, name).read_bytes() == files[name] for name, other in ("ab", "ba"))
    restarts = ", ".join(str(result[key]["gaps"]) for key in ("relay", "b_to_a", "a_to_b"))
    return (
        f"{size_bytes} bytes each way {'intact' if intact else 'DAMAGED'} in {result['slots']} slots; "
        f"restarts of the relay, A and B: {restarts}"
    )


def waterfall(radio: str, seed: int, frames: int, ebn0_db: float) -> str:
    relay = run(radio, seed, "--frames", frames, "--ebn0", ebn0_db)["relay"]
    return (
        f"at {ebn0_db:g} dB the relay lost {relay['frame_errors']} of {relay['frames']}, with {relay['gaps']} restarts"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="+", choices=("files", "faults", "waterfall"))
    parser.add_argument("--radios", nargs="+", choices=RADIOS, default=[*FAMILIES, "mix"])
    parser.add_argument("--slots", type=int, default=500, help="that the files fill")
    parser.add_argument("--frames", type=int, default=150, help="at each point of the waterfall")
    parser.add_argument("--ebn0", nargs="+", type=float, default=[3.3])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int, default=1, help="runs at once")
    chosen = parser.parse_args()
    faults = [f"--set=air.{fault}_at_s={at_s}" for fault, at_s in FAULTS_AT_S.items()]
    jobs = []
    for part in chosen.parts:
        for radio in chosen.radios:
            work = {
                "files": [partial(exchange, radio, chosen.seed, chosen.slots)],
                "faults": [partial(exchange, radio, chosen.seed, FAULT_SLOTS, *faults)],
                "waterfall": [partial(waterfall, radio, chosen.seed, chosen.frames, db) for db in chosen.ebn0],
            }
            jobs += [(part, radio, job) for job in work[part]]
    failed = False
    with ThreadPoolExecutor(chosen.workers) as pool:
        for part, radio, result in [(part, radio, pool.submit(job)) for part, radio, job in jobs]:
            try:
                text = result.result()
            except ChildProcessError as error:
                text, failed = str(error), True
            print(f"{part:10}{radio:8}{text}", flush=True)
    sys.exit(failed)


if __name__ == "__main__":
    main()
