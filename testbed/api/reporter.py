"""Where a job's notes and progress go while it runs."""

import signal
import sys
import threading
import warnings
from typing import TYPE_CHECKING, Any

from testbed.text import printable
from testbed.wording import in_python_terms

if TYPE_CHECKING:
    from nodes.settings import Settings
    from testbed.monitor.display import Display


class Reporter:
    """Says nothing. `progress=True` gives a job a `Verbose` one instead, and each command passes its own.

    Attributes:
        shows_progress: Whether a job may draw a bar on stderr.
        is_command: Whether `pnc` is the caller. Then messages keep their options' names, a job may go on until
            Ctrl-C, and nothing is kept in memory for a result's attributes alone.
        stop_signals: Those that make a job stop and sum up. With none, signal handlers are left alone.
    """

    shows_progress = False
    is_command = False
    stop_signals: tuple[signal.Signals, ...] = ()

    def note(self, message: str) -> None:
        """Takes one line that is not part of the result."""

    def warn(self, message: str) -> None:
        """Takes a line that matters even to a quiet caller, such as that a port is open to the network."""
        warnings.warn(message, RuntimeWarning, stacklevel=1)

    def compiling(self) -> None:
        """Called when kernels have to be compiled."""
        self.note("Compiling the signal-processing kernels. Each is compiled once; this can take a minute or two ...")

    def live_display(self, settings: "Settings") -> "Display":
        """What shows the nodes' statuses during a run."""
        from testbed.monitor.display import NoDisplay

        return NoDisplay()

    def replay_display(self, no_pace: bool) -> "Display | None":
        """What shows a replay in real time, or None to replay as fast as possible."""
        return None

    def watch(self, stop: threading.Event) -> None:
        """Takes the event that `stop_signals` set during a replay."""

    def frame(self, record: dict[str, Any], with_code: bool) -> None:
        """Takes each frame that a replay finds, unless it has a display."""


class Verbose(Reporter):
    """Writes notes and progress to stderr."""

    shows_progress = True

    def note(self, message: str) -> None:
        """Prints the line."""
        print(printable(message if self.is_command else in_python_terms(message)), file=sys.stderr, flush=True)

    def warn(self, message: str) -> None:
        """Prints it as any other note."""
        self.note(message)

    def live_display(self, settings: "Settings") -> "Display":
        """Each event, and each node's status every two seconds, as lines."""
        from testbed.monitor.display import CallbackDisplay

        return CallbackDisplay(self.note)

    def frame(self, record: dict[str, Any], with_code: bool) -> None:
        """Prints the frame's line."""
        from testbed.playback.job import describe_record

        self.note(describe_record(record, with_code))
