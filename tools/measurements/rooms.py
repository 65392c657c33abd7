"""Measures the whole link in rooms with echoes, motion, interference and flawed radios, against its targets.

python tools/measurements/rooms.py
python tools/measurements/rooms.py --rows 'tu6-*' jumps --frames 40 --rooms 8
python tools/measurements/rooms.py --list

A row's name gives its Es/N0, or its interferer's level; thresholds are Eb/N0.
A delivery is the share of the frames asked for that crossed, so a link that never locks scores 0.
"""

import argparse
import shlex
from concurrent.futures import ProcessPoolExecutor
from fnmatch import fnmatchcase

from room_rows import ROWS, Effort, Row
from room_trials import Setup

from testbed.errors import InputError


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number from 1 up, not {text!r}")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", nargs="+", default=["*"], metavar="NAME", help="names, or patterns with *")
    parser.add_argument("--list", action="store_true", help="show each row's settings, and measure nothing")
    parser.add_argument("--frames", type=_count, default=400, help="from each terminal, for each row")
    parser.add_argument("--rooms", type=_count, default=32, help="that share the frames of a row of still rooms")
    parser.add_argument("--seed", type=_count, default=1, help="run i of a row has air.seed = 1000 * SEED + i")
    parser.add_argument("--workers", type=_count, help="processes; by default, one for each core")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="change every row")
    return parser


def measure(rows: list[Row], effort: Effort, changes: list[str], workers: int | None) -> None:
    """Prints a Markdown table, a row at a time."""
    pool = ProcessPoolExecutor(workers)
    try:
        pending = [[pool.submit(job) for job in row.jobs(Setup((*row.assignments, *changes)), effort)] for row in rows]
        print(f"| {'Row':26} | {'Target':19} | Met | {'Result':34} |\n" + "|---" * 4 + "|", flush=True)
        for row, jobs in zip(rows, pending, strict=True):
            score = row.score([job.result() for job in jobs], effort)
            print(f"| {row.name:26} | {row.goal:19} | {'yes' if score.met else 'NO':3} | {score.text:34} |", flush=True)
    finally:
        pool.shutdown(cancel_futures=True)


def main() -> None:
    parser = _parser()
    arguments = parser.parse_args()
    patterns = [pattern for given in arguments.rows for pattern in given.lower().split(",")]
    for pattern in patterns:
        if not any(fnmatchcase(row.name, pattern) for row in ROWS):
            parser.error(f"no row is named {pattern!r}; the rows are {', '.join(row.name for row in ROWS)}")
    rows = [row for row in ROWS if any(fnmatchcase(row.name, pattern) for pattern in patterns)]
    if arguments.list:
        for row in rows:
            print(f"{row.name:26} {row.goal:19}", *(f"--set {shlex.quote(change)}" for change in row.assignments))
        return
    try:
        effort = Effort(arguments.frames, arguments.rooms, arguments.seed)
        measure(rows, effort, arguments.set, arguments.workers)
    except InputError as error:
        parser.exit(2, f"{parser.prog}: {error}\n")


if __name__ == "__main__":
    main()
