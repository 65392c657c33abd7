"""The options that commands share, each declared once."""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer
from typer.core import TyperCommand

from testbed.cli.output import note_code

if TYPE_CHECKING:
    from testbed.config import Config, Override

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
    CF32 = "cf32"
    CS16 = "cs16"
    CS8 = "cs8"
    CU8 = "cu8"


class Shorthand(NamedTuple):
    """An option that stands for `--set key=value`."""

    key: str
    metavar: str
    help: str
    value: str | None = None  # if the option takes none, the one that it stands for


SHORTHANDS = {
    "order": Shorthand("link.order", "M", "Number of tones"),
    "code": Shorthand("link.code", "NAME", "LDPC code, such as dvbs2-short-3/5"),
    "scheme": Shorthand("link.scheme", "NAME", "Network coding scheme"),
    "sample_rate": Shorthand("link.sample_rate_hz", "HZ", "Sample rate, such as 2e6 or '2 MHz'"),
    "samples_per_symbol": Shorthand("link.samples_per_symbol", "N", "Samples per symbol"),
    "adapt": Shorthand("link.adapt", "", "Let the link pick its code rate, from the family of --code", "true"),
    "no_combine": Shorthand("link.combine", "", "Neither repeat nor soft-combine failed frames", "false"),
    "receiver": Shorthand("receiver.kind", "NAME", "The relay's receiver"),
    "decoder": Shorthand("receiver.decoder", "NAME", "LDPC decoder"),
    "csi": Shorthand("receiver.csi", "NAME", "Channel knowledge that the receiver uses"),
    "channel": Shorthand("air.channel", "NAME", "Simulated channel"),
    "ebn0": Shorthand("air.ebn0_db", "DB", "Simulated Eb/N0 in dB"),
    "seed": Shorthand("air.seed", "N", "Seed of the simulated noise and fading"),
}
LINK = ("order", "code", "scheme", "sample_rate", "samples_per_symbol")
ADAPTATION = ("adapt", "no_combine")
RECEIVER = ("receiver", "decoder", "csi")
AIR = ("channel", "ebn0", "seed")

_Config = Annotated[str, typer.Option(metavar="NAME|FILE", help="A TOML file, or a bundled config")]
_Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override one key, as in air.a.ppm=20. Repeatable."),
]


@dataclass(frozen=True)
class ConfigSource:
    """What the command line said about settings."""

    config: str
    assignments: list[str]
    shorthands: dict[str, str]
    uses_code: bool = False

    def names(self, key: str) -> bool:
        """Whether an option or a `--set` gives this key."""
        from testbed.config import Override

        keys = [SHORTHANDS[name].key for name in self.shorthands]
        return key in keys + [Override.parse(assignment).key for assignment in self.assignments]

    def load(self, no_pace: bool = False, beneath: "Sequence[Override]" = ()) -> "Config":
        """The config, then anything given `beneath` the command line, then `--set`, then the other options."""
        from testbed.config import Override, load_config

        overrides = [*beneath, *map(Override.parse, self.assignments)]
        for name, value in self.shorthands.items():
            overrides.append(Override(SHORTHANDS[name].key, value, _flag(name)))
        if no_pace:
            overrides.append(Override("air.pace", False, "--no-pace"))
        config = load_config(self.config, overrides)
        if self.uses_code:
            note_code(config.settings.link.code)
        return config


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def with_settings(*names: str) -> Callable[[Command], Command]:
    """Give a command `--config`, `--set` and the named shorthands, in place of its `source` parameter."""

    def keyword(name: str, annotation: Any, default: str | bool | None = None) -> inspect.Parameter:
        return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(config: str, assignments: list[str] | None, **options: Any) -> None:
            values = {name: options.pop(name) for name in names}
            given = {name: SHORTHANDS[name].value or v for name, v in values.items() if v not in (None, False)}
            command(source=ConfigSource(config, assignments or [], given, "code" in names), **options)

        parameters = [p for p in inspect.signature(command).parameters.values() if p.name != "source"]
        parameters += [keyword("config", _Config, "loopback"), keyword("assignments", _Set)]
        for name in names:
            if (shorthand := SHORTHANDS[name]).value:
                parameters.append(keyword(name, Annotated[bool, typer.Option(_flag(name), help=shorthand.help)], False))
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
        from testbed.config import files, schema

        parameter: Any
        for parameter in self.params:
            if parameter.name == "config":
                parameter.help += f": {', '.join(files.bundled_configs())}."
            elif (shorthand := SHORTHANDS.get(parameter.name)) and parameter.help == shorthand.help:
                allowed = ", ".join(map(str, schema.choices(shorthand.key)))
                parameter.help += f": {allowed}." if allowed else "."
        super().format_help(ctx, formatter)
