"""The options that commands share, each declared once."""

import functools
import inspect
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from testbed.api.arguments import flag_of
from testbed.api.options import SHORTHANDS, ConfigSource
from testbed.cli.output import note

Command = Callable[..., None]

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object on stdout; the rest goes to stderr.")]
Frames = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Send N test frames from each terminal, once each.")
]
NoPace = Annotated[bool, typer.Option("--no-pace", help="Run the air as fast as it can, not in real time.")]


Record = Annotated[Path | None, typer.Option(metavar="DIR", help="Record what each node hears there, as SigMF.")]
RecordFailed = Annotated[bool, typer.Option("--record-failed", help="With --record, keep only the slots that failed.")]


Log = Annotated[Path | None, typer.Option(metavar="FILE", help="Append a JSON line for every frame to this file.")]


class RawFormat(StrEnum):
    """The types of a file of bare samples: complex float32, int16, int8, uint8 and float64."""

    CF32 = "cf32"
    CS16 = "cs16"
    CS8 = "cs8"
    CU8 = "cu8"
    CF64 = "cf64"


_Config = Annotated[str, typer.Option(metavar="NAME|FILE", help="A TOML file, or a bundled config")]
_Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override one key, as in air.a.ppm=20. Repeatable."),
]


def with_settings(*names: str) -> Callable[[Command], Command]:
    """Give a command `--config`, `--set` and the named shorthands, in place of its `source` parameter."""

    def keyword(name: str, annotation: Any, default: str | bool | None = None) -> inspect.Parameter:
        return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(config: str, assignments: list[str] | None, **options: Any) -> None:
            values = {name: options.pop(name) for name in names}
            given = {name: SHORTHANDS[name].value or v for name, v in values.items() if v not in (None, False)}
            command(source=ConfigSource(config, assignments or [], given, note if "code" in names else None), **options)

        parameters = [p for p in inspect.signature(command).parameters.values() if p.name != "source"]
        parameters += [keyword("config", _Config, "loopback"), keyword("assignments", _Set)]
        for name in names:
            if (shorthand := SHORTHANDS[name]).value:
                parameters.append(
                    keyword(name, Annotated[bool, typer.Option(flag_of(name), help=shorthand.help)], False)
                )
            else:
                option = typer.Option(metavar=shorthand.metavar, help=shorthand.help)
                parameters.append(keyword(name, Annotated[str | None, option]))
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        return wrapper

    return decorate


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
