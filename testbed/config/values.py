"""Turns a value as a person wrote it into the type that its key takes."""

import os
from pathlib import Path
from typing import Any, get_args, get_origin

from nodes.settings import is_reference
from nodes.transport.bridges import host_and_port
from testbed.config import schema
from testbed.config.addresses import ADDRESS_KEYS, Address
from testbed.config.units import parse_number, quantity_of

_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def convert(key: str, value: object) -> object:
    """Raises ValueError with what the key takes. Ranges are left to the settings models."""
    return convert_as(key, schema.fields()[key].annotation, value)


def convert_as(key: str, annotation: Any, value: object) -> object:
    """The same for a key of that type, which may belong to an entry of a list."""
    text = str(value).strip()
    if get_origin(annotation) is tuple:
        items = value if isinstance(value, list | tuple) else text.split(",")
        return tuple(convert_as(key, get_args(annotation)[0], item) for item in items)
    if choices := schema.choices_of(annotation):
        for choice in choices:
            spelt = _BOOLEANS.get(text.lower()) is choice or text.lower() == str(choice).lower()
            if spelt or parse_number(text, None) == choice:
                return choice
        if not schema.takes_reference(annotation):
            raise ValueError(f"must be one of {', '.join(str(choice) for choice in choices if choice != '').lower()}")
        if not is_reference(text):
            raise ValueError(f"must be one of {', '.join(map(str, choices))}, or your own as file.py:function")
        place, _, name = text.rpartition(":")
        return f"{_absolute(place)}:{name}" if place.endswith(".py") else text
    types = get_args(annotation) or (annotation,)
    if type(None) in types and text.lower() == "none":
        return None
    if bool in types:
        if text.lower() not in _BOOLEANS:
            raise ValueError("must be true or false")
        return _BOOLEANS[text.lower()]
    if int in types:
        return _whole_number(text)
    if float in types:
        quantity = quantity_of(key)
        number = parse_number(text, quantity)
        if number is None:
            raise ValueError(f"must be {quantity.example if quantity else 'a number such as 0.5'}")
        return number
    if key in ADDRESS_KEYS or (text and key.endswith(("_address", ".watch"))):
        return str(Address.parse(text))
    if text and key.endswith((".udp", ".udp_to")):
        return "{}:{}".format(*host_and_port(text))
    if str in types:
        if not isinstance(value, str):
            raise ValueError("must be text in quotes")
        if key == "path" and text:
            return _absolute(text)
        if key == "link.code" and (found := split_code_file(text)):
            return f"{Path(found[0]).resolve()}{found[1]}"  # so that a recording or a worker finds it from any folder
        return text.lower() if key == "link.code" and not _is_path(text) else text
    return value


def split_code_file(text: str) -> tuple[str, str] | None:
    """The file that `link.code` names, and any ending that says how to read it; or None if it names no file."""
    readings = (reading for reading in ("", "+cml", "+whole") if text.endswith(reading))
    return next(((path, end) for end in readings if os.path.isfile(path := text.removesuffix(end))), None)  # noqa: PTH113


def _absolute(path: str) -> str:
    return os.path.abspath(os.path.expanduser(path))  # noqa: PTH100, PTH111 (Path raises on an unknown user)


def _is_path(text: str) -> bool:
    return "." in text or ":" in text or os.path.exists(text)  # noqa: PTH110 (Path.exists raises on a name that is too long)


def _whole_number(text: str) -> int:
    if text.isdecimal():  # a long seed would lose digits as a float
        return int(text)
    number = parse_number(text, None)
    if number is None or not number.is_integer():
        raise ValueError("must be a whole number")
    return int(number)
