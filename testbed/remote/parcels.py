"""What goes out to a far node: its settings, and the files that they and its traffic name."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import ldpc
from nodes.plugins.references import GIVEN
from nodes.settings import NODE_NAMES, NodeName, Settings
from testbed.config import schema
from testbed.config.values import split_code_file
from testbed.errors import CommandError, InputError
from testbed.remote.channel import CHUNK_BYTES, PieceKind, PieceStream

# A node is told nothing of the channel, and these may name files that only the air reads.
_NO_CHANNEL = {"air.channel": "awgn", "air.profile": "flat", "air.taps": (), "air.interferers": ()}


def named_files(settings: Settings, name: NodeName) -> dict[str, str]:
    """By config key, the files that the node needs. Raises InputError for what cannot be sent."""
    kind = settings.receiver.kind if name == "relay" else ""
    for key, value in (("link.code", settings.link.code), ("receiver.kind", kind)):
        if value.startswith(GIVEN):
            raise InputError(f"{key} is an object from Python, which cannot go to {name}.host; name a file instead")
    code = settings.link.code
    files = {
        "link.code": "" if code in ldpc.names() else (split_code_file(code) or [code])[0],
        "receiver.kind": kind.rpartition(":")[0] * kind.rpartition(":")[0].endswith(".py"),
        "sockets.key_file": settings.sockets.key_file,
    }
    return {key: path for key, path in files.items() if path}


def pack(
    channel: PieceStream, settings: Settings, name: NodeName, files: Sequence[Path], check: Callable[[], None]
) -> dict[str, Any]:
    """Sends the files, and returns the part of a job that `Parcels.unpack` takes."""
    named = named_files(settings, name)
    for path in (*(Path(path).expanduser() for path in named.values()), *files):
        channel.send(PieceKind.FILE, path.name)
        try:
            with path.open("rb") as file:
                while data := file.read(CHUNK_BYTES):
                    channel.send_bulk(PieceKind.CHUNK, data, check)
        except OSError as error:
            raise CommandError(f"cannot send {path} to node {name} ({error.strerror})") from error
    values: dict[str, Any] = _NO_CHANNEL | {f"{each}.host": "" for each in NODE_NAMES}
    if name != "relay" and ":" in settings.receiver.kind:  # a user's likelihood is for the overlap alone
        values["receiver.kind"] = "exact"
    return {"settings": schema.with_values(settings, values).model_dump(), "named": named}


class Parcels:
    """Stores the files as they come, each in a folder of its own so that it keeps its name."""

    def __init__(self, channel: PieceStream, folder: Path) -> None:
        self._folder, self._paths = folder, list[Path]()
        channel.handlers |= {PieceKind.FILE: self._begin, PieceKind.CHUNK: self._append}

    def unpack(self, job: dict[str, Any]) -> tuple[Settings, tuple[Path, ...], dict[str, str]]:
        """The settings as they hold here, the files to send, and where each file that is named here came from."""
        settings, paths = Settings.model_validate(job["settings"]), dict(zip(job["named"], self._paths, strict=False))
        values = {
            key: str(path) + schema.value_of(settings, key).removeprefix(job["named"][key])
            for key, path in paths.items()
        }
        origins = {str(path): job["named"][key] for key, path in paths.items()}
        return schema.with_values(settings, values), tuple(self._paths[len(paths) :]), origins

    def _begin(self, body: bytes) -> None:
        name = json.loads(body)
        path = self._folder / str(len(self._paths)) / name
        if path.name != name or name == "..":
            raise ValueError(f"{name!r} cannot be a file's name on this computer")
        path.parent.mkdir(parents=True)
        path.touch(exist_ok=False)
        self._paths.append(path)

    def _append(self, body: bytes) -> None:
        with self._paths[-1].open("ab") as file:
            file.write(body)
