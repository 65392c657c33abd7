"""Puts the model on the terminal, or into a log, at a bounded rate."""

import math
import sys
from abc import ABC, abstractmethod
from typing import Self, TextIO

from rich.console import Console
from rich.live import Live

from testbed.monitor.model import Model
from testbed.monitor.plain import event_line, status_line
from testbed.monitor.screen import render

POLL_S = 0.05  # how long a caller may wait for reports between calls to `show`


class Display(ABC):
    """Shows nothing and starts no thread until it is entered."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        return None

    @abstractmethod
    def show(self, model: Model, now_s: float) -> None:
        """Call as often as convenient."""


class PlainDisplay(Display):
    """Every event as it comes, and a line for each sender every two seconds."""

    INTERVAL_S = 2.0

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._due_s = -math.inf
        self._events_shown = 0
        self._silent: set[str] = set()

    def say(self, line: str) -> None:
        print(line, file=self._stream, flush=True)

    def show(self, model: Model, now_s: float) -> None:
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


class ScreenDisplay(Display):
    """The whole terminal, which is given back as it was."""

    INTERVAL_S = 0.25

    def __init__(self, console: Console) -> None:
        self._live = Live(console=console, screen=True, auto_refresh=False)
        self._due_s = -math.inf

    def __enter__(self) -> Self:
        self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def show(self, model: Model, now_s: float) -> None:
        if now_s >= self._due_s:
            self._due_s = now_s + self.INTERVAL_S
            width, height = self._live.console.size
            self._live.update(render(model, width, height, now_s), refresh=True)


def plain_display(as_json: bool) -> PlainDisplay:
    return PlainDisplay(sys.stderr if as_json else sys.stdout)


def open_display(as_json: bool) -> Display:
    """The screen if stdout is a terminal that can draw one and is not kept for JSON; otherwise lines."""
    console = Console()
    if as_json or not sys.stdout.isatty() or console.is_dumb_terminal:
        return plain_display(as_json)
    return ScreenDisplay(console)
