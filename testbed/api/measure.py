"""`testbed.measure`"""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Unpack

from rich.console import Console
from rich.progress import Progress

from testbed.api import arguments
from testbed.api.call import AdaptationOptions, AirOptions, LinkOptions, name_for, open_options, public, unpaced
from testbed.errors import JobFailed
from testbed.measurement import Measurement, MeasurementFailed, Update, measure_link
from testbed.measurement.text import describe_point
from testbed.signals import stop_on
from testbed.text import printable

_REDRAW_S = 0.2


class MeasureOptions(LinkOptions, AdaptationOptions, AirOptions, total=False):
    """The settings that `testbed.measure` takes as keywords."""


@public
def measure(
    *,
    schemes: str | Iterable[str] | None = None,
    codes: arguments.PathName | Iterable[Any] | None = None,
    tx_gain_offset: float | str | Iterable[float] | None = None,
    ebn0: float | str | Iterable[float] | None = None,
    frames: int = 100,
    output: arguments.PathName | None = None,
    plot: str = "png",
    no_ideal: bool = False,
    record: arguments.PathName | None = None,
    record_failed: bool = False,
    no_pace: bool | None = None,
    **options: Unpack[MeasureOptions],
) -> Measurement:
    """Measures the live link's FER, BER and goodput curves, as `pnc measure` does.

    It runs the whole testbed once for each scheme, code and level, on whichever radios the config names. Every gain is
    checked against its radio's range before anything is sent, and however the call ends, the transmitters are silent.

    Args:
        schemes: Any of "dnc", "lnc", "routing" and "adaptive", as a list or with commas. By default the config's.
        codes: Fixed codes to compare, as a list of anything that `code` takes. Each gets a curve in each scheme.
        tx_gain_offset: The levels, in dB from each terminal's `tx_gain_db`: a number, several, or text such as
            "-12:6:1".
        ebn0: On the simulated air, levels of Eb/N0 in dB to step instead. Beside `tx_gain_offset` it is one level,
            that at an offset of 0.
        frames: Test frames each way, at each point.
        output: A folder to save the JSON, CSV and plot in, and to resume from.
        plot: The format of that plot: "png", "svg" or "pdf".
        no_ideal: Leave out the ideal receiver's curves, which take time to simulate.
        record: A folder for SigMF recordings, with a folder in it for each point.
        record_failed: Record only the slots that failed, in `record` or else in `output`.
        no_pace: A simulated air runs as fast as it can, unless this is False or `set` gives `air.pace`.
        **options: `config`, `set`, `progress`, `order`, `code`, `scheme`, `sample_rate`, `samples_per_symbol`,
            `adapt`, `no_combine`, `receiver`, `decoder`, `csi`, `channel` and `seed`; see docs/python.md.

    Returns:
        The points. One at which the link never aligned has a goodput of 0, and is no failure.

    Raises:
        ArgumentError: A ValueError, for a wrong keyword, value or config. Nothing has been sent.
        JobFailed: A radio or the disk failed. Its `result` has the points that were finished.
    """
    with open_options(options) as (source, reporter), ExitStack() as held:
        if isinstance(codes, list | tuple):
            codes = [name_for("code", code, held) for code in codes]
        config = source.load(unpaced(source, no_pace))
        with stop_on(*reporter.stop_signals) as stop, _progress_on_stderr(not reporter.shows_progress) as show:
            try:
                return measure_link(
                    config,
                    schemes=arguments.plain(schemes),
                    codes=arguments.plain(codes),
                    tx_gain_offset=arguments.plain(tx_gain_offset),
                    ebn0=arguments.plain(ebn0),
                    frames=arguments.count("frames", frames) or 100,
                    output=arguments.path("output", output),
                    plot=arguments.choice("plot", plot, arguments.PLOT_FORMATS),
                    ideal=not arguments.switch("no_ideal", no_ideal),
                    record=arguments.path("record", record),
                    record_failed=arguments.switch("record_failed", record_failed),
                    on_progress=show,
                    on_warning=reporter.warn,
                    stop=stop,
                )
            except MeasurementFailed as error:
                raise JobFailed(str(error), error.result) from error


@contextmanager
def _progress_on_stderr(quiet: bool) -> Iterator[Callable[[Update], None]]:
    """A line for each finished point, and in a terminal a bar. It has no thread, since each point forks."""
    console, due_s = Console(stderr=True, quiet=quiet, force_jupyter=False), 0.0
    with Progress(
        console=console,
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
        disable=quiet or not console.is_terminal,
    ) as bar:
        task = bar.add_task("opening the radios", total=None)

        def show(update: Update) -> None:
            nonlocal due_s
            line = f"[{update.done:g}/{update.total}] {describe_point(update.point)}" if update.point else update.note
            if line:
                console.out(printable(line), highlight=False)
            elif time.monotonic() >= due_s:
                due_s = time.monotonic() + _REDRAW_S
                bar.update(task, total=update.total, completed=update.done, description=update.activity, refresh=True)

        yield show
