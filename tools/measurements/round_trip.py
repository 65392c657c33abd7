"""Runs the four processes in real time, and measures UDP round trips and then goodput both ways at once.

    python tools/measurements/round_trip.py --config interactive

Other options go to `pnc run`. Packets leave at random times, so they meet every phase of the slot.
"""

import random
import select
import signal
import socket
import subprocess
import sys
import time

import numpy as np

PINGS, PING_BYTES = 100, 64
BULK_S, BULK_BYTES, BULK_UNDER_WAY = 20, 500, 6
_PATIENCE_S = 300  # a first run compiles


def bound() -> socket.socket:
    made = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    made.bind(("127.0.0.1", 0))
    made.settimeout(_PATIENCE_S)
    return made


def round_trip_s(ends: list[socket.socket], entries: list[tuple[str, int]]) -> float:
    start_s = time.monotonic()
    ends[0].sendto(bytes(PING_BYTES), entries[0])
    ends[1].sendto(ends[1].recv(2000), entries[1])
    ends[0].recv(2000)
    return time.monotonic() - start_s


def goodputs_bps(ends: list[socket.socket], entries: list[tuple[str, int]]) -> list[float]:
    """Each packet that arrives lets its sender send another, which keeps the link full."""
    for end, entry in zip(ends, entries, strict=True):
        for _ in range(BULK_UNDER_WAY):
            end.sendto(bytes(BULK_BYTES), entry)
    arrived, stop_s = [0, 0], time.monotonic() + BULK_S
    while (left_s := stop_s - time.monotonic()) > 0:
        for end in select.select(ends, [], [], left_s)[0]:
            sender = 1 - ends.index(end)
            arrived[sender] += len(end.recv(2000))
            ends[sender].sendto(bytes(BULK_BYTES), entries[sender])
    return [8 * count / BULK_S for count in arrived]


def main() -> None:
    with bound() as a, bound() as b:
        with bound() as one, bound() as other:
            ends, entries = [a, b], [one.getsockname(), other.getsockname()]
        bridges = [
            f"--set={name}.{key}={port}"
            for name, end, entry in zip("ab", ends, entries, strict=True)
            for key, port in (("udp", entry[1]), ("udp_to", end.getsockname()[1]))
        ]
        run = subprocess.Popen(
            [sys.executable, "-m", "testbed", "run", *bridges, *sys.argv[1:]], stdout=subprocess.PIPE
        )
        try:
            assert run.stdout
            next(line for line in run.stdout if b"packets start here" in line)
            round_trip_s(ends, entries)
            times_s, pauses = [], random.Random(1)
            for _ in range(PINGS):
                time.sleep(pauses.uniform(0, 0.3))
                times_s.append(round_trip_s(ends, entries))
            rates_bps = goodputs_bps(ends, entries)
        finally:
            run.send_signal(signal.SIGINT)
            print(*run.communicate()[0].decode().splitlines()[-12:], sep="\n")
    least, median, most = np.percentile(times_s, [0, 50, 100])
    print(f"Round trip of {PINGS} packets: median {median:.3f} s, from {least:.3f} to {most:.3f}")
    print(f"Goodput: {rates_bps[0] / 1e3:.1f} kbit/s from A to B, and {rates_bps[1] / 1e3:.1f} from B to A")


if __name__ == "__main__":
    main()
