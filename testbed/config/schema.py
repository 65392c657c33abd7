"""The config's keys and their allowed values, read from the settings models."""

import difflib
import re
from collections.abc import Iterator, Mapping
from functools import cache, reduce
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from nodes.settings import Reference, Settings
from testbed.config.units import quantity_of


@cache
def fields() -> dict[str, FieldInfo]:
    """Every setting, by its dotted key such as `air.a.ppm`."""
    return dict(_walk(Settings, ""))


def _walk(model: type[BaseModel], prefix: str) -> Iterator[tuple[str, FieldInfo]]:
    for name, field in model.model_fields.items():
        if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            yield from _walk(field.annotation, f"{prefix}{name}.")
        else:
            yield prefix + name, field


def sections() -> list[str]:
    """The dotted name of every table, such as `air.a`."""
    return list(dict.fromkeys(key.rpartition(".")[0] for key in fields() if "." in key))


def choices(key: str) -> tuple[Any, ...]:
    """The values that a key may take, or () if it is not a choice."""
    return choices_of(fields()[key].annotation)


def choices_of(annotation: Any) -> tuple[Any, ...]:
    """The values of a `Literal`, or of one that may also be None."""
    literals = [part for part in (annotation, *get_args(annotation)) if get_origin(part) is Literal]
    return get_args(literals[0]) if literals else ()


def takes_reference(annotation: Any) -> bool:
    """Whether a key of that type may also name a user's own function, as `file.py:name`."""
    return Reference in get_args(annotation)


def entry_model(key: str) -> type[BaseModel] | None:
    """The model of each entry, if the key holds a list of tables."""
    annotation = fields()[key].annotation
    model = get_args(annotation)[0] if get_origin(annotation) is tuple else None
    return model if isinstance(model, type) and issubclass(model, BaseModel) else None


def tidy(key: str) -> str:
    """A key's one spelling."""
    return ".".join(part.strip() for part in key.lower().replace("-", "_").split("."))


def rule_of(problem: Mapping[str, Any]) -> str:
    """One of pydantic's complaints, worded to follow a key's name."""
    message: str = problem["msg"].removeprefix("Value error, ").replace(" after validation", "")
    return re.sub(r"^(Input|Tuple|String) should", "must", re.sub(r"(items?), not \d+$", r"\1", message))


def value_of(settings: Settings, key: str) -> Any:
    """The value of a dotted key."""
    return reduce(getattr, key.split("."), settings)


def with_values(settings: Settings, values: dict[str, Any]) -> Settings:
    """A validated copy with some dotted keys changed; raises pydantic's ValidationError."""
    tree = settings.model_dump()
    for key, value in values.items():
        *path, name = key.split(".")
        reduce(dict.__getitem__, path, tree)[name] = value
    return Settings.model_validate(tree)


def explain_unknown(key: str) -> str:
    """What is wrong with a key that is not a setting, and the nearest that is."""
    section, _, name = key.rpartition(".")
    if key in sections():
        example = next(known for known in fields() if known.startswith(f"{key}."))
        return f"{key} is a section; set a key in it, such as {example}"
    for known in fields():
        if entry_model(known) and key.startswith((f"{known}.", f"{known}[")):
            return f"{known} is a list, which is set whole, as in '{known}=[{{...}}, {{...}}]'"
    siblings = {known.rpartition(".")[2]: known for known in fields() if known.rpartition(".")[0] == section}
    for sibling, known in siblings.items():
        quantity = quantity_of(sibling)
        if quantity and sibling.rpartition("_")[0] in (name, name.rpartition("_")[0]) and "_" in sibling:
            return f"unknown key {key}; use {known}, which takes {quantity.example}"
    if moved := [known for known in fields() if known.rpartition(".")[2] == name]:
        deeper = [known for known in moved if known.endswith(f".{key}")]
        return f"unknown key {key}; did you mean {' or '.join(deeper or moved)}?"
    if near := _nearest(name, list(siblings), 0.6):
        return f"unknown key {key}; did you mean {siblings[near]}?"
    if near := _nearest(key, [*fields(), *sections()], 0.75):
        return f"unknown key {key}; did you mean {near}?"
    if section and siblings:
        return f"unknown key {key}; [{section}] has {', '.join(siblings)}"
    return f"unknown key {key}; the sections are {', '.join(sections())}"


def _nearest(word: str, candidates: list[str], cutoff: float) -> str | None:
    return next(iter(difflib.get_close_matches(word, candidates, 1, cutoff)), None)
