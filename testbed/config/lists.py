"""Keys that hold a list of tables, such as `air.taps`."""

import tomllib
from typing import Any

from pydantic import BaseModel, ValidationError

from testbed.config import schema
from testbed.config.values import convert_as

_EXAMPLES = {
    "air.taps": '[{delay_ns = 0}, {delay_ns = "2 us", power_db = -3}]',
    "air.interferers": '[{kind = "carrier", level_db = 10, frequency_hz = "20 kHz"}]',
}


def convert_list(key: str, value: object, model: type[BaseModel]) -> list[BaseModel]:
    """From a file's array of tables, or the same as TOML text. Raises ValueError with a whole sentence."""
    tables = _parse(value) if isinstance(value, str) else value
    tables = [tables] if isinstance(tables, dict) else tables
    if not isinstance(tables, list | tuple) or not all(isinstance(table, dict) for table in tables):
        raise ValueError(f"{key} must be a list of tables, as in '{key}={_EXAMPLES[key]}', not {value!r:.60}")
    entries = []
    for number, table in enumerate(tables, 1):
        try:
            entries.append(_entry(table, model))
        except ValueError as error:
            raise ValueError(f"{key}, entry {number}: {error}") from error
    return entries


def _parse(text: str) -> object:
    if text.strip().lower() in ("", "none"):
        return []
    try:
        document = tomllib.loads(f"list = {text}")
    except (ValueError, RecursionError):
        return None
    return document["list"] if len(document) == 1 else None


def _entry(table: dict[str, Any], model: type[BaseModel]) -> BaseModel:
    values: dict[str, object] = {}
    for written, value in table.items():
        name = schema.tidy(written)
        if name not in model.model_fields:
            raise ValueError(f"unknown key {name}; the keys are {', '.join(model.model_fields)}")
        if name in values:
            raise ValueError(f"{name} is set twice, in different spellings; keep one")
        try:
            values[name] = convert_as(name, model.model_fields[name].annotation, value)
        except ValueError as error:
            raise ValueError(f"{name} {error}, not {value!r:.60}") from error
    try:
        return model.model_validate(values)
    except ValidationError as error:
        problem = error.errors()[0]
        rule = schema.rule_of(problem)
        if problem["type"] == "missing":
            raise ValueError(f"{problem['loc'][0]} is missing") from error
        raise ValueError(
            f"{problem['loc'][0]} {rule}, not {problem['input']!r:.60}" if problem["loc"] else rule
        ) from error
