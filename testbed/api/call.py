"""What the five functions do alike: they check keywords, gather settings and word errors for Python."""

import difflib
import functools
import inspect
import os
import threading
from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any, ParamSpec, TypeVar, cast

from threadpoolctl import threadpool_limits

from testbed import arguments
from testbed.api.options import SHORTHANDS, ConfigSource
from testbed.api.reporter import Reporter, Verbose
from testbed.arguments import Setting, options_of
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


def public(declared: Callable[P, object]) -> Callable[[Callable[[Any, ConfigSource, Reporter], R]], Callable[P, R]]:
    """Makes a public function, with the keywords that a class of `testbed.declared` has, from its job.

    The job is given that class with checked values, the settings that they name, and who is told of progress. Its
    errors become ArgumentError and JobFailed.
    """
    options, given = options_of(cast(type, declared)), inspect.signature(declared)
    bare = (p.replace(annotation=getattr(p.annotation, "__origin__", p.annotation)) for p in given.parameters.values())
    own = {name: option for name, option in options.items() if not isinstance(option, Setting)}
    signature = inspect.Signature(sorted(bare, key=lambda parameter: parameter.name not in own))

    def decorate(job: Callable[[Any, ConfigSource, Reporter], R]) -> Callable[P, R]:
        @functools.wraps(job)
        def call(*positional: P.args, **keywords: P.kwargs) -> R:
            _check_call(f"testbed.{job.__name__}()", signature, positional, keywords)
            values = vars(asked := declared(*positional, **keywords))
            try:
                for name, option in own.items():
                    value = option.check(name, values[name])
                    values[name] = getattr(declared, name, None) if value is None else value
                # Nodes and workers fill the cores already, and BLAS's threads would only double the processor time.
                with _turn, threadpool_limits(1, "blas"), _opened(values, own) as (source, reporter):
                    return job(asked, source, reporter)
            except CommandError as error:
                if isinstance(reporter := values["progress"], Reporter) and reporter.is_command:
                    raise
                message = in_python_terms(str(error))
                if isinstance(error, InputError):
                    raise ArgumentError(message, error.key) from None
                raise JobFailed(message, getattr(error, "result", None)) from None

        rows = [f"    {name}: {option.help}" for name, option in own.items()]
        rows.append(f"    {', '.join(name for name in signature.parameters if name not in own)}: See docs/python.md.")
        call.__doc__ = inspect.cleandoc(job.__doc__ or "").replace(
            "Returns:", "\n".join(["Args:", *rows, "\nReturns:"])
        )
        call.__signature__ = signature.replace(return_annotation=job.__annotations__["return"])  # type: ignore[attr-defined]
        return call

    return decorate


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
def _opened(options: Mapping[str, Any], own: Container[str]) -> Iterator[tuple[ConfigSource, Reporter]]:
    """The settings that those keywords name, and who is told of progress. Users' own objects serve while it is open."""
    given = {name: value for name, value in options.items() if value is not None and name not in own}
    if not isinstance(reporter := given.pop("progress", False), Reporter):
        reporter = Verbose() if arguments.switch("progress", reporter) else Reporter()
    config, assignments = _config_name(given.pop("config", "loopback")), _assignments(given.pop("set", ()))
    if not arguments.switch("no_combine", given.get("no_combine")):
        given.pop("no_combine", None)
    with ExitStack() as held:
        for name in _OWN_OBJECTS:
            if name in given:
                given[name] = name_for(name, given[name], held)
        shorthands = {name: SHORTHANDS[name].text(name, value) for name, value in given.items()}
        yield ConfigSource(config, assignments, shorthands, reporter.note if "code" in options else None), reporter


def name_for(option: str, value: object, held: ExitStack) -> str:
    """The text that stands for a receiver, channel or code until `held` is closed."""
    try:
        return held.enter_context(as_settings(**{option: value}))[option]
    except ValueError as error:
        raise InputError(str(error)) from error


def unpaced(source: ConfigSource, no_pace: bool | None) -> bool:
    """Whether a simulated air is to run as fast as it can. From Python it does, unless the caller says otherwise."""
    return not source.names("air.pace") if no_pace is None else no_pace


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
