"""Times LDPC decoders side by side on the same BPSK frames, on processor time, with the error rate beside each.

    python tools/benchmarks/decoders.py --peer "other=/path/to/command"

A peer is run as `COMMAND CODE.alist LLRS.f32 BITS.u8 MAX_ITERATIONS`. It reads frames of n float32 LLRs, log P(0)/P(1),
writes k message bits for each, one to a byte, and prints last the processor seconds that it spent decoding.
"""

import argparse
import math
import shlex
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numba
import numpy as np
from numpy.typing import NDArray

import ldpc
from ldpc.formats.alist import format_alist

MAX_ITERATIONS = 50
Bits = NDArray[np.uint8]
Decoder = Callable[[NDArray[np.float32]], tuple[Bits, float]]  # frames in; their messages and the seconds out


@numba.njit(cache=True)
def plain_sum_product(starts: np.ndarray, bits: np.ndarray, llr: np.ndarray) -> np.ndarray:
    """The baseline: layered, one edge at a time, by the tanh rule."""
    posterior, messages, tanhs = llr.astype(np.float64), np.zeros(len(bits)), np.empty(len(bits))
    for _ in range(MAX_ITERATIONS):
        for check in range(len(starts) - 1):
            product = 1.0
            for edge in range(starts[check], starts[check + 1]):
                posterior[bits[edge]] -= messages[edge]
                tanhs[edge] = math.tanh(posterior[bits[edge]] / 2) or 1e-30
                product *= tanhs[edge]
            for edge in range(starts[check], starts[check + 1]):
                messages[edge] = 2 * math.atanh(min(max(product / tanhs[edge], -1 + 1e-12), 1 - 1e-12))
                posterior[bits[edge]] += messages[edge]
        for check in range(len(starts) - 1):
            if np.count_nonzero(posterior[bits[starts[check] : starts[check + 1]]] < 0) % 2:
                break
        else:
            break
    return posterior < 0


def frame_by_frame(decode: Callable[[NDArray[np.float32]], Bits]) -> Decoder:
    def run(frames: NDArray[np.float32]) -> tuple[Bits, float]:
        decode(frames[0])
        start_s = time.process_time()
        messages = [decode(llr) for llr in frames]
        return np.array(messages), time.process_time() - start_s

    return run


def in_one_call(code: ldpc.Code, algorithm: str) -> Decoder:
    def run(frames: NDArray[np.float32]) -> tuple[Bits, float]:
        ldpc.decode(code, frames, algorithm, MAX_ITERATIONS)  # a peer too has its memory in place before it is timed
        start_s = time.process_time()
        return ldpc.decode(code, frames, algorithm, MAX_ITERATIONS).bits, time.process_time() - start_s

    return run


def peer(command: str, folder: Path) -> Decoder:
    def run(frames: NDArray[np.float32]) -> tuple[Bits, float]:
        paths = [folder / name for name in ("code.alist", "llrs.f32", "bits.u8")]
        frames.tofile(paths[1])
        said = subprocess.check_output([*shlex.split(command), *paths, str(MAX_ITERATIONS)], text=True)
        return np.fromfile(paths[2], np.uint8).reshape(len(frames), -1), float(said.split()[-1])

    return run


def bpsk_frames(code: ldpc.Code, ebn0_db: float, count: int) -> tuple[Bits, NDArray[np.float32]]:
    rng, variance = np.random.default_rng(1), 1 / (2 * code.rate * 10 ** (ebn0_db / 10))
    messages = rng.integers(0, 2, (count, code.k), np.uint8)
    noise = rng.standard_normal((count, code.n), np.float32) * math.sqrt(variance)
    llrs = (np.float32(1) - 2 * code.encode(messages).astype(np.float32) + noise) * np.float32(2 / variance)
    llrs[:, code.punctured] = 0
    return messages, llrs


def compare(code: ldpc.Code, decoders: dict[str, Decoder], ebn0_db: float, count: int, rounds: int) -> None:
    """Decoders take turns, and each keeps its best round, so that a busy moment favours none."""
    messages, frames = bpsk_frames(code, ebn0_db, count)
    mbps, errors = dict.fromkeys(decoders, 0.0), {}
    for _ in range(rounds):
        for name, decoder in decoders.items():
            used = min(count, 24) if name == "scalar baseline" else count
            decoded, seconds = decoder(frames[:used])
            mbps[name] = max(mbps[name], used * code.k / seconds / 1e6)
            errors[name] = f"{np.count_nonzero((decoded != messages[:used]).any(axis=1))}/{used}"
    print(f"\n{code.name} at {ebn0_db:g} dB\n{'':24}{'Mbit/s':>8}{'lost':>11}")
    for name, speed in mbps.items():
        print(f"{name:24}{speed:8.1f}{errors[name]:>11}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--code", default="dvbs2-short-3/5")
    parser.add_argument("--ebn0", default="2.0", help="a list, in dB")
    parser.add_argument("--frames", type=int, default=256)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--peer", action="append", default=[], metavar="NAME=COMMAND")
    arguments = parser.parse_args()
    code = ldpc.load(arguments.code)
    matrix = code.parity_check
    decoders = {
        "scalar baseline": frame_by_frame(lambda llr: plain_sum_product(matrix.indptr, matrix.indices, llr)[: code.k]),
        "sum-product": in_one_call(code, "sum-product"),
        "min-sum": in_one_call(code, "min-sum"),
        "sum-product, singly": frame_by_frame(lambda llr: ldpc.decode(code, llr, "sum-product", MAX_ITERATIONS).bits),
        "min-sum, singly": frame_by_frame(lambda llr: ldpc.decode(code, llr, "min-sum", MAX_ITERATIONS).bits),
    }
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "code.alist").write_text(format_alist(code))
        for name, _, command in (given.partition("=") for given in arguments.peer):
            decoders[name] = peer(command, Path(folder))
        for ebn0_db in arguments.ebn0.split(","):
            compare(code, decoders, float(ebn0_db), arguments.frames, arguments.rounds)


if __name__ == "__main__":
    main()
