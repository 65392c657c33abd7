"""`testbed.measure`"""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from rich.console import Console
from rich.progress import Progress

from testbed import arguments
from testbed.api.call import name_for, public, unpaced
from testbed.api.options import ConfigSource
from testbed.api.reporter import Reporter
from testbed.declared import MeasureOptions
from testbed.errors import JobFailed
from testbed.measurement import Measurement, MeasurementFailed, Update, measure_link
from testbed.measurement.text import describe_point
from testbed.signals import stop_on
from testbed.text import printable

_REDRAW_S = 0.2


@public(MeasureOptions)
def measure(asked: Any, source: ConfigSource, reporter: Reporter) -> Measurement:
    """Measures the live link's FER, BER and goodput curves, as `pnc measure` does.

    It runs the whole testbed once for each scheme, code and level, on whichever radios the config names. Every gain is
    checked against its radio's range before anything is sent, and however the call ends, the transmitters are silent.

    Returns:
        The points. One at which the link never aligned has a goodput of 0, and is no failure.

    Raises:
        ArgumentError: A ValueError, for a wrong keyword, value or config. Nothing has been sent.
        JobFailed: A radio or the disk failed. Its `result` has the points that were finished.
    """
    with ExitStack() as held:
        if isinstance(asked.codes, list | tuple):
            asked.codes = [name_for("code", code, held) for code in asked.codes]
        config = source.load(unpaced(source, asked.no_pace))
        names = ("schemes", "codes", "tx_gain_offset", "ebn0", "frames", "output", "plot", "record", "record_failed")
        given = {name: arguments.plain(getattr(asked, name)) for name in names}
        given["ideal"] = not asked.no_ideal
        with stop_on(*reporter.stop_signals) as stop, _progress_on_stderr(not reporter.shows_progress) as show:
            try:
                return measure_link(config, **given, on_progress=show, on_warning=reporter.warn, stop=stop)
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
