"""Puts the model on the terminal, or into a log, at a bounded rate."""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import ExitStack
from typing import Self, TextIO, cast

from rich.console import Console, Group
from rich.live import Live

from nodes.settings import Settings
from testbed.monitor.keys import level_keys
from testbed.monitor.model import MonitorModel
from testbed.monitor.outlet import Outlet
from testbed.monitor.plain import event_line, status_line
from testbed.monitor.screen import render
from testbed.monitor.widgets import in_ascii

POLL_S = 0.05  # how long a caller may wait for reports between calls to `show`


class Display(ABC):
    """Shows nothing and starts no thread until it is entered."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        return None

    @abstractmethod
    def show(self, model: MonitorModel, now_s: float) -> None:
        """Call as often as convenient."""


class NoDisplay(Display):
    """For a job that is to print nothing."""

    def show(self, model: MonitorModel, now_s: float) -> None:
        """Does nothing."""


class CallbackDisplay(Display):
    """Hands `say` a line for every event as it comes, and one for each sender every two seconds."""

    INTERVAL_S = 2.0

    def __init__(self, say: Callable[[str], object]) -> None:
        self.say = say
        self._due_s = -math.inf
        self._events_shown = 0
        self._silent: set[str] = set()

    def show(self, model: MonitorModel, now_s: float) -> None:
        """Says any new events, and the statuses if they are due."""
        if model.event_count > self._events_shown:
            for event in model.events:
                if event.serial > self._events_shown:
                    self.say(event_line(event))
            self._events_shown = model.event_count
        if model.reports and now_s >= self._due_s:
            self._due_s = now_s + self.INTERVAL_S
            silent = {name for name in model.reports if model.is_silent(name, now_s)}
            for name in sorted(model.reports.keys() - (silent & self._silent)):
                self.say(status_line(model, name, name in silent))
            self._silent = silent


class PlainDisplay(CallbackDisplay):
    """Writes those lines to a stream, without ever waiting for its reader."""

    def __init__(self, stream: TextIO) -> None:
        self._outlet = Outlet(stream)
        super().__init__(lambda line: self._outlet.write(line + "\n"))

    def __exit__(self, *_: object) -> None:
        self._outlet.finish()


class ScreenDisplay(Display):
    """The whole terminal, which is given back as it was."""

    INTERVAL_S = 0.25

    def __init__(self, settings: Settings | None) -> None:
        self._settings = settings
        self._outlet = Outlet(sys.stdout)
        self._live = Live(
            console=Console(file=cast(TextIO, self._outlet)),
            screen=True,
            auto_refresh=False,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._held = ExitStack()
        self._act_on_keys: Callable[[], None] | None = None
        self._due_s = -math.inf

    def __enter__(self) -> Self:
        if self._settings:
            self._act_on_keys = self._held.enter_context(level_keys(self._settings))
        self._held.callback(self._outlet.finish)
        self._held.enter_context(self._live)
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    def show(self, model: MonitorModel, now_s: float) -> None:
        """Acts on any keys that were pressed, and redraws the screen if that is due."""
        if self._act_on_keys:
            self._act_on_keys()
        if now_s >= self._due_s and not self._outlet.busy:
            self._due_s, console = now_s + self.INTERVAL_S, self._live.console
            lines = render(model, *console.size, now_s, keys=self._act_on_keys is not None)
            self._live.update(Group(*(map(in_ascii, lines) if console.options.ascii_only else lines)), refresh=True)


def plain_display(as_json: bool) -> PlainDisplay:
    """Lines on stdout, or on stderr if stdout is kept for JSON."""
    return PlainDisplay(sys.stderr if as_json else sys.stdout)


def open_display(as_json: bool, settings: Settings | None = None) -> Display:
    """The screen if stdout is a terminal that can draw one and is not kept for JSON; otherwise lines.

    Given the settings of a simulated run, the screen has keys for its Eb/N0.
    """
    console = Console()
    if as_json or not sys.stdout.isatty() or console.is_dumb_terminal or console.legacy_windows:
        return plain_display(as_json)
    return ScreenDisplay(settings)
