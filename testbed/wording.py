"""Messages are written once, naming the command's options. For a Python caller they name its keywords instead."""

import re
from functools import cache

from testbed import declared
from testbed.arguments import Choice, Option, Setting, Switch, options_of

_ASSIGNMENT = r"--set ([\w.]+=(?:\.\.\.|[\w.+-]*\w))"
_MENTION = re.compile(
    # A quoted command or value is matched first, so that it is left as it is.
    rf"pnc monitor --.*|`[^`]*`|(?<!\w)'[^']*'|(?<![^\s(])(?:(?P<sets>{_ASSIGNMENT}(?: {_ASSIGNMENT})*)"
    r"|--(?P<name>[a-z][a-z0-9]*(?:-[a-z]+)*)(?![\w/]|\.\w)(?P<word> \w+(?:[|-]\w+)*)?)"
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
    name, rest = mention["name"].replace("-", "_"), mention["word"] or ""
    option, word = _options().get(name, Option("")), rest.strip()
    if isinstance(option, Switch) or (isinstance(option, Setting) and not option.metavar):
        return f"{name}=True{rest}"
    if word in ("DIR", "FILE", "N"):
        return f"{name}=..."
    if set(word.split("|")) <= _values(option):
        return f"{name}={word}" if word.isdigit() else f'{name}="{word}"'
    return f"`{name}`{rest}"


@cache
def _options() -> dict[str, Option]:
    jobs = [job for job in vars(declared).values() if isinstance(job, type) and issubclass(job, declared.Job)]
    return {name: option for job in jobs for name, option in options_of(job).items()}


def _values(option: Option) -> set[str]:
    from testbed.config import schema  # slow, and `pnc --help` imports this module

    if isinstance(option, Setting):
        return set(map(str, schema.choices(option.key)))
    return set(option.allowed) if isinstance(option, Choice) else set()
