"""Errors that reach the user as a line or two, each with its exit status."""


class CommandError(Exception):
    """The job failed. The message names the cause and, where there is one, the mend."""

    exit_status = 1


class InputError(CommandError):
    """A wrong option, config or file, found before anything started."""

    exit_status = 2
