"""Tries an explanation of the three cells of the paper's Table II that its printed formula does not give.

python tools/measurements/shared_tone.py

In AWGN the formula gives a tone that both terminals send √2 times the amplitude of one. This also tries 2^¼ times.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import i0e

import ldpc
from dsp.analysis.information import Stage
from dsp.channel.state import ChannelState
from dsp.trials import Trial
from ldpc.families import paper

FRAMES, STEP_DB = 400, 0.05


def root_twice(observations: NDArray[np.complex64], state: ChannelState) -> NDArray[np.float32]:
    """The paper's (15) and (19), for equal amplitudes, with 2^¼ in place of √2."""
    magnitudes, gain = np.abs(observations.T) / state.noise_power**0.5, np.mean(state.gains[0]) / state.noise_power**0.5
    alone, shared = (np.log(i0e(2 * magnitudes * g)) + 2 * magnitudes * g - g**2 for g in (gain, 2**0.25 * gain))
    tones = np.arange(len(magnitudes))
    metrics = alone[:, None] + alone[tones[:, None] ^ tones]  # by the first tone and the XOR
    metrics[:, 0] = shared
    return np.exp(np.maximum(metrics - metrics.max(axis=(0, 1)), -80)).sum(axis=0, dtype=np.float32)


def threshold_db(trial: Trial, ebn0_db: float) -> float:
    """The first step up from there at which the BER is 1e-4 or less."""
    while True:
        errors = 0
        for frame in range(FRAMES):
            if (errors := errors + trial.run(ebn0_db, [frame])[0][0]) > 1e-4 * FRAMES * trial.code.k:
                break
        else:
            return ebn0_db
        ebn0_db += STEP_DB


def main() -> None:
    print("| M | Rate | Paper's limit | With 2^¼ | Paper's threshold | With 2^¼ |\n" + "|---" * 6 + "|")
    for row in paper.table(paper.TABLE_2):
        if paper.code_name("paper", row).startswith("paper-awgn"):
            code, order = ldpc.load(f"dvbs2-short-{row['rate']}"), row["order"]
            limit_db = Stage(order, symbols=200_000).limit_db(root_twice, code.rate)
            found_db = threshold_db(Trial(code, order, receiver=root_twice), round(limit_db + 0.2, 1))
            figures = (row["limit_db"], limit_db, row["standard_db"], found_db)
            print(f"| {order} | {row['rate']} | " + " | ".join(f"{value:.2f}" for value in figures) + " |", flush=True)


if __name__ == "__main__":
    main()
