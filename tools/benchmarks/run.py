"""Times `pnc run` from outside: its start, its speed against the air, and each process's memory (Linux only).

python tools/benchmarks/run.py --frames 100 [other options of pnc run]
"""

import json
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

from nodes.telemetry.reports import Subscriber
from nodes.telemetry.status import NodeStatus
from testbed.config import load_config, schema
from testbed.config.addresses import TELEMETRY_KEYS

COMMAND = [sys.executable, "-m", "testbed", "run", "--json", *sys.argv[1:]]


def first_frames_s() -> dict[str, float]:
    """Seconds from the command's start until each node reports a decoded frame, in a paced run."""
    settings = load_config().settings
    firsts: dict[str, float] = {}
    with closing(Subscriber(schema.value_of(settings, key) for key in TELEMETRY_KEYS)) as subscriber:
        start_s = time.monotonic()
        with subprocess.Popen(COMMAND, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
            while len(firsts) < 3 and run.poll() is None:
                report = subscriber.receive(0.1)
                status = report.status if report else None
                if isinstance(status, NodeStatus) and status.received.frames > status.received.frame_errors:
                    firsts.setdefault(status.node, time.monotonic() - start_s)
            run.terminate()
    return firsts


def unpaced() -> tuple[dict[str, float], dict[str, float]]:
    """The run's summary, and the peak resident megabytes of each child."""
    peaks_mb = {}
    with subprocess.Popen([*COMMAND, "--no-pace"], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as run:
        while run.poll() is None:
            with suppress(OSError, IndexError):
                for child in Path(f"/proc/{run.pid}/task/{run.pid}/children").read_text().split():
                    status = Path(f"/proc/{child}/status").read_text()
                    peaks_mb[child] = int(status.split("VmHWM:")[1].split()[0]) / 1000
            time.sleep(0.1)
        return json.loads(run.communicate()[0]), peaks_mb


def main() -> None:
    print("first decoded frame:", ", ".join(f"{node} {s:.1f} s" for node, s in first_frames_s().items()))
    summary, peaks_mb = unpaced()
    print(f"{summary['air_seconds'] / summary['wall_seconds']:.2f} times real time over {summary['slots']} slots")
    print("relay:", summary["relay"])
    print("peak resident MB:", ", ".join(f"{peak:.0f}" for peak in peaks_mb.values()))


if __name__ == "__main__":
    main()
