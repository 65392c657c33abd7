"""Writes docs/reference.md from the docstrings of the public names. Run it after changing any of them."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

from pydantic import BaseModel

PAGE = Path(__file__).parents[2] / "docs" / "reference.md"
# Each module, and its names if they are not its `__all__`.
MODULES = {
    "testbed": (),
    "ldpc": (),
    "dsp.waveform": (),
    "dsp.channel": (),
    "dsp.detection": (),
    "dsp.trials": ("Trial",),
}
_PACKAGES = ("testbed", "nodes", "dsp", "ldpc")
_LISTS = ("Args:", "Attributes:", "Raises:")
_HEAD = """\
# Python reference

Every public name, with its shapes and units.
`python tools/maintenance/make_reference.py` makes this page from the docstrings, so
edit those. Numbers in brackets, such as (15), are equations of Ferrett and Valenti (2018). In a shape, M is the number
of tones, and `...` stands for any batch axes."""


def page() -> str:
    """The whole page, as Markdown."""
    index, sections = ["| Module | Names |", "|---|---|"], []
    for module_name, chosen in MODULES.items():
        module = import_module(module_name)
        names = sorted(chosen or module.__all__, key=lambda name: (name[0].isupper(), name))  # functions first
        links = (f"[`{name}`](#{(module_name + name).replace('.', '').lower()})" for name in names)
        index.append(f"| `{module_name}` | {', '.join(links)} |")
        sections += [f"## {module_name}", markdown(inspect.getdoc(module) or "")]
        for name in names:
            sections += _entry(f"{module_name}.{name}", getattr(module, name))
    return "\n\n".join([_HEAD, "\n".join(index), *sections]) + "\n"


def markdown(docstring: str) -> str:
    """A docstring as Markdown: its sections become lists, and its equations and examples become code blocks."""
    return "\n\n".join(map(_block, re.split(r"\n\s*\n", docstring.strip("\n"))))


def _block(text: str) -> str:
    head, _, rest = text.partition("\n")
    if text.startswith(">>>"):
        return f"```pycon\n{text}\n```"
    if text.startswith(" ") or re.search(r"\S {3,}\S", text):  # set out in columns
        return f"```text\n{textwrap.dedent(text)}\n```"
    if head in _LISTS:
        items = (item.partition(": ") for item in re.split(r"\n(?=\S)", textwrap.dedent(rest)))
        return f"{head}\n\n" + "\n".join(f"- `{name}`: {_prose(about)}" for name, _, about in items)
    return _prose(text)


def _prose(text: str) -> str:
    """One line, in which the signs of an equation are not taken for markup."""
    parts = re.split(r"(`[^`]*`)", " ".join(text.split()))
    return "".join(part if part.startswith("`") else re.sub(r"([*<\[]|(?<!\w)_)", r"\\\1", part) for part in parts)


def _entry(name: str, thing: Any) -> Iterator[str]:
    yield f"### {name}"
    if not (inspect.isclass(thing) and issubclass(thing, BaseModel | Exception)):  # users do not make these
        call = textwrap.fill(name.rpartition(".")[2] + _parameters(thing), 100, subsequent_indent="    ")
        yield f"```text\n{call}\n```"  # ruff would reformat a block marked as Python
    yield markdown(_docstring(name, thing))
    for member, value in _members(thing).items():
        is_property = isinstance(value, property | cached_property)
        call = "" if is_property else _parameters(getattr(thing, member))
        yield f"**`.{member}{call}`** {markdown(_docstring(f'{name}.{member}', getattr(thing, member)))}"


def _members(thing: Any) -> dict[str, Any]:
    """A class's public methods and properties, with those that it inherits from our own classes."""
    kinds = (property, cached_property, classmethod, staticmethod)
    return {
        name: value
        for owner in reversed(getattr(thing, "__mro__", ()))
        if owner.__module__.partition(".")[0] in _PACKAGES
        for name, value in vars(owner).items()
        if not name.startswith(("_", "model_")) and (inspect.isfunction(value) or isinstance(value, kinds))
    }


def _parameters(function: Any) -> str:
    """Without annotations, since the docstrings give the types along with the shapes."""
    given = inspect.signature(function).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in given if p.name != "self"]))


def _docstring(name: str, thing: Any) -> str:
    if not (text := inspect.getdoc(thing)):
        raise ValueError(f"{name} is public, and has no docstring")
    return text


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
