"""Turns declared options into a command's flags."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import MISSING, fields
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from testbed import arguments
from testbed.api.options import SHORTHANDS, ConfigSource
from testbed.arguments import Option, Setting, flag_of, option_of, options_of
from testbed.cli.output import call_and_print, note

Command = Callable[..., None]

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object on stdout; the rest goes to stderr.")]
_Config = Annotated[str, typer.Option(metavar="NAME|FILE", help="A TOML file, or a bundled config")]
_Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override one key, as in air.a.ppm=20. Repeatable."),
]


def _flag(name: str, option: Option, default: Any) -> inspect.Parameter:
    kind: Any = str
    more: dict[str, Any] = {"help": option.help, "metavar": option.metavar or None}
    match option:
        case arguments.Switch() | Setting(metavar=""):
            return _keyword(name, Annotated[bool, typer.Option(flag_of(name), help=option.help)], False)
        case arguments.Count():
            kind, more = int, more | {"min": 1, "max": option.most}
        case arguments.ErrorRate():
            kind, more = float, more | {"min": option.LEAST, "max": 1}
        case arguments.Choice():
            kind, more = StrEnum(name, option.allowed), more | {"case_sensitive": False}
        case arguments.Paths():
            kind = list[Path]
        case arguments.Place():
            kind = Path
    if default is MISSING:
        return _keyword(name, Annotated[kind, typer.Argument(**more)], inspect.Parameter.empty)
    return _keyword(name, Annotated[kind | None, typer.Option(flag_of(name), **more)], default)


def _keyword(name: str, annotation: Any, default: Any) -> inspect.Parameter:
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def with_settings(*chosen: type | str) -> Callable[[Command], Command]:
    """Gives a command `--config` and `--set` in place of its `source`, and the options of those classes or names.

    A parameter of its own may be typed as an option of `testbed.declared`.
    """
    options, defaults = dict[str, Option](), dict[str, Any]()
    for group in chosen:
        options |= {group: SHORTHANDS[group]} if isinstance(group, str) else options_of(group)
        defaults |= {} if isinstance(group, str) else {field.name: field.default for field in fields(group)}
    names = [name for name, option in options.items() if isinstance(option, Setting)]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(config: str, assignments: list[str] | None, **given: Any) -> None:
            given = {
                name: value.value if isinstance(value, StrEnum) and name in declared else value
                for name, value in given.items()
            }
            values = {name: given.pop(name) for name in names}
            texts = {name: SHORTHANDS[name].text(name, v) for name, v in values.items() if v not in (None, False)}
            command(source=ConfigSource(config, assignments or [], texts, note if "code" in names else None), **given)

        own = [
            p for p in inspect.signature(command).parameters.values() if p.name != "source" and p.kind != p.VAR_KEYWORD
        ]
        typed = {p.name: option for p in own if (option := option_of(p.annotation))}
        declared = typed | options
        parameters = [_flag(name, option, defaults[name]) for name, option in options.items() if name not in names]
        parameters += [
            _flag(p.name, typed[p.name], p.default) if p.name in typed else p.replace(kind=p.KEYWORD_ONLY) for p in own
        ]
        parameters += [_keyword("config", _Config, "loopback"), _keyword("assignments", _Set, None)]
        parameters += [_flag(name, options[name], None) for name in names]
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        return wrapper

    return decorate


def job_command(name: str, job: type, call: Callable[..., None] = call_and_print) -> Command:
    """The command that calls the function of that name in `testbed`, with the options that `job` declares."""

    def command(source: ConfigSource, as_json: Json = False, **options: Any) -> None:
        call(name, source, as_json, **options)

    command.__name__, command.__doc__ = name, job.__doc__
    return with_settings(job)(command)


class SettingsCommand(TyperCommand):
    """Lists each option's allowed values in its help, importing the settings models only then."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """Adds the allowed values to each option's text, and then writes the help."""
        from testbed.config import files, schema

        parameter: Any
        for parameter in self.params:
            if parameter.name == "config":
                parameter.help += f": {', '.join(files.bundled_configs())}."
            elif (shorthand := SHORTHANDS.get(parameter.name)) and parameter.help == shorthand.help:
                allowed = ", ".join(map(str, schema.choices(shorthand.key)))
                allowed += ", or FILE.py:FUNCTION" * schema.takes_reference(schema.fields()[shorthand.key].annotation)
                parameter.help += f": {allowed}." if allowed else "."
        super().format_help(ctx, formatter)
