"""Walks JSON a value at a time, so that a document need not fit in memory, or be read to its end."""

import json
import re
from collections.abc import Iterator
from typing import IO, Any

from nodes.recording.samples import RecordingError

MAX_VALUE_CHARS = 64 << 20
_PIECE_CHARS = 1 << 16
_SPACE = re.compile(r"\s*")
_decode = json.JSONDecoder().raw_decode


class JsonReader:
    """Raises RecordingError, with the line, for what is not JSON."""

    def __init__(self, file: IO[str]) -> None:
        self._file, self._text, self._at, self._lines = file, "", 0, 1

    def peek(self) -> str:
        """The next character that is not a space, or nothing at the end."""
        while True:
            self._at = _SPACE.match(self._text, self._at).end()  # type: ignore[union-attr]
            if self._at < len(self._text) or not self._read_more():
                return self._text[self._at : self._at + 1]

    def value(self) -> Any:
        """The next value, whole."""
        self.peek()
        while True:
            try:
                value, end = _decode(self._text, self._at)
            except (ValueError, RecursionError) as error:
                if not self._read_more():
                    raise self._invalid(getattr(error, "msg", str(error)), getattr(error, "pos", self._at)) from error
            else:
                if end + 2 < len(self._text) or not self._read_more():  # a number may go on, as 1e+6 does after 1
                    self._at = end
                    return value

    def items(self) -> Iterator[Any]:
        """The values of the array that comes next. Anything else has none."""
        if self.peek() == "[":
            yield from (self.value() for _ in self._entries("[", "]"))
        else:
            self.value()

    def keys(self) -> Iterator[str]:
        """The keys of the object that comes next. The caller reads each one's value."""
        for _ in self._entries("{", "}"):
            key = str(self.value())
            self._expect(":")
            yield key

    def _entries(self, opening: str, closing: str) -> Iterator[None]:
        self._expect(opening)
        while self.peek() != closing:
            yield
            if self.peek() != closing:
                self._expect(",")
        self._expect(closing)

    def _expect(self, mark: str) -> None:
        if (found := self.peek()) != mark:
            raise self._invalid(f"Expecting {mark!r}" if found else "it is cut short", self._at)
        self._at += 1

    def _read_more(self) -> bool:
        held = len(self._text) - self._at
        if held > MAX_VALUE_CHARS:
            raise self._invalid(f"one value is damaged, or over the limit of {MAX_VALUE_CHARS >> 20} MiB", self._at)
        if more := self._file.read(max(held, _PIECE_CHARS)):
            self._lines += self._text.count("\n", 0, self._at)
            self._text, self._at = self._text[self._at :] + more.replace("\N{NO-BREAK SPACE}", " "), 0
        return bool(more)

    def _invalid(self, cause: str, at: int) -> RecordingError:
        line = self._lines + self._text.count("\n", 0, at)
        return RecordingError(f"the metadata is not valid JSON (line {line}: {cause})")
