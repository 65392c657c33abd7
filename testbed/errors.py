"""Errors that reach the user as a line or two, each with its exit status."""

from typing import Any


class CommandError(Exception):
    """The job failed. The message names the cause and, where there is one, the mend."""

    exit_status = 1


class Stopped(CommandError):
    """A stop signal ended the job."""

    def __init__(self, message: str = "interrupted") -> None:
        super().__init__(message)


class InputError(CommandError):
    """A wrong option, config or file, found before anything started. `key` is the option at fault, if known."""

    exit_status = 2

    def __init__(self, message: str = "", key: str | None = None) -> None:
        super().__init__(message)
        self.key = key


class ArgumentError(InputError, ValueError):
    """A Python call was given a wrong keyword, value, config or file. It is a ValueError."""


class JobFailed(CommandError, RuntimeError):
    """A call had good arguments and could not finish: the link never came up, say, or a radio or a worker failed.

    Attributes:
        result: What had been counted until then, of the type that the call returns, or None if nothing had.
    """

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result
