"""`pnc design` and `pnc exit`"""

import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from testbed.api.options import ConfigSource
from testbed.api.studies import load_study_settings, parse_rate
from testbed.arguments import check_plot_path
from testbed.cli.options import Json, with_settings
from testbed.cli.output import print_result, say_compiling
from testbed.declared import (
    Plot,
    Scheduler,
    Workers,
)
from testbed.errors import CommandError, InputError

_CASE = ("order", "scheme", "receiver", "csi", "channel", "seed")


class Method(StrEnum):
    """How a code is searched for: by our method, or by the paper's."""

    OURS = "ours"
    PAPER = "paper"


@with_settings(*_CASE, "decoder")
def design(
    source: ConfigSource,
    rate: Annotated[str, typer.Option(metavar="R", help="The code's rate.")] = "3/5",
    length: Annotated[int, typer.Option(min=400, max=131_072, metavar="N", help="Its length in bits.")] = 16200,
    method: Annotated[Method, typer.Option(case_sensitive=False, help="Whose search and construction.")] = Method.OURS,
    max_degree: Annotated[int, typer.Option(min=4, max=40, metavar="D", help="Of a bit, with our method.")] = 30,
    degree_two: Annotated[
        float,
        typer.Option(min=0, max=1, metavar="SHARE", help="Message bits that may have degree 2; they raise the floor."),
    ] = 0.1,
    frames: Annotated[int, typer.Option(min=10, metavar="N", help="Frames for ranking each candidate.")] = 200,
    thorough: Annotated[
        bool, typer.Option("--thorough", help="Try more protographs, and rank them near FER 0.01. Best with exact.")
    ] = False,
    output: Annotated[Path, typer.Option(metavar="DIR", help="Write the code here, and resume from here.")] = Path(
        "design"
    ),
    plot: Plot = "png",
    no_chart: Annotated[bool, typer.Option("--no-chart", help="Skip the winner's EXIT chart.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Search for an LDPC code that suits the relay's demapper."""
    k = round(parse_rate(rate) * length)
    if not 0.05 * length <= k <= 0.95 * length:
        raise InputError(f"--rate must be from 0.05 to 0.95 for a design, not {rate}")
    settings = load_study_settings(source)

    from testbed.study.design.candidates import Brief
    from testbed.study.design.search import Search, choose_lanes
    from testbed.study.scenario import Scenario, warm_up_studies

    scenario, lanes = Scenario.from_settings(settings), 1 if method == Method.PAPER else choose_lanes(length, k)
    scenario.require_built_in("pnc design")
    most_degree = min(max_degree, max(4, int(math.sqrt(length - k) / 2.4)))  # any higher could not avoid 4-cycles
    brief = Brief(scenario, length, k, lanes, most_degree, int(degree_two * k), frames)
    chosen = {name: getattr(scenario, name) for name in (*_CASE, "decoder")} | {"rate": rate, "length": length}
    chosen |= {"method": method.value, "max-degree": max_degree, "degree-two": degree_two, "frames": frames}
    words = [f"--{name} {value}" for name, value in chosen.items()] + [f"--set {text}" for text in source.assignments]
    warm_up_studies(say_compiling)
    search = Search(
        brief,
        method.value,
        thorough,
        " ".join(["pnc design", *words, *["--thorough"] * thorough]),
        output,
        None if no_chart else plot,
    )
    result = search.run(workers, scheduler) | {"csi": scenario.csi}
    lines = [
        f"M = {scenario.order}, {scenario.channel}, CSI {scenario.csi}, {scenario.link}",
        f"Best of {len(result['candidates'])}: message degrees {result['message_degrees']}",
        f"It loses one frame in four at {result['ebn0_db']:.2f} dB; the limit is {result['limit_db']:.2f} dB.",
        f"Use it with --code {result['code']}, or give {result['alist']} to another tool.",
    ]
    print_result(result, lines, as_json)
    if "failure" in result:
        raise CommandError(result["failure"])


@with_settings("code", *_CASE)
def exit(
    source: ConfigSource,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the chart: .png, .svg or .pdf.")] = None,
    as_json: Json = False,
) -> None:
    """Find a code's EXIT threshold with the relay's demapper."""
    check_plot_path(plot)
    settings = load_study_settings(source)

    from ldpc.design.ensemble import Ensemble
    from nodes.runtime.warmup import compiling_alone
    from testbed.study.design.candidates import Scale, analyse
    from testbed.study.design.search import plot_chart
    from testbed.study.scenario import Scenario

    scenario = Scenario.from_settings(settings)
    scenario.require_built_in("pnc exit")
    code = scenario.load_code()
    if code.n_sent < code.n:
        raise InputError(f"{code.name} is punctured, which the analysis does not model; measure it with `pnc ber`")
    ensemble = Ensemble.of(code)
    if abs(code.parity_check.nnz - ensemble.edges) > 1:
        raise InputError(f"{code.name} is no repeat-accumulate code: the analysis needs parity bits of degree 2")
    with compiling_alone(say_compiling):
        scale = Scale.of(scenario, scenario.link, code.rate)
        threshold_db, chart = analyse(scenario, scale, ensemble)
    if plot:
        plot_chart(plot, scenario, threshold_db, chart)
    result = {"ebn0_db": threshold_db if math.isfinite(threshold_db) else None, "limit_db": scale.limit_db}
    curves = {name: curve.round(5).tolist() for name, curve in vars(chart).items()}
    line = f"{scenario.describe()}: EXIT threshold {threshold_db:.2f} dB; the limit is {scale.limit_db:.2f} dB"
    print_result(result | {"csi": scenario.csi} | curves, [line], as_json)
