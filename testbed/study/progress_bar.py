"""A progress bar on stderr, or nothing but the finished lines where stderr is no terminal."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn


class Bar:
    """One bar, with a text beside it and finished lines above it."""

    def __init__(self, progress: Progress, total: float) -> None:
        self._progress = progress
        self._task = progress.add_task("", total=total)

    def restart(self, total: float, text: str) -> None:
        """Empties the bar for a new task."""
        self._progress.reset(self._task, total=total, description=text)

    def show(self, done: float, text: str) -> None:
        """Moves the bar to `done` of its total."""
        self._progress.update(self._task, completed=done, description=text)

    def say(self, line: str) -> None:
        """Prints a line that stays."""
        self._progress.console.print(line, markup=False, highlight=False, soft_wrap=True)


@contextmanager
def progress_bar(total: float, quiet: bool = False) -> Iterator[Bar]:
    """A bar that runs up to `total`. In a notebook it is lines, as in a log."""
    console = Console(stderr=True, quiet=quiet, force_jupyter=False)
    text = TextColumn("{task.description}", markup=False)
    columns = (text, BarColumn(), TimeElapsedColumn(), "left", TimeRemainingColumn())
    with Progress(
        *columns, console=console, transient=True, redirect_stdout=False, disable=quiet or not console.is_terminal
    ) as progress:
        yield Bar(progress, total)
