"""Measures what grows with time: a day's metadata, synthesised, and the memory of a piped replay. Needs Linux.

python tools/measurements/long_recording.py metadata|pipe
"""

import io
import os
import resource
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

from nodes.recording.containers import open_recording
from nodes.recording.metadata_writer import Annotation, MetadataWriter
from nodes.recording.samples import Capture
from nodes.recording.transmission import uplink_slots
from testbed.config import Override, load_config

DAY_S = 86_400


def metadata() -> None:
    """A day of `interactive`, saved once a second as a node does it, with a gap in each. The samples are a hole."""
    link = load_config("interactive", []).build_link()
    slots, now, quarters = round(1 / link.slot_seconds), datetime.now(UTC), [time.process_time()]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "relay.sigmf-meta")
        writer = MetadataWriter(path, link.settings)
        for second in range(DAY_S):
            first = second * slots * link.slot_samples
            starts = range(first, first + slots * link.slot_samples, link.slot_samples // 4)
            writer.save({}, [Capture(first, 2 * first, time=now)], [Annotation(s, 999, "payload", "a") for s in starts])
            if (second + 1) % (DAY_S // 4) == 0:
                quarters.append(time.process_time())
                print(f"to hour {(second + 1) // 3600}: {quarters[-1] - quarters[-2]:.1f} s", flush=True)
        with path.with_suffix(".sigmf-data").open("wb") as file:
            file.truncate(8 * DAY_S * slots * link.slot_samples)
        captures = len(open_recording(str(path)).captures)
        print(
            f"{path.stat().st_size / 1e6:.0f} MB with {captures} captures opens in "
            f"{time.process_time() - quarters[-1]:.1f} s; "
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1000} MB of memory at most"
        )


def pipe(frames: int = 5000) -> None:
    link = load_config("loopback", [Override("link.code", "qc1920-1/2", "--code")]).build_link()
    command = ["-m", "testbed", "replay", "-", "--format", "cf32", "--code", "qc1920-1/2", "--json", "--output"]
    source = io.BytesIO(bytes(frames * link.capacity_bytes))
    with subprocess.Popen([sys.executable, *command, os.devnull], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as run:
        for number, samples in enumerate(uplink_slots(link, "a", source), 1):
            if run.stdin:
                run.stdin.write(samples.data)
            if number % 1000 == 0:
                pages = int(Path(f"/proc/{run.pid}/statm").read_text().split()[1])
                print(f"{number} frames: {pages * resource.getpagesize() / 1e6:.1f} MB", flush=True)
        print(run.communicate()[0].count(b'"decoded": true'), "decoded")


if __name__ == "__main__":
    {"metadata": metadata, "pipe": pipe}[sys.argv[1]]()
