"""Times loading and decoding 5G NR base graph 1 on processor time, in turns with another installed pnc.

    python tools/benchmarks/code_files.py 5G_bg1.csv --against /path/to/other/.venv/bin/python

The CSV is table 5.3.2-2 of 3GPP TS 38.212, as Sionna ships it: two lines of headings, then row; column; and a shift
for each of the eight sets, with a row's number given only once. Both sides read the same alist and decode the same
frames, each round in a new process. The best round counts, so that a busy moment favours neither.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import ldpc

SET_OF_LIFTING = {352: 5, 384: 1}  # table 5.3.2-1
EBN0_DB, MAX_ITERATIONS = 1.5, 50


def write_code(table: Path, lanes: int, folder: Path) -> Path:
    """Writes the .qc file and the alist, and returns the first."""
    from ldpc.formats.alist import format_alist

    base, row = np.full((46, 68), -1), 0
    for line in table.read_text().splitlines()[2:]:
        label, column, *shifts = line.split(";")
        row = int(label or row)
        base[row, int(column)] = int(shifts[SET_OF_LIFTING[lanes]]) % lanes
    path = folder / f"bg1-{lanes}.qc"
    np.savetxt(path, base, "%d", header=f"68 46 {lanes}", comments="")
    path.with_suffix(".alist").write_text(format_alist(ldpc.load(path)))
    return path


def time_one(path: str, frames: int) -> dict[str, float]:
    """The first two columns of blocks are erased, as the standard leaves them out."""
    start_s = time.process_time()
    code = ldpc.load(path)
    result = {"load_s": time.process_time() - start_s}
    rng, erased = np.random.default_rng(1), code.n // 34
    variance = (code.n - erased) / (2 * code.k * 10 ** (EBN0_DB / 10))
    messages = rng.integers(0, 2, (frames, code.k), np.uint8)
    received = 1 - 2.0 * code.encode(messages) + math.sqrt(variance) * rng.standard_normal((frames, code.n))
    llrs = (2 * received / variance).astype(np.float32)
    llrs[:, :erased] = 0
    for algorithm in ("min-sum", "sum-product") if frames else ():
        ldpc.decode(code, llrs[0], algorithm)
        start_s = time.process_time()
        decoded = [ldpc.decode(code, llr, algorithm, MAX_ITERATIONS).bits for llr in llrs]
        result[f"{algorithm} Mbit/s"] = frames * code.k / (time.process_time() - start_s) / 1e6
        result[f"{algorithm} lost"] = int((np.array(decoded) != messages).any(axis=1).sum())
    return result


def run_one(python: str, path: Path, frames: int) -> dict[str, float]:
    """Another Python must not find this checkout on its path."""
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH" or python == sys.executable}
    command = [python, __file__, str(path), "--one", "--frames", str(frames)]
    return dict(json.loads(subprocess.check_output(command, env=environment)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", type=Path)
    parser.add_argument("--against", metavar="PYTHON", help="one that has another pnc installed")
    parser.add_argument("--frames", type=int, default=200)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--one", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.one:
        print(json.dumps(time_one(str(arguments.table), arguments.frames)))
        return
    pythons = {"this": sys.executable} | ({"other": arguments.against} if arguments.against else {})
    with tempfile.TemporaryDirectory() as folder:
        widest, timed = (write_code(arguments.table, lanes, Path(folder)) for lanes in (384, 352))
        for path in (widest, widest.with_suffix(".alist")):
            print(f"{path.name} loads in {run_one(sys.executable, path, 0)['load_s']:.2f} s", flush=True)
        rounds = [
            {name: run_one(python, timed.with_suffix(".alist"), arguments.frames) for name, python in pythons.items()}
            for _ in range(arguments.rounds)
        ]
    print(f"Z = 352, {arguments.frames} frames at {EBN0_DB} dB")
    for key in rounds[0]["this"]:
        best = {name: (max if "Mbit" in key else min)(one[name][key] for one in rounds) for name in pythons}
        ratio = f"  ratio {best['this'] / best['other']:.2f}" if "Mbit" in key and arguments.against else ""
        print(f"{key:20}", *(f"{name} {value:7.2f}" for name, value in best.items()), ratio)


if __name__ == "__main__":
    main()
