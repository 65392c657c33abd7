"""`testbed.rate`"""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import Field, PrivateAttr

from dsp.detection.receivers import PAIR_LIKELIHOODS
from nodes.provenance import stamp
from nodes.runtime.warmup import compiling_alone
from testbed.api.call import public
from testbed.api.options import ConfigSource
from testbed.api.reporter import Reporter
from testbed.api.studies import load_study_settings, parse_rate
from testbed.declared import RateOptions
from testbed.errors import InputError
from testbed.results import Result, Table
from testbed.study import rates
from testbed.study.scenario import Scenario
from testbed.study.store import claim_folder, write_atomically
from testbed.study.workers import open_workers

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class RateResult(Result):
    """Achievable rates in message bits per code bit, as `testbed.rate` returns them.

    Each curve has one value for each of `esn0_db`. If one `rate` was asked about, there are no curves.

    Attributes:
        rate: The multiple-access rate that was asked about, or else the one that `ebn0_db` allows.
        ebn0_db: The Eb/N0 that this rate needs (None if no level is enough), or else the one that was set.
        settings: Everything that decided the rates.
        esn0_db: The levels of the curves.
        multiple_access: A curve for each receiver, for "lnc", and for "dnc" with the chosen receiver.
        broadcast: The curve from the relay to a terminal.
        exchange: For "dnc" and "lnc", the curve of both stages together, with time shared between them at best.
        time_split: For each of the two, the share of time that the multiple-access stage then has.
        most_efficient: For each multiple-access curve, the `rate` that needs the least `ebn0_db`, and that level.
        crossover: The rate above which DNC needs less energy than LNC, or None if it always does. It is given for
            "multiple_access", for "exchange", and for "equal_transmitted_energy", which does not charge LNC's silence.
    """

    rate: float
    ebn0_db: float | None
    settings: dict[str, Any]
    esn0_db: list[float] = Field(default_factory=list)
    multiple_access: dict[str, list[float]] = Field(default_factory=dict)
    broadcast: list[float] = Field(default_factory=list)
    exchange: dict[str, list[float]] = Field(default_factory=dict)
    time_split: dict[str, list[float]] = Field(default_factory=dict)
    most_efficient: dict[str, dict[str, float] | None] = Field(default_factory=dict)
    crossover: dict[str, float | None] = Field(default_factory=dict)
    _efficiencies: dict[str, rates.Efficiency] = PrivateAttr(default_factory=dict)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws each rate against the Eb/N0 that it needs, on `ax` or a new pyplot figure, and returns the axes.

        If one `rate` was asked about, that is one point.
        """
        from testbed.study.plots import shown_axes  # matplotlib is slow to import

        axes = self._draw(shown_axes(ax))
        if not self._efficiencies:
            level_db = math.nan if self.ebn0_db is None else self.ebn0_db
            axes.plot(level_db, self.rate, "o", label=f"{self._link}, rate {self.rate:g}")
        axes.legend(fontsize=8)
        return axes

    def describe(self) -> list[str]:
        """The lines that `pnc rate` prints."""
        if not self.esn0_db:
            needs = "cannot be reached" if self.ebn0_db is None else f"needs Eb/N0 {self.ebn0_db:.2f} dB"
            return [f"{self._title}, {self._link}: rate {self.rate:g} {needs}"]
        last = f"At Eb/N0 {self.ebn0_db:g} dB, {self._link} reaches rate {self.rate:.3f}"
        return [self._title, *rates.describe_rates(self.to_dict(), self.settings["csi"] == "full"), last]

    @property
    def _title(self) -> str:
        return "M = {order}, {channel}, CSI {csi}".format(**self.settings)

    @property
    def _link(self) -> str:
        return "lnc" if self.settings["scheme"] == "lnc" else str(self.settings["receiver"])

    def _draw(self, axes: "Axes | None") -> "Axes":
        from testbed.study.plots import Style, draw_rates

        styled = [(Style(link, i), curve) for i, (link, curve) in enumerate(self._efficiencies.items())]
        return draw_rates(self._title, styled, axes=axes)

    def _table(self) -> Table:
        if not self.esn0_db:
            needs = "cannot be reached" if self.ebn0_db is None else f"{self.ebn0_db:.2f}"
            return Table(f"{self._title}, {self._link}", ("rate", "Eb/N0 needed (dB)"), [(f"{self.rate:g}", needs)])
        columns = rates.rate_columns(self.to_dict())
        rows = [
            (f"{esn0_db:g}", *(f"{max(column[row], 0):.3f}" for column in columns.values()))
            for row, esn0_db in enumerate(self.esn0_db)
            if esn0_db % 2 == 0
        ]
        return Table(self._title, ("Es/N0 (dB)", *columns), rows, self.describe()[2 + len(rows) :])


@public(RateOptions)
def rate(asked: Any, source: ConfigSource, reporter: Reporter) -> RateResult:
    """Computes achievable rates by Monte Carlo integration, as `pnc rate` does (the paper's section IV).

    They are the limits that an ideal code would reach: in the multiple-access stage with each receiver and with LNC,
    in the broadcast, and over the whole exchange.

    Returns:
        The curves, or the one level.

    Raises:
        ArgumentError: A ValueError, for a wrong keyword, value or config.
        JobFailed: A worker died or the disk failed.
    """
    wanted, folder = None if asked.rate is None else parse_rate(str(asked.rate)), asked.output
    if wanted and folder:
        raise InputError("--output saves the whole curves; drop --rate to get them")
    settings = load_study_settings(source)
    scenario = Scenario.from_settings(settings)
    links = list(dict.fromkeys([*PAIR_LIKELIHOODS, scenario.receiver, "lnc", "broadcast"]))
    with compiling_alone(reporter.compiling):
        for link in links:
            scenario.stage(1).rate(link, 0.0)
    about = scenario.model_dump(include={"order", "scheme", "receiver", "csi", "channel", "gains_db", "seed"})
    if wanted:
        return RateResult._of({"rate": wanted, "ebn0_db": _limit_db(scenario, wanted), "settings": about})
    stage = scenario.stage(rates.CURVE_SYMBOLS)
    with claim_folder(folder), open_workers(asked.workers, asked.scheduler, reporter.stop_signals) as pool:
        futures = {link: pool.executor.submit(rates.rate_curve, stage, link) for link in links}
        curves = {link: pool.result(future) for link, future in futures.items()}

    efficiencies = {link: rates.Efficiency.of(curve, scenario.order) for link, curve in curves.items()}
    ebn0_db = settings.air.ebn0_db
    summary = rates.summarise_rates(curves, scenario.receiver, scenario.order)
    summary |= {"rate": efficiencies[scenario.link].rate_at(ebn0_db), "ebn0_db": ebn0_db, "settings": about}
    result = RateResult._of(summary)
    result._efficiencies = efficiencies
    if folder:
        _save(result, folder, asked.plot)
    return result


def _limit_db(scenario: Scenario, wanted: float) -> float | None:
    if scenario.scheme == "lnc" and wanted >= 0.5:
        raise InputError("LNC gives each terminal half the time, so its multiple-access rate is below 1/2")
    ebn0_db = scenario.stage().limit_db(scenario.link, wanted)
    return ebn0_db if math.isfinite(ebn0_db) else None


def _save(result: RateResult, folder: Path, plot_format: str) -> None:
    from testbed.study.plots import save  # matplotlib is slow to import

    stored = {"format": "pnc-rates", "version": 1, **stamp(), **result.to_dict()}
    write_atomically(folder / "rates.json", json.dumps(stored) + "\n")
    save(result._draw(None), folder / f"rates.{plot_format}")
