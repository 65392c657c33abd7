"""What every result has in common: typed figures, the command's JSON and text, and a table for notebooks."""

import json
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, PrivateAttr

from testbed.text import printable
from testbed.wording import in_python_terms

_MOST_ROWS = 60  # of a table; a longer one shows its two ends


class Table(NamedTuple):
    """Text cells under their headings, with a caption above and notes below."""

    caption: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()

    def html(self) -> str:
        """The table as HTML, with all text escaped."""
        rows = list(self.rows)
        if len(rows) > _MOST_ROWS:
            rows[_MOST_ROWS // 2 : -_MOST_ROWS // 2] = [["…"] * len(self.headings)]

        def line(tag: str, cells: Iterable[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(printable(cell))}</{tag}>" for cell in cells) + "</tr>"

        def paragraph(text: str) -> str:
            return f"<p>{escape(printable(in_python_terms(text)))}</p>"

        body = "".join(line("td", row) for row in rows)
        table = f"<table><thead>{line('th', self.headings)}</thead><tbody>{body}</tbody></table>"
        return f"<div>{paragraph(self.caption)}{table}{''.join(map(paragraph, self.notes))}</div>"


class Figures(BaseModel):
    """Numbers that are read as attributes, and cannot be changed."""

    model_config = ConfigDict(frozen=True)


class Shown(Figures):
    """Prints as its command's summary, and shows as a table in a notebook."""

    @abstractmethod
    def describe(self) -> list[str]:
        """The lines that the command prints without `--json`."""

    @abstractmethod
    def _table(self) -> Table: ...

    def _remarks(self) -> list[str]:
        """What the command says on stderr, and a reader of the result must not miss."""
        return []

    def __repr__(self) -> str:
        return "\n".join(printable(in_python_terms(line)) for line in self.describe() + self._remarks())

    def __str__(self) -> str:
        return repr(self)

    def _repr_html_(self) -> str:
        table = self._table()
        return table._replace(notes=[*table.notes, *self._remarks()]).html()


class Result(Shown):
    """A result whose attributes are the keys of its command's JSON."""

    _json: str = PrivateAttr("{}")

    @classmethod
    def _of(cls, document: dict[str, Any], **more: Any) -> Self:
        """`more` are attributes that the JSON does not have."""
        text = json.dumps(document)
        result = cls.model_validate(json.loads(text) | more)
        result._json = text
        return result

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with `--json`, as a new dictionary of plain values."""
        return dict(json.loads(self._json))
