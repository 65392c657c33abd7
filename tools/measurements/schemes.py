"""DNC, LNC and routing on the live link, each picking its own code rate. It makes the README's figure.

python tools/measurements/schemes.py --output schemes

At each step all four hops have the same Es/N0. A terminal sends one burst in a slot, and LNC's and routing's slots are
longer, so for the same energy a second their bursts may be stronger. The right-hand plot gives them that.
"""

import argparse
import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import testbed
from testbed.config import Override, load_config

LABELS = {"dnc": "DNC", "lnc": "LNC", "routing": "Routing"}
LEVELS_DB = (*range(-4, 10), 12)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--output", type=Path, required=True, help="a folder for the points and schemes.png")
    parser.add_argument("--frames", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    figure = Figure(figsize=(10, 4), layout="constrained")
    by_power, by_energy = figure.subplots(1, 2, sharey=True)
    settings = {"link.adapt": "true", "link.samples_per_symbol": 8, "link.sample_rate_hz": 5e5}
    goodputs, slots_s, saved_db = {}, {}, {}
    for scheme, label in LABELS.items():
        values = settings | {"link.scheme": scheme, "air.ebn0_db": 0}
        link = load_config("loopback", [Override.parse(f"{key}={value}") for key, value in values.items()]).build_link()
        points = testbed.measure(
            set=settings,
            scheme=scheme,
            ebn0=[level_db - link.esn0_db for level_db in LEVELS_DB],
            frames=arguments.frames,
            seed=arguments.seed,
            output=arguments.output / scheme,
            no_pace=True,
            no_ideal=True,
        ).points
        low, goodputs[scheme], high = (
            np.array([(p.goodput_low_bps, p.goodput_bps, p.goodput_high_bps) for p in points]).T / 1e3
        )
        slots_s[scheme] = link.slot_seconds
        saved_db[scheme] = 10 * math.log10(slots_s[scheme] / slots_s["dnc"])
        for axes, shift_db in ((by_power, 0), (by_energy, saved_db[scheme])):
            axes.plot(np.subtract(LEVELS_DB, shift_db), goodputs[scheme], "o-", ms=3, label=label)
            axes.fill_between(np.subtract(LEVELS_DB, shift_db), low, high, alpha=0.2)
    by_power.set(title="At equal power", xlabel="Es/N0 (dB)", ylabel="Goodput each way (kbit/s)", ylim=(0, None))
    by_energy.set(title="At equal energy sent by a terminal each second", xlabel="DNC's Es/N0 (dB)")
    for axes in (by_power, by_energy):
        axes.grid(alpha=0.3)
    by_power.legend()
    figure.suptitle(
        f"Simulated air, steady channel, 4-FSK, {arguments.frames} frames each way, 95% intervals", fontsize=10
    )
    figure.savefig(arguments.output / "schemes.png", dpi=100)

    print("| Es/N0 in dB | " + " | ".join(map(str, LEVELS_DB)) + " |\n" + "|---" * (len(LEVELS_DB) + 1) + "|")
    rows = {LABELS[scheme]: row for scheme, row in goodputs.items()}
    rows["LNC at DNC's energy"] = np.interp(np.add(LEVELS_DB, saved_db["lnc"]), LEVELS_DB, goodputs["lnc"])
    for label, row in rows.items():
        print(f"| {label} | " + " | ".join(f"{value:.1f}" for value in row) + " |")


if __name__ == "__main__":
    main()
