"""What comes back from a far node while it runs: received files, its recording and its frame log."""

import filecmp
import json
import os
import secrets
from collections.abc import Callable
from contextlib import ExitStack
from io import BufferedWriter, FileIO
from pathlib import Path
from typing import IO

from nodes.recording.atomic_write import replacing
from nodes.recording.containers import DATA, META
from nodes.recording.recorder import create_data_file
from nodes.runtime.process import Duties
from nodes.settings import NodeName
from nodes.transport.names import PARTIAL_PREFIX, offered_name, stored_name
from nodes.transport.storage import publish
from testbed.remote.channel import CHUNK_BYTES, PieceKind, PieceStream

_METADATA_SHARE = 0.05  # of the recording's bytes, that sending its growing metadata again may cost


class Sender:
    """The far side. The node writes into `folder` as it would anywhere, and `send` passes on what is new there."""

    def __init__(self, channel: PieceStream, folder: Path, name: NodeName, origins: dict[str, str]) -> None:
        self.output, self.recordings, self.log = folder / "output", folder / "recordings", folder / "log"
        self._channel, self._stem, self._origins = channel, self.recordings / name, origins
        self._sent_bytes: dict[Path, int] = {}
        self._metadata_due_bytes = 0

    def send(self, check: Callable[[], None], last: bool = False) -> None:
        """`check` raises if the connection is lost."""
        for path in sorted(self.output.glob("*")):
            if not path.name.startswith(PARTIAL_PREFIX) and path not in self._sent_bytes:
                self._channel.send(PieceKind.FILE, ["file", path.name])
                self._send_rest(path, check)
                self._channel.send(PieceKind.FILE, ["whole", path.name])
        if self.log.exists():
            self._channel.send(PieceKind.FILE, ["log", ""])
            self._send_rest(self.log, check)
        if (metadata := self._stem.with_suffix(META)).exists():
            self._send_recording(metadata, self._stem.with_suffix(DATA), check, last)

    def _send_recording(self, metadata: Path, samples: Path, check: Callable[[], None], last: bool) -> None:
        text = b""
        if last or self._sent_bytes.get(samples, 0) >= self._metadata_due_bytes:
            # Read before the samples, it describes none that is not sent. It grows in place, so two reads must agree.
            text = first if (first := metadata.read_bytes()) == metadata.read_bytes() else b""
        self._channel.send(PieceKind.FILE, ["samples", ""])
        sent_bytes = self._send_rest(samples, check)
        if text:
            self._metadata_due_bytes = sent_bytes + round(len(text) / _METADATA_SHARE)
            for here, origin in self._origins.items():  # a replay must find the code's file
                text = text.replace(json.dumps(here)[:-1].encode(), json.dumps(origin)[:-1].encode())
            self._channel.send(PieceKind.FILE, ["metadata", ""])
            for start in range(0, len(text), CHUNK_BYTES):
                self._channel.send_bulk(PieceKind.CHUNK, text[start : start + CHUNK_BYTES], check)
            self._channel.send(PieceKind.FILE, ["described", ""])

    def _send_rest(self, path: Path, check: Callable[[], None]) -> int:
        with path.open("rb") as file:
            end = os.fstat(file.fileno()).st_size
            file.seek(self._sent_bytes.get(path, 0))
            while data := file.read(min(CHUNK_BYTES, max(end - file.tell(), 0))):
                self._channel.send_bulk(PieceKind.CHUNK, data, check)
            self._sent_bytes[path] = file.tell()
        return self._sent_bytes[path]


class Receiver:
    """The launching side. It puts each thing where a local node would have, and overwrites nothing."""

    def __init__(self, channel: PieceStream, name: NodeName, output: Path | None, duties: Duties) -> None:
        self._held, self._output = ExitStack(), output
        self._write: Callable[[bytes], object] = lambda _data: None
        self._log = duties.log_path and self._held.enter_context(FileIO(duties.log_path, "a"))
        self._line = b""
        self._name, self._record_dir = name, duties.record_dir
        self._samples: IO[bytes] | None = None
        self._partial: IO[bytes] | None = None
        channel.handlers |= {PieceKind.FILE: self._begin, PieceKind.CHUNK: self._append}

    def close(self) -> None:
        """A file that was cut off is removed. A recording keeps what came, and replays."""
        self._held.close()
        if self._partial:
            self._partial.close()
            Path(self._partial.name).unlink()

    def _begin(self, body: bytes) -> None:
        what, text = json.loads(body)
        if what == "log":
            self._write = self._write_lines
        elif what == "samples" and self._record_dir:
            if self._samples is None:
                file, self._stem = create_data_file(self._record_dir, self._name)
                self._samples = self._held.enter_context(BufferedWriter(file))
            self._write = self._samples.write
        elif what == "metadata":
            self._metadata = bytearray()
            self._write = self._metadata.extend
        elif what == "described" and self._samples:
            self._samples.flush()
            with replacing(Path(f"{self._stem}{META}")) as metadata:
                metadata.write(self._metadata)
        elif what == "file" and self._output:
            self._partial = (self._output / f"{PARTIAL_PREFIX}{secrets.token_hex(16)}").open("xb")
            self._write = self._partial.write
        elif what == "whole" and self._partial:
            self._partial.close()
            path, self._partial = Path(self._partial.name), None
            name = stored_name(offered_name(text.encode(errors="replace")), may_hide=True)
            if (same := path.with_name(name)).is_file() and filecmp.cmp(path, same, shallow=False):
                path.unlink()
            else:
                publish(path, name)

    def _append(self, data: bytes) -> None:
        self._write(data)

    def _write_lines(self, data: bytes) -> None:
        """Only whole ones, since the other nodes append to the same file."""
        lines, end, self._line = (self._line + data).rpartition(b"\n")
        if self._log:
            self._log.write(lines + end)
