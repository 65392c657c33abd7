"""What the five functions do alike: they check keywords, gather settings and word errors for Python."""

import difflib
import functools
import inspect
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any, ParamSpec, TypedDict, TypeVar, get_args

from threadpoolctl import threadpool_limits

from testbed.api import arguments
from testbed.api.options import SHORTHANDS, ConfigSource
from testbed.api.reporter import Reporter, Verbose
from testbed.config import Override, schema
from testbed.errors import ArgumentError, CommandError, InputError, JobFailed
from testbed.plugins import as_settings
from testbed.wording import in_python_terms

P = ParamSpec("P")
R = TypeVar("R")

_OWN_OBJECTS = ("receiver", "channel", "code")
# Jobs fork, and a child would keep another job's pipes open and its locks shut. So calls from threads take turns.
_turn = threading.RLock()


def _free_turn() -> None:
    global _turn
    _turn = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_free_turn)


class Options(TypedDict, total=False):
    """The keywords that all five functions take. docs/python.md describes them."""

    config: arguments.PathName | None
    set: Mapping[str, Any] | Iterable[str] | None
    progress: bool | Reporter
    order: int | None
    scheme: str | None
    receiver: Any
    csi: str | None


class LinkOptions(Options, total=False):
    """Those, and the keywords of a link that has a code."""

    code: Any
    decoder: str | None
    sample_rate: float | str | None
    samples_per_symbol: int | None
    hop: int | None


class AirOptions(TypedDict, total=False):
    """The keywords of a simulated channel."""

    channel: Any
    seed: int | None


class AdaptationOptions(TypedDict, total=False):
    """The keywords of a link that picks its code rate."""

    adapt: bool | None
    no_combine: bool | None


def public(function: Callable[P, R]) -> Callable[P, R]:
    """Refuses unknown keywords, and turns the job's errors into ArgumentError and JobFailed.

    The function's last parameter is `**options: Unpack[SomeOptions]`. Its signature then lists each of those keywords,
    so that `help` shows them and a notebook completes them.
    """
    *named, rest = (signature := inspect.signature(function)).parameters.values()
    named += [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in get_args(rest.annotation)[0].__annotations__.items()
    ]
    signature = signature.replace(parameters=named)

    @functools.wraps(function)
    def call(*positional: P.args, **keywords: P.kwargs) -> R:
        _check_call(f"testbed.{function.__name__}()", signature, positional, keywords)
        try:
            # Nodes and workers fill the cores already, and BLAS's threads would only double the processor time.
            with _turn, threadpool_limits(1, "blas"):
                return function(*positional, **keywords)
        except CommandError as error:
            if isinstance(reporter := keywords.get("progress"), Reporter) and reporter.is_command:
                raise
            message = in_python_terms(str(error))
            if isinstance(error, InputError):
                raise ArgumentError(message) from None
            raise JobFailed(message, getattr(error, "result", None)) from None

    call.__signature__ = signature  # type: ignore[attr-defined]
    return call


def _check_call(name: str, signature: inspect.Signature, positional: tuple[Any, ...], keywords: dict[str, Any]) -> None:
    known = list(signature.parameters)
    for keyword in (keyword for keyword in keywords if keyword not in known):
        if keyword == "json":
            hint = "the result's to_dict() gives what --json prints"
        elif close := difflib.get_close_matches(keyword, known, 1):
            hint = f"did you mean `{close[0]}`?"
        else:
            hint = f"it takes {', '.join(known)}"
        raise ArgumentError(f"{name} has no keyword `{keyword}`; {hint}")
    try:
        signature.bind(*positional, **keywords)
    except TypeError as error:
        raise ArgumentError(f"{name}: {error}") from None


@contextmanager
def open_options(options: Mapping[str, Any], uses_code: bool = True) -> Iterator[tuple[ConfigSource, Reporter]]:
    """The settings that those keywords name, and who is told of progress. Users' own objects serve while it is open."""
    given = {name: value for name, value in options.items() if value is not None}
    if not isinstance(reporter := given.pop("progress", False), Reporter):
        reporter = Verbose() if arguments.switch("progress", reporter) else Reporter()
    config, assignments = _config_name(given.pop("config", "loopback")), _assignments(given.pop("set", ()))
    if not arguments.switch("no_combine", given.get("no_combine")):
        given.pop("no_combine", None)
    with ExitStack() as held:
        for name in _OWN_OBJECTS:
            if name in given:
                given[name] = name_for(name, given[name], held)
        shorthands = {name: _text(name, value) for name, value in given.items()}
        yield ConfigSource(config, assignments, shorthands, reporter.note if uses_code else None), reporter


def name_for(option: str, value: object, held: ExitStack) -> str:
    """The text that stands for a receiver, channel or code until `held` is closed."""
    try:
        return held.enter_context(as_settings(**{option: value}))[option]
    except ValueError as error:
        raise InputError(str(error)) from error


def unpaced(source: ConfigSource, no_pace: object) -> bool:
    """Whether a simulated air is to run as fast as it can. From Python it does, unless the caller says otherwise."""
    return not source.names("air.pace") if no_pace is None else arguments.switch("no_pace", no_pace)


def _config_name(config: object) -> str:
    if isinstance(config, os.PathLike):  # which is a file, even if a bundled config has its name
        return os.path.join(os.curdir, os.path.expanduser(config))  # noqa: PTH111, PTH118 (Path would drop the dot)
    if not isinstance(config, str):
        raise InputError(
            f"--config must be a bundled config's name or a TOML file's path, not {config!r:.60}; "
            "single keys go in --set"
        )
    return config


def _assignments(given: object) -> list[str | Override]:
    if isinstance(given := arguments.plain(given), dict):
        return list(_overrides(given, ""))
    entries = given if isinstance(given, list) else [given]
    if not all(isinstance(entry, str) for entry in entries):
        raise InputError(
            f"""--set takes a dict such as {{"air.a.ppm": 20}} or a list such as ["air.a.ppm=20"], not {given!r:.60}"""
        )
    return entries


def _overrides(table: dict[Any, Any], prefix: str) -> Iterator[Override]:
    for name, value in table.items():
        key = prefix + schema.tidy(str(name))
        if isinstance(value, dict) and key in schema.sections():
            yield from _overrides(value, f"{key}.")
        else:
            yield Override(key, value, "--set")


def _text(name: str, value: object) -> str:
    """The value as it would be typed after its option."""
    if (stands_for := SHORTHANDS[name].value) is not None:
        return stands_for if arguments.switch(name, value) else "false"
    if not (isinstance(given := arguments.plain(value), str) or arguments.is_number(given)):
        raise InputError(f"{arguments.flag_of(name)} takes one name or number, not {value!r:.60}")
    return str(value if arguments.is_number(value) else given)  # a float32's own text has no stray digits
