"""`pnc replay`"""

import io
import json
import os
import stat
import sys
import tempfile
import threading
from contextlib import ExitStack, redirect_stdout, suppress
from typing import TYPE_CHECKING, Any

import testbed
from testbed.api.options import ConfigSource
from testbed.cli.output import CommandReporter, print_result, text_beside
from testbed.errors import CommandError, JobFailed

if TYPE_CHECKING:
    from testbed.api.replay import ReplayResult

_SPOOLED_BYTES = 1 << 20


class _FrameReporter(CommandReporter):
    """Prints each frame's line, or for JSON keeps its record in a file, since a day of them would fill the memory."""

    def __init__(self, as_json: bool, held: ExitStack) -> None:
        super().__init__(as_json)
        self._held = held
        self._spool = held.enter_context(tempfile.SpooledTemporaryFile(_SPOOLED_BYTES, "w+"))  # noqa: SIM115

    def watch(self, stop: threading.Event) -> None:
        """From now on, a reader of the text that has stalled, as a pager does, cannot outlast a signal."""
        from nodes.recording.pipes import Pipe

        with suppress(OSError):  # stdout need not be a file
            if stat.S_ISFIFO(os.fstat(descriptor := sys.stdout.fileno()).st_mode):
                pipe: Any = Pipe(descriptor, "w", stop)
                text = io.TextIOWrapper(pipe, sys.stdout.encoding, "replace", line_buffering=sys.stdout is sys.stderr)
                self._held.enter_context(redirect_stdout(self._held.enter_context(text)))

    def frame(self, record: dict[str, Any], with_code: bool) -> None:
        from testbed.playback.job import describe_record

        if not self._as_json:
            print(describe_record(record, with_code))
            return
        try:
            self._spool.write(json.dumps(record) + "\n")
        except OSError as error:
            raise CommandError(f"cannot keep the records for --json ({error.strerror}); set TMPDIR") from error

    def sum_up(self, result: "ReplayResult") -> None:
        if not self._as_json:
            print_result({}, result.describe(), False)
            return
        before, _, after = json.dumps(result.to_dict(), indent=2).rpartition('"records": []')
        print(before, '"records": [', sep="", end="")
        self._spool.seek(0)
        for number, line in enumerate(self._spool):
            print("," * bool(number), "\n    ", line.rstrip(), sep="", end="")
        print("\n  ]", after, sep="", flush=True)


def replay_and_print(_name: str, source: ConfigSource, as_json: bool, no_pace: bool, **options: Any) -> None:
    """As `call_and_print`, with each frame's record as it comes."""
    with text_beside(options["output"]) as diverted, ExitStack() as held:
        reporter = _FrameReporter(as_json, held)
        try:
            result = testbed.replay(
                **options, no_pace=no_pace or bool(diverted), progress=reporter, **source.keywords()
            )
        except JobFailed as failure:
            if failure.result is not None:
                reporter.sum_up(failure.result)
            raise
        reporter.sum_up(result)
