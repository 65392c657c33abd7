"""`pnc key`"""

from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.options import Json
from testbed.cli.output import print_result
from testbed.errors import InputError


def key(file: Annotated[Path, typer.Argument(metavar="FILE")], as_json: Json = False) -> None:
    """Make a key that encrypts a testbed's sockets and keeps others out."""
    from nodes.telemetry.socket_keys import write_key

    try:
        write_key(file)
    except OSError as error:
        raise InputError(f"cannot write {file} ({error.strerror}); name a new file in a folder that exists") from error
    print_result(
        {"key_file": str(file)}, [f"Copy {file} to every host, and set sockets.key_file to it there."], as_json
    )
