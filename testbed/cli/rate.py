"""`pnc rate`"""

import json
import math
from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.options import ConfigSource, Json, with_settings
from testbed.cli.output import print_result, say_compiling
from testbed.cli.study_options import Plot, PlotFormat, Scheduler, WorkerCount, load_study_settings, parse_rate
from testbed.errors import InputError


@with_settings("order", "scheme", "receiver", "csi", "channel", "ebn0", "seed")
def rate(
    source: ConfigSource,
    rate: Annotated[
        str | None, typer.Option(metavar="R", help="Only find the Eb/N0 that this multiple-access rate needs.")
    ] = None,
    output: Annotated[Path | None, typer.Option(metavar="DIR", help="Save and plot the curves here.")] = None,
    plot: Plot = PlotFormat.PNG,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Compute achievable rates, in message bits per code bit.

    They cover the multiple-access stage with each receiver and with LNC, the broadcast, and the whole exchange.
    The receiver knows amplitudes with --csi partial (the default; auto is for live nodes), and phases too with full.
    """
    wanted = None if rate is None else parse_rate(rate)
    if wanted and output:
        raise InputError("--output saves the whole curves; drop --rate to get them")
    settings = load_study_settings(source)

    from dsp.detection.receivers import PAIR_LIKELIHOODS
    from nodes.runtime.warmup import compiling_alone
    from testbed.study import rates
    from testbed.study.scenario import Scenario
    from testbed.study.store import claim_folder, write_atomically
    from testbed.study.workers import open_workers

    scenario = Scenario.from_settings(settings)
    links = [*PAIR_LIKELIHOODS, "lnc", "broadcast"]
    with compiling_alone(say_compiling):
        for link in links:
            scenario.stage(1).rate(link, 0.0)
    about = scenario.model_dump(include={"order", "scheme", "receiver", "csi", "channel", "gains_db", "seed"})
    title = f"M = {scenario.order}, {scenario.channel}, CSI {scenario.csi}"
    if wanted:
        if scenario.scheme == "lnc" and wanted >= 0.5:
            raise InputError("LNC gives each terminal half the time, so its multiple-access rate is below 1/2")
        ebn0_db = scenario.stage().limit_db(scenario.link, wanted)
        needs = f"needs Eb/N0 {ebn0_db:.2f} dB" if math.isfinite(ebn0_db) else "cannot be reached"
        result = {"rate": wanted, "ebn0_db": ebn0_db if math.isfinite(ebn0_db) else None, "settings": about}
        print_result(result, [f"{title}, {scenario.link}: rate {wanted:g} {needs}"], as_json)
        return

    stage = scenario.stage(rates.CURVE_SYMBOLS)
    with claim_folder(output), open_workers(workers, scheduler) as pool:
        futures = {link: pool.executor.submit(rates.rate_curve, stage, link) for link in links}
        curves = {link: pool.result(future) for link, future in futures.items()}
    efficiencies = {link: rates.Efficiency.of(curves[link], scenario.order) for link in links}
    ebn0_db = settings.air.ebn0_db
    reached = efficiencies[scenario.link].rate_at(ebn0_db)
    summary = rates.summarise_rates(curves, scenario.receiver, scenario.order)
    summary |= {"rate": reached, "ebn0_db": ebn0_db, "settings": about}
    if output:
        from testbed.study.plots import Style, plot_rates

        write_atomically(output / "rates.json", json.dumps({"format": "pnc-rates", "version": 1, **summary}) + "\n")
        styled = [(Style(link, i), efficiencies[link]) for i, link in enumerate(links)]
        plot_rates(output / f"rates.{plot.value}", title, styled)
    last = f"At Eb/N0 {ebn0_db:g} dB, {scenario.link} reaches rate {reached:.3f}"
    print_result(summary, [title, *rates.describe_rates(summary, scenario.csi == "full"), last], as_json)
