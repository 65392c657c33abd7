"""From a measurement's arguments to the settings of each point, all checked before anything is sent."""

import re
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from nodes.protocol.link import Link
from nodes.settings import Settings
from testbed.config import Config, schema
from testbed.config.levels import Levels, parse_levels
from testbed.config.values import convert
from testbed.errors import InputError
from testbed.measurement.gains import Transmitters, offset_values
from testbed.measurement.schemes import ADAPTIVE, SCHEMES


class MeasurementInputError(InputError, ValueError):
    """A wrong argument, setting or output folder. Nothing has been sent."""


@dataclass(frozen=True)
class Step:
    """One point to measure. `ebn0_db` is None unless the simulated air's Eb/N0 is what is stepped."""

    scheme: str
    tx_gain_offset_db: float
    ebn0_db: float | None
    code: str | None = None  # a fixed one, in place of what the config says

    @property
    def curve(self) -> str:
        """The name that the points of one curve share."""
        return self.scheme if self.code is None else f"{self.scheme} {short_code_name(self.code)}"

    def __str__(self) -> str:
        level = f"gain {self.tx_gain_offset_db:+g} dB" if self.ebn0_db is None else f"Eb/N0 {self.ebn0_db:g} dB"
        return f"{self.curve} at {level}"

    @property
    def folder_name(self) -> str:
        """The name of the folder for this point's recordings."""
        level = f"gain{self.tx_gain_offset_db:+.9g}" if self.ebn0_db is None else f"ebn0{self.ebn0_db:+.9g}"
        code = "" if self.code is None else "_" + re.sub(r"[^\w.-]", "_", short_code_name(self.code))
        if self.code and Path(self.code).is_absolute():  # files in two folders may share a name
            code += f"-{zlib.crc32(self.code.encode(errors='replace')):08x}"
        return f"{self.scheme}{code}_{level}dB"


def short_code_name(code: str) -> str:
    """A code's name, or its file's without the folder."""
    return Path(code).name if Path(code).is_absolute() else code


def plan_steps(
    config: Config,
    schemes: str | Iterable[str] | None,
    tx_gain_offset: Levels | None,
    ebn0: Levels | None,
    codes: str | Iterable[str] | None = None,
) -> tuple[Config, list[Step]]:
    """The config that all points share, and the points. Beside gain offsets, one Eb/N0 sets the level at 0 dB."""
    curves = _plan_curves(config, schemes, codes)
    offsets_db = [0.0] if tx_gain_offset is None else parse_levels(tx_gain_offset, "--tx-gain-offset")
    if ebn0 is not None:
        if not config.settings.has_air:
            raise InputError("--ebn0 sets the simulated air, which these radios are not on; step --tx-gain-offset")
        ebn0_db = parse_levels(ebn0, "--ebn0")
        if tx_gain_offset is None:
            return config, [Step(name, 0.0, level, code) for name, code in curves for level in ebn0_db]
        if len(ebn0_db) > 1:
            raise InputError("step either --tx-gain-offset or --ebn0; beside gain offsets, --ebn0 takes one value")
        config = replace(config, settings=_changed(config.settings, {"air.ebn0_db": ebn0_db[0]}, "--ebn0"))
    return config, [Step(name, offset, None, code) for name, code in curves for offset in offsets_db]


def _plan_curves(
    config: Config, schemes: str | Iterable[str] | None, codes: str | Iterable[str] | None
) -> list[tuple[str, str | None]]:
    """Each curve's scheme, and its code if that is not as the config says."""
    link = config.settings.link
    names = _parse_schemes(link.scheme if schemes is None else schemes)
    fixed: list[str | None] = [] if codes is None else [*_parse_codes(codes)]
    if ADAPTIVE not in names:
        return [(name, code) for name in names for code in [None] * (link.adapt or not fixed) + fixed]
    if link.scheme != "dnc":
        raise InputError(f"the scheme {ADAPTIVE} is DNC; for {link.scheme}, use --adapt --schemes {link.scheme}")
    if fixed and names == [ADAPTIVE]:
        names.append("dnc")
    fixed = fixed or [link.code if link.adapt else None]
    return [(name, code) for name in names for code in ([None] if name == ADAPTIVE else fixed)]


def link_for(step: Step, config: Config, transmitters: Transmitters) -> Link:
    """The link that a point runs on, with its settings."""
    base = config.build_link()
    settings = _changed(config.settings, SCHEMES[step.scheme].values, str(step))
    scheme_db = replace(config, settings=settings).build_link().esn0_db
    if step.code is not None:
        settings = _changed(settings, {"link.code": step.code, "link.adapt": False}, str(step))
    own_db = replace(config, settings=settings).build_link().esn0_db
    if step.ebn0_db is not None:
        # Eb/N0 is read for the config's code, so that every code meets the same noise.
        values = {"air.ebn0_db": step.ebn0_db + (scheme_db - own_db)}
    else:
        values = offset_values(base, transmitters, step.tx_gain_offset_db)
        if settings.has_air:
            # Eb/N0 charges each scheme and code differently, but a room's noise changes with neither.
            values["air.ebn0_db"] = settings.air.ebn0_db + (base.esn0_db - own_db)
    return replace(config, settings=_changed(settings, values, str(step))).build_link()


def _parse_schemes(schemes: str | Iterable[str]) -> list[str]:
    given = schemes.split(",") if isinstance(schemes, str) else schemes if isinstance(schemes, Iterable) else []
    names = list(dict.fromkeys(str(name).strip().lower() for name in given))
    if not names or not set(names) <= set(SCHEMES):
        raise InputError(f"--schemes takes one or more of {', '.join(SCHEMES)}, not {schemes!r:.60}")
    return names


def _parse_codes(codes: str | Iterable[str]) -> list[str]:
    given = codes.split(",") if isinstance(codes, str) else list(codes) if isinstance(codes, Iterable) else []
    if not given or not all(isinstance(code, str | Path) and str(code).strip() for code in given):
        raise InputError(f"--codes takes names or files with commas, as in qc1920-1/3,qc1920-3/4, not {codes!r:.60}")
    return list(dict.fromkeys(str(convert("link.code", str(code))) for code in given))


def _changed(settings: Settings, values: dict[str, Any], source: str) -> Settings:
    try:
        return schema.with_values(settings, values)
    except ValidationError as error:
        problem = error.errors()[0]
        key = ".".join(map(str, problem["loc"]))
        given = "" if isinstance(problem["input"], dict) else f", not {problem['input']!r:.60}"
        raise InputError(f"{source}: {key} {schema.rule_of(problem)}{given}") from error
