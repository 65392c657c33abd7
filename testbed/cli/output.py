"""Results go to stdout, and notes to stderr."""

import json
import sys
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

import testbed
from testbed.api.options import ConfigSource
from testbed.api.reporter import Verbose
from testbed.errors import JobFailed
from testbed.signals import STOP_SIGNALS
from testbed.text import printable

if TYPE_CHECKING:
    from nodes.settings import Settings
    from testbed.monitor.display import Display


class CommandReporter(Verbose):
    """Shows a job as the commands do, and has it stop and sum up on Ctrl-C."""

    is_command = True
    stop_signals = STOP_SIGNALS

    def __init__(self, as_json: bool = False) -> None:
        self._as_json = as_json

    def live_display(self, settings: "Settings") -> "Display":
        """The monitor."""
        from testbed.monitor.display import open_display

        return open_display(self._as_json, settings)

    def replay_display(self, no_pace: bool) -> "Display | None":
        """The monitor, if someone is watching."""
        from testbed.monitor.display import open_display

        return open_display(False) if sys.stdout.isatty() and not (self._as_json or no_pace) else None


note, say_compiling = CommandReporter().note, CommandReporter().compiling


def text_beside(output: Path | None) -> AbstractContextManager[object]:
    """While it is open, all text goes to stderr if `output` is stdout."""
    from nodes.recording.pipes import is_stdout

    return redirect_stdout(sys.stderr) if output and is_stdout(output) else nullcontext()


def print_result(result: dict[str, Any], lines: Iterable[str], as_json: bool) -> None:
    """Prints either the JSON or the lines."""
    print(json.dumps(result, indent=2) if as_json else "\n".join(map(printable, lines)), flush=True)


def call_and_print(name: str, source: ConfigSource, as_json: bool, **options: Any) -> None:
    """Calls one of `testbed`'s functions and prints its result, or as much of one as a failed job has."""
    try:
        result = getattr(testbed, name)(**options, **source.keywords(), progress=CommandReporter(as_json))
    except JobFailed as failure:
        if failure.result is not None:
            print_result(failure.result.to_dict(), failure.result.describe(), as_json)
        raise
    print_result(result.to_dict(), result.describe(), as_json)
