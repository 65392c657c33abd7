"""Rate curves of both stages and both schemes, and the figures that follow from them (the paper's section IV)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import PchipInterpolator

from dsp.analysis.information import Stage

Curve = NDArray[np.float64]

ESN0_DB = np.r_[-8:12:1.0, 12:32:2.0]
FINE_ESN0_DB = np.linspace(ESN0_DB[0], ESN0_DB[-1], 1901)
CURVE_SYMBOLS = 200_000
LNC_SILENCE_DB = 10 * math.log10(2)  # the paper charges an LNC terminal for the half in which it is silent
_LEAST_RATE = 0.04  # below it, Monte Carlo noise swamps a rate


def rate_curve(stage: Stage, link: str) -> Curve:
    """The link's rate at each of FINE_ESN0_DB. A worker's task."""
    return np.asarray(PchipInterpolator(ESN0_DB, [stage.rate(link, x) for x in ESN0_DB])(FINE_ESN0_DB))


def exchange(multiple_access: Curve, broadcast: Curve) -> tuple[Curve, Curve]:
    """The exchange rate, and the share of time for the multiple-access stage that gives it."""
    split = broadcast / np.maximum(np.maximum(multiple_access, 0) + broadcast, 1e-12)
    return multiple_access * split, split


@dataclass(frozen=True)
class Efficiency:
    """Eb/N0 against rate, over the rising part of a curve."""

    rates: Curve
    ebn0_db: Curve

    @classmethod
    def of(cls, curve: Curve, order: int, offset_db: float = 0.0) -> "Efficiency":
        """From a rate at each of FINE_ESN0_DB, by Eb/N0 = Es/N0 / (rate × log2 M), plus `offset_db`."""
        rising = (curve > _LEAST_RATE) & (curve > np.r_[0, np.maximum.accumulate(curve)[:-1]] + 1e-7)
        return cls(curve[rising], FINE_ESN0_DB[rising] - 10 * np.log10(curve[rising] * math.log2(order)) + offset_db)

    def best(self) -> dict[str, float] | None:
        """The most efficient rate of those computed."""
        if not len(self.rates):
            return None
        at = np.argmin(self.ebn0_db)
        return {"rate": float(self.rates[at]), "ebn0_db": float(self.ebn0_db[at])}

    def rate_at(self, ebn0_db: float) -> float:
        """The highest rate that this Eb/N0 allows, or 0."""
        return float(self.rates[self.ebn0_db <= ebn0_db].max(initial=0))

    def overtakes(self, other: "Efficiency") -> float | None:
        """The rate above which this always needs less energy than the other; None if it does at every rate."""
        if not len(other.rates):
            return None
        behind = self.ebn0_db > np.interp(self.rates, other.rates, other.ebn0_db, left=np.inf, right=np.inf)
        return float(self.rates[behind].max()) if behind.any() else None


def summarise_rates(curves: dict[str, Curve], receiver: str, order: int) -> dict[str, Any]:
    """From the curves of "broadcast", "lnc" and each receiver. "dnc" is the one with that receiver."""
    access = {"dnc": curves[receiver], "lnc": curves["lnc"]}
    exchanged = {scheme: exchange(curve, curves["broadcast"]) for scheme, curve in access.items()}
    dnc, lnc = (Efficiency.of(curve, order) for curve in access.values())
    dnc_exchange, lnc_exchange = (Efficiency.of(rates, order) for rates, _ in exchanged.values())

    def coarse(curve: Curve) -> list[float]:
        return list(np.asarray(np.interp(ESN0_DB, FINE_ESN0_DB, curve)).round(5).tolist())

    links = [link for link in curves if link != "broadcast"]
    return {
        "esn0_db": ESN0_DB.tolist(),
        "multiple_access": {link: coarse(curve) for link, curve in (access | {n: curves[n] for n in links}).items()},
        "broadcast": coarse(curves["broadcast"]),
        "exchange": {scheme: coarse(rates) for scheme, (rates, _) in exchanged.items()},
        "time_split": {scheme: coarse(split) for scheme, (_, split) in exchanged.items()},
        "most_efficient": {"dnc": dnc.best()} | {link: Efficiency.of(curves[link], order).best() for link in links},
        "crossover": {
            "multiple_access": dnc.overtakes(lnc),
            "exchange": dnc_exchange.overtakes(lnc_exchange),
            "equal_transmitted_energy": dnc.overtakes(Efficiency.of(curves["lnc"], order, -LNC_SILENCE_DB)),
        },
    }


def rate_columns(summary: dict[str, Any]) -> dict[str, list[float]]:
    """Each curve of `summarise_rates` once, under its heading."""
    access = summary["multiple_access"]
    columns = {link: access[link] for link in access if link != "dnc"} | {"broadcast": summary["broadcast"]}
    for scheme in ("dnc", "lnc"):
        columns |= {f"{scheme} exch.": summary["exchange"][scheme], f"{scheme} split": summary["time_split"][scheme]}
    return columns


def describe_rates(summary: dict[str, Any], known_phases: bool = False) -> list[str]:
    """A table of the curves, and the figures that follow from them."""
    columns = rate_columns(summary)
    lines = ["Es/N0 " + "".join(f"{title:>10}" for title in columns)]
    for row, esn0_db in enumerate(summary["esn0_db"]):
        if esn0_db % 2 == 0:
            lines.append(f"{esn0_db:3.0f} dB" + "".join(f"{max(c[row], 0):10.3f}" for c in columns.values()))
    # With known phases, a lone sender's Eb/N0 falls all the way to rate 0, so its minimum is where the curve ends.
    title = "Most efficient rate computed" if known_phases else "Most efficient rate"
    for link, best in summary["most_efficient"].items():
        if best and link != "dnc":
            lines.append(f"{title}, {link}: {best['rate']:.2f} at Eb/N0 {best['ebn0_db']:.2f} dB")
    if known_phases:
        lines.append("With known phases, joint and lnc have no best rate: each lower one needs less energy still.")
    for measure, rate in summary["crossover"].items():
        where = "at every rate" if rate is None else f"above rate {rate:.2f}"
        lines.append(f"DNC needs less energy than LNC {where} ({measure.replace('_', ' ')})")
    return lines
