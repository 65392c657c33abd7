"""Times the relay's receivers and the sweeps around them, at M = 4 and rate 3/5. Ratios come from one run.

python tools/benchmarks/receivers.py
"""

import time
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

import ldpc
from dsp.channel.ideal import transmit
from dsp.detection import CodedModulation, PairReceiver
from dsp.detection.receivers import PAIR_LIKELIHOODS
from dsp.trials import Trial
from dsp.waveform.snr import esn0_db
from ldpc.families.random_codes import random_code
from testbed.study.point import StopRule
from testbed.study.scenario import Scenario
from testbed.study.store import Store
from testbed.study.sweep import Sweep
from testbed.study.workers import open_workers

CODE = ldpc.load("dvbs2-short-3/5")
SCATTERED = random_code("the same degrees, at random", CODE.n, {12: 3240, 3: 6480})
# Where each loses a few frames in a hundred.
NEAR_THRESHOLD_DB = {
    ("awgn", "paper"): 7.25,
    ("awgn", "exact"): 6.65,
    ("awgn", "joint"): 6.6,
    ("rayleigh", "paper"): 13.4,
    ("rayleigh", "exact"): 11.65,
    ("rayleigh", "joint"): 10.2,
}


def best_seconds(jobs: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Jobs take turns, and each keeps its best round, so that a busy moment favours none."""
    best = dict.fromkeys(jobs, np.inf)
    for _ in range(rounds + 1):
        for name, job in jobs.items():
            start_s = time.process_time()
            job()
            best[name] = min(best[name], time.process_time() - start_s)
    return best


def iterations() -> None:
    """Hopeless frames run for 220 and for 20 iterations; the difference leaves out what is done once a frame."""
    rng, jobs = np.random.default_rng(1), dict[str, Callable[[], object]]()
    llr = (1 + 2 * rng.standard_normal(CODE.n)).astype(np.float32)
    for label, code in (("", CODE), (", not quasi-cyclic", SCATTERED)):
        modulation = CodedModulation(code, 4)
        heard = transmit(modulation.encode(rng.integers(0, 2, (2, code.k))), 4, 7.0, "rayleigh", rng)
        for count in (20, 220):
            for algorithm in ("sum-product", "min-sum"):
                jobs[f"bare {algorithm}{label}/{count}"] = partial(ldpc.decode, code, llr, algorithm, count)
            for kind, algorithm in (("exact", "sum-product"), ("exact", "min-sum"), ("joint", "sum-product")):
                decode = PairReceiver(modulation, kind, algorithm, count).decode
                jobs[f"{kind} {algorithm}{label}/{count}"] = partial(decode, heard.observations, heard.state("partial"))
    seconds = best_seconds(jobs, 10)
    each = {name[:-4]: (seconds[name] - seconds[name[:-4] + "/20"]) / 200 for name in seconds if name.endswith("/220")}
    print(f"{'One iteration':38}{'µs':>6}{'G edges/s':>11}{'÷ bare':>8}{'÷ exact':>9}{'edge rate ÷ quasi-cyclic':>26}")
    for name, cost_s in each.items():
        print(
            f"{name:38}{1e6 * cost_s:6.1f}{CODE.parity_check.nnz / cost_s / 1e9:11.2f}"
            f"{cost_s / each['bare sum-product']:8.2f}{cost_s / each['exact sum-product']:9.2f}"
            f"{each[name.partition(',')[0]] / cost_s:26.2f}"
        )


def frames(count: int = 100) -> None:
    modulation = CodedModulation(CODE, 4)

    def make(channel: str, kind: str, ebn0_db: float) -> None:
        for frame in range(count):
            rng = np.random.default_rng([0, frame, 1])
            bits = np.unpackbits(np.frombuffer(rng.bytes(CODE.k // 4), np.uint8)).reshape(2, -1)
            heard = transmit(modulation.encode(bits), 4, esn0_db(ebn0_db, CODE.rate, 4), channel, rng)
            PAIR_LIKELIHOODS[kind](heard.observations, heard.state("partial"))

    print(
        f"\n{'One frame of a sweep':26}{'lost':>8}{'iterations':>12}{'making, ms':>12}{'decoding, ms':>14}{'ratio':>7}"
    )
    for (channel, kind), ebn0_db in NEAR_THRESHOLD_DB.items():
        run = partial(Trial(CODE, receiver=kind, channel=channel).run, ebn0_db, range(count))
        errors, passes = run()
        seconds = best_seconds({"making": partial(make, channel, kind, ebn0_db), "all": run}, 2)
        making_ms, decoding_ms = 1e3 * seconds["making"] / count, 1e3 * (seconds["all"] - seconds["making"]) / count
        print(
            f"{f'{channel}, {kind}, {ebn0_db} dB':26}{np.count_nonzero(errors):4}/{count}{passes.mean():12.1f}"
            f"{making_ms:12.2f}{decoding_ms:14.2f}{making_ms / decoding_ms:7.2f}"
        )


def scaling(count: int = 1000) -> None:
    """On the wall clock, since that is what a second worker saves."""
    best_s = {1: np.inf, 2: np.inf}
    for worker_count in (1, 2, 1, 2):
        with open_workers(worker_count) as workers:
            sweep = Sweep(Store(Scenario(code=CODE.name, order=4, receiver="joint")), workers, 2 * worker_count)
            start_s = time.monotonic()
            point = sweep.measure(NEAR_THRESHOLD_DB["awgn", "joint"], StopRule(count))
            best_s[worker_count] = min(best_s[worker_count], time.monotonic() - start_s)
    print(f"\nTwo workers are {best_s[1] / best_s[2]:.2f} times one ({point.frame_errors} of {count} frames lost)")


if __name__ == "__main__":
    iterations()
    frames()
    scaling()
