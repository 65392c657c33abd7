"""Messages are written once, naming the command's options. For a Python caller they name its keywords instead."""

import re

_FLAGS = ("adapt", "no_checksum", "no_combine", "no_ideal", "no_pace", "record_failed")
_CHOICES = r"auto|full|partial|none|exact|joint|paper|sum-product|min-sum|dnc|lnc|routing|c[fsu]\d+(?:\|\w+)*"
_ASSIGNMENT = r"--set ([\w.]+=(?:\.\.\.|[\w.+-]*\w))"
_MENTION = re.compile(
    # A quoted command or value is matched first, so that it is left as it is.
    rf"pnc monitor --.*|`[^`]*`|(?<!\w)'[^']*'|(?<![^\s(])(?:(?P<sets>{_ASSIGNMENT}(?: {_ASSIGNMENT})*)"
    rf"|--(?P<name>[a-z][a-z0-9]*(?:-[a-z]+)*)(?![\w/]|\.\w)(?: (?P<value>DIR|FILE|N|{_CHOICES})\b)?)"
)


def in_python_terms(message: str) -> str:
    """The message with each option written as its keyword.

    >>> print(in_python_terms("add --output DIR, raise --max-frames, or use --csi full or `pnc run --adapt`"))
    add output=..., raise `max_frames`, or use csi="full" or `pnc run --adapt`
    >>> print(in_python_terms("drop --adapt, or add --set air.taps=none --set air.a.ppm=0.5."))
    drop adapt=True, or add set=["air.taps=none", "air.a.ppm=0.5"].
    """
    return _MENTION.sub(_keyword, message).replace("run the same command", "make the same call")


def _keyword(mention: re.Match[str]) -> str:
    if mention["sets"]:
        return "set=[" + ", ".join(f'"{text}"' for text in re.findall(_ASSIGNMENT, mention["sets"])) + "]"
    if not mention["name"]:
        return mention[0]
    name, value = mention["name"].replace("-", "_"), mention["value"]
    if value:
        return f"{name}=..." if value.isupper() else f'{name}="{value}"'
    return f"{name}=True" if name in _FLAGS else f"`{name}`"
