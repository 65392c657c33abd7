"""Designs the qc16200 codes, or measures them beside their limits and the short DVB-S2 codes.

python tools/measurements/live_codes.py                  # the waterfalls
python tools/measurements/live_codes.py --floor 20000    # frames lost 1 dB above FER 0.1
python tools/measurements/live_codes.py --design FOLDER  # the tables, afresh
"""

import argparse
from fractions import Fraction
from functools import cache
from pathlib import Path

import numpy as np

import ldpc
from ldpc.catalogue import FAMILY_RATES, shipped_path
from ldpc.formats.code_file import parse_code_file
from testbed.study.design.candidates import Brief, Scale, build_and_rank, find_waterfall
from testbed.study.design.search import choose_lanes
from testbed.study.scenario import Scenario

N, MOST_DEGREE = 16200, 30
DESIGN_SEED, MEASURE_SEED = 1, 2
# The uplink while phases last, the uplink without them, and the broadcast.
LINKS = {
    "phases": {"receiver": "joint", "csi": "full"},
    "no phases": {"receiver": "joint", "csi": "partial"},
    "one sender": {"scheme": "lnc", "csi": "full"},
}
MEAN_DEGREES = (3.6, 4.2, 4.8, 5.6)  # of the message bits
# What each link is allowed: a gap to the limit with phases, and otherwise that much more than DVB-S2's gap.
GAP_DB, LOW_RATE_GAP_DB, BEHIND_DB = 0.6, 0.8, 0.1
FINALISTS, FLOOR_FRAMES = 2, 400


def scenario(link: str, seed: int) -> Scenario:
    return Scenario(code="", order=4, seed=seed, **LINKS[link])


@cache
def scale(link: str, rate: float) -> Scale:
    simulated = scenario(link, DESIGN_SEED)
    return Scale.of(simulated, simulated.link, rate)


def gap_db(code: ldpc.Code, link: str, frames: int, seed: int) -> float:
    """From the limit to FER 0.25."""
    limit = scale(link, code.rate)
    return find_waterfall(scenario(link, seed).trial(code), limit, frames)[0] - limit.limit_db


def design(rate: str, folder: Path) -> None:
    """Keeps the candidate with the most to spare on its worst link, unless it shows a floor."""
    k, standard = int(N * Fraction(rate)), ldpc.load(f"dvbs2-short-{rate}")
    allowed_db = {link: gap_db(standard, link, 40, DESIGN_SEED) + BEHIND_DB for link in list(LINKS)[1:]}
    allowed_db["phases"] = LOW_RATE_GAP_DB if 3 * k <= N else GAP_DB
    brief, limit = (
        Brief(scenario("phases", DESIGN_SEED), N, k, choose_lanes(N, k), MOST_DEGREE, 0, 40),
        scale("phases", k / N),
    )
    ranked = []
    for mean_degree in MEAN_DEGREES:
        if found := build_and_rank(brief, limit, ("programme", mean_degree)):
            code = parse_code_file(found["code_file"], rate)
            gaps_db = {link: gap_db(code, link, 40, DESIGN_SEED) for link in list(LINKS)[1:]}
            gaps_db["phases"] = found["ebn0_db"] - limit.limit_db
            spare_db = [round(allowed_db[link] - gaps_db[link], 2) for link in LINKS]
            print(rate, found["message_degrees"], "dB to spare:", spare_db, flush=True)
            ranked.append((min(spare_db) + spare_db[0], found["ebn0_db"], found["code_file"]))

    def lost(ebn0_db: float, text: str) -> int:
        # Just past the waterfall, a floor is at its highest.
        errors, _ = brief.scenario.trial(parse_code_file(text, rate)).run(ebn0_db + 0.4, range(FLOOR_FRAMES))
        return int(np.count_nonzero(errors))

    _, _, best = min(sorted(ranked, reverse=True)[:FINALISTS], key=lambda candidate: lost(*candidate[1:]))
    command = f'"command": "python tools/measurements/live_codes.py {rate} --design FOLDER",\n'
    (folder / shipped_path(f"qc16200-{rate}").name).write_text(best.replace('"n":', command + '"n":', 1), "ascii")


def waterfalls(rates: list[str], frames: int) -> None:
    print("| Rate | Limit with phases | " + " | ".join(f"Gap, {link}: ours; DVB-S2" for link in LINKS) + " |")
    print("|---" * 5 + "|")
    for rate in rates:
        codes = [ldpc.load(f"{family}-{rate}") for family in ("qc16200", "dvbs2-short")]
        cells = ["; ".join(f"{gap_db(code, link, frames, MEASURE_SEED):.2f}" for code in codes) for link in LINKS]
        print(f"| {rate} | {scale('phases', codes[0].rate).limit_db:.2f} | " + " | ".join(cells) + " |", flush=True)


def floor(rate: str, frames: int) -> None:
    code = ldpc.load(f"qc16200-{rate}")
    trial = scenario("phases", MEASURE_SEED).trial(code)
    ebn0_db = round(scale("phases", code.rate).limit_db + gap_db(code, "phases", 40, MEASURE_SEED), 2)
    while np.count_nonzero(trial.run(ebn0_db, range(200))[0]) > 20:
        ebn0_db += 0.02
    errors, _, converged = trial.outcomes(ebn0_db + 1, range(frames)).T
    lost, wrong = np.count_nonzero(errors), np.count_nonzero(errors * converged)
    print(f"{code.name}: FER 0.1 by {ebn0_db:.2f} dB; 1 dB higher, {lost} of {frames} lost, {wrong} of them codewords")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rates", nargs="*", default=list(FAMILY_RATES), metavar="RATE", help="all ten by default")
    parser.add_argument("--design", type=Path, metavar="FOLDER")
    parser.add_argument("--floor", type=int, metavar="FRAMES")
    parser.add_argument("--frames", type=int, default=100, help="for each waterfall")
    arguments = parser.parse_args()
    if unknown := sorted(set(arguments.rates) - set(FAMILY_RATES)):
        parser.error(f"no code has rate {unknown[0]}; choose from {', '.join(FAMILY_RATES)}")
    if not (arguments.design or arguments.floor):
        waterfalls(arguments.rates, arguments.frames)
    for rate in arguments.rates:
        if arguments.design:
            arguments.design.mkdir(parents=True, exist_ok=True)
            design(rate, arguments.design)
        elif arguments.floor:
            floor(rate, arguments.floor)


if __name__ == "__main__":
    main()
