"""`pnc ber`"""

from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.options import LINK, RECEIVER, ConfigSource, Json, with_settings
from testbed.cli.output import print_result, say_compiling
from testbed.cli.study_options import Plot, PlotFormat, Scheduler, WorkerCount, load_study_settings, parse_ebn0_db
from testbed.errors import InputError


@with_settings(*LINK, *RECEIVER, "channel", "seed")
def ber(
    source: ConfigSource,
    ebn0: Annotated[
        str | None, typer.Option(metavar="DB", help="Eb/N0: one, a list 6,6.5 or a range 6:8:0.25.")
    ] = None,
    frames: Annotated[int | None, typer.Option(min=1, metavar="N", help="Run exactly N frames a point.")] = None,
    errors: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="End a point at N frame errors.  [default: 100]")
    ] = None,
    max_frames: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="End a point at N frames anyway.  [default: 10000]")
    ] = None,
    target_ber: Annotated[
        float | None, typer.Option(min=1e-15, max=1, metavar="BER", help="End the sweep at the first point below this.")
    ] = None,
    target_fer: Annotated[
        float | None, typer.Option(min=1e-15, max=1, metavar="FER", help="End the sweep at the first point below this.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save and plot here, and resume from here.")
    ] = None,
    plot: Plot = PlotFormat.PNG,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Sweep the relay's error rate over Eb/N0.

    Frames cross the paper's channel on ideal correlator outputs, and the receiver is given the channel state:
    amplitudes with --csi partial (the default; auto is for live nodes), and phases too with --csi full.
    Counts depend on the seed alone.
    """
    if frames and (errors or max_frames):
        raise InputError("--frames runs exactly that many; with --errors, set the cap with --max-frames instead")
    ebn0_db = None if ebn0 is None else parse_ebn0_db(ebn0)
    settings = load_study_settings(source)

    from nodes.runtime.warmup import compiling_alone
    from testbed.study.ber import BerJob, describe_points
    from testbed.study.point import StopRule
    from testbed.study.scenario import Scenario, run_frames

    scenario = Scenario.from_settings(settings)
    rule = StopRule(frames) if frames else StopRule(max_frames or 10_000, errors or 100, 0, target_ber, target_fer)
    with compiling_alone(say_compiling):
        run_frames(scenario, -10.0, range(1))
    job = BerJob(scenario, ebn0_db or [settings.air.ebn0_db], rule, target_ber, output, plot.value, target_fer)
    result = job.run(workers, scheduler)
    print_result(result, [scenario.describe(), *describe_points(result["points"])], as_json)
    if job.failure:
        raise job.failure
