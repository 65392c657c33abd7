"""Designs the qc1920 codes, or measures them beside the normal approximation and the codes of IEEE 802.11n."""

import argparse
import runpy
from fractions import Fraction
from itertools import count, product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import ldpc
from ldpc.catalogue import QC1920_NAMES, shipped_path
from ldpc.design import protograph
from ldpc.design.bpsk import llr_quantiles, normal_approximation_db, simulate
from ldpc.design.construction import deal, lift
from ldpc.design.densities import density
from ldpc.design.ensemble import Ensemble
from ldpc.formats.code_file import format_code_file

COLUMNS, LANES = 60, 32  # 32 is the narrowest circulant that the joint decoder loads as whole vectors
N = COLUMNS * LANES
FER = 1e-2
DESIGN_SEED, MEASURE_SEED = 1, 2

# For each rate, the greatest degrees to try and the middle one of three budgets for `protograph.refine`. They bracket
# the best of a coarse scan. Higher degrees slow the decoder or force 4-cycles, and a higher budget raises the floor.
SEARCHES = {
    "1/4": ((12, 15, 18), 18.0),
    "1/3": ((11, 13, 15), 15.0),
    "2/5": ((10, 12, 14), 12.5),
    "1/2": ((10, 12, 14), 10.5),
    "3/5": ((9, 11, 13), 9.5),
    "2/3": ((9, 10, 12), 8.5),
    "3/4": ((7, 8, 10), 7.5),
    "4/5": ((6, 7, 9), 7.0),
    "5/6": ((6, 7, 8), 6.5),
    "8/9": ((4, 5, 6), 6.0),
}
FINALISTS = 4
WRONG_CODEWORD_COST = 4  # in lost frames, beyond its own: these thin out slowest as the SNR rises


def waterfall_db(n: int, k: int) -> float:
    """Near where a good code of this size loses one frame in 100. The gap is a line through the scan's results."""
    return normal_approximation_db(n, k, FER) + 0.9 - 0.45 * k / n


def candidates(k: int, most_degrees: tuple[int, ...], budget: float) -> list[NDArray[np.int64]]:
    """The circulants of each protograph that lifts without 4-cycles."""
    levels_db = normal_approximation_db(N, k, FER) + np.linspace(-0.6, 1.8, 7)
    tables = np.array([[density(llr_quantiles(level, k / N))] * 2 for level in levels_db])  # priors do not help BPSK
    # The search keeps two message edges in every layer, so a low rate must start with mostly heavy columns.
    heavy = k - LANES if 3 * k <= N else k // LANES // 4 * LANES
    found = []
    for seed, (most_degree, share) in enumerate(product(most_degrees, (0.85, 1, 1.15))):
        start = deal(Ensemble(N, {3: k - heavy, min(most_degree, 7): heavy}), LANES, seed)
        base = protograph.refine(start, tables, share * budget, 3000, most_degree, 0, seed)
        try:
            found.append(lift(base, LANES, seed))
        except ldpc.CodeError:
            continue
    return found


def design(name: str, folder: Path) -> None:
    """Rank the candidates in the waterfall, and the best few again at its foot, where a floor shows."""
    rate = name.removeprefix("qc1920-")
    k = round(COLUMNS * Fraction(rate)) * LANES

    def cost(circulants: NDArray[np.int64], above_db: float, frames: int) -> int:
        code = ldpc.accumulator_code(name, N, k, LANES, circulants)
        lost, wrong_codewords = simulate(code, waterfall_db(N, k) + above_db, frames, DESIGN_SEED)
        return lost + WRONG_CODEWORD_COST * wrong_codewords

    finalists = sorted(candidates(k, *SEARCHES[rate]), key=lambda each: cost(each, 0.05, 4000))[:FINALISTS]
    best = min(finalists, key=lambda each: cost(each, 0.3, 25_000))
    path = folder / shipped_path(name).name
    about = {"command": f"python tools/measurements/short_codes.py {name} --design FOLDER"}
    path.write_text(format_code_file(N, k, LANES, best, about), encoding="ascii")
    print(path, Ensemble.of(ldpc.load(path)).message_degrees, flush=True)


def threshold_db(code: ldpc.Code, frames: int) -> float:
    """The Eb/N0 for FER, between the logarithms of the losses at the two tenths of a decibel on either side."""
    wanted, tenth = FER * frames, round(10 * waterfall_db(code.n, code.k))
    before = simulate(code, tenth / 10, frames, MEASURE_SEED).lost
    step = 1 if before > wanted else -1
    for beyond in count(tenth + step, step):
        after = simulate(code, beyond / 10, frames, MEASURE_SEED).lost
        if (after > wanted) != (before > wanted):
            break
        before = after
    return float(beyond - step * np.log(after / wanted) / np.log(after / before)) / 10


def measure(names: list[str], frames: int, floor_frames: int) -> None:
    standards = runpy.run_path(str(Path(__file__).parents[2] / "tests" / "ldpc" / "standards.py"))
    print(f"| Code | k | Eb/N0 | Normal approximation | 802.11n | Lost of {floor_frames:,}, 0.5 dB higher | Wrong |")
    print("|---" * 7 + "|")
    for name in names:
        code, rate, wifi = ldpc.load(name), name.removeprefix("qc1920-"), ""
        if rate in standards["WIFI_1944"]:
            wifi = f"{threshold_db(ldpc.load(standards['wifi_1944'](rate)), frames):.2f} dB"
        ours_db, best_db = threshold_db(code, frames), normal_approximation_db(code.n, code.k, FER)
        lost, wrong = simulate(code, ours_db + 0.5, floor_frames, MEASURE_SEED)
        print(f"| `{name}` | {code.k} | {ours_db:.2f} dB | {best_db:.2f} dB | {wifi} | {lost} | {wrong} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="CODE", help="such as qc1920-1/2; all ten by default")
    parser.add_argument("--design", type=Path, metavar="FOLDER", help="design them afresh, and write the tables there")
    args = parser.parse_args()
    names = args.names or list(QC1920_NAMES)
    if unknown := sorted(set(names) - set(QC1920_NAMES)):
        parser.error(f"unknown code {unknown[0]!r}; choose from {', '.join(QC1920_NAMES)}")
    if args.design:
        args.design.mkdir(parents=True, exist_ok=True)
        for name in names:
            design(name, args.design)
    else:
        measure(names, frames=15_000, floor_frames=100_000)


if __name__ == "__main__":
    main()
