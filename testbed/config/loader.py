"""Lays a config file and then overrides over the defaults, key by key."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from pydantic import ValidationError

from nodes.settings import CONFIG_VERSION, NODE_NAMES, Settings, is_reference
from testbed.config import schema
from testbed.config.addresses import address_keys
from testbed.config.files import bundled_configs, find_config, read_toml
from testbed.config.lists import convert_list
from testbed.config.radio_mix import check_radio_mix
from testbed.config.values import convert
from testbed.errors import InputError

if TYPE_CHECKING:
    from nodes.protocol.link import Link


class Override(NamedTuple):
    """One dotted key with its value as the user wrote it."""

    key: str
    value: object
    source: str  # the file or option that gave it, for error messages

    @classmethod
    def parse(cls, assignment: str) -> Self:
        """From the argument of `--set`."""
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {assignment!r}: write section.key=value, as in --set air.ebn0_db=12")
        return cls(schema.tidy(key), re.sub(r"""^(["'])(.*)\1$""", r"\2", value.strip()), "--set")

    def refusal(self, rule: str) -> InputError:
        """The error that says which rule this value breaks, and where it came from."""
        return InputError(f"{self.source}: {self.key} {rule}, not {self.value!r:.60}")


@dataclass(frozen=True)
class Config:
    """Validated settings, and which of them the user chose."""

    settings: Settings
    given_keys: frozenset[str]  # those that did not come from the defaults
    carrier_chosen: bool = False  # by the user, and not by a default or a bundled config

    def build_link(self) -> "Link":
        """The slot that these settings describe; this is where an impossible link is refused."""
        # These are slow to import, and a monitor does without them.
        from nodes.plugins.checked import receiver_of
        from nodes.protocol.link import Link, LinkError

        try:
            link = Link.from_settings(self.settings)
        except LinkError as error:
            raise InputError(str(error)) from error
        receiver_of(self.settings.receiver.kind)
        air = self.settings.air
        if self.settings.has_air and (air.taps or air.interferers or is_reference(air.channel)):
            from nodes.air.medium import Medium

            try:  # a recording that cannot be read must be refused before any process starts
                Medium(self.settings, link.esn0_db, link.block_samples)
            except ValueError as error:
                raise InputError(str(error)) from error
        return link


def load_config(name_or_path: str = "loopback", overrides: Iterable[Override] = ()) -> Config:
    """Later overrides win. Raises InputError, which names the source, the key and the mend."""
    given: dict[str, Override] = {}
    values: dict[str, object] = {}
    for entry in [*_file_entries(name_or_path), *overrides]:
        if entry.key not in schema.fields():
            raise InputError(f"{entry.source}: {schema.explain_unknown(entry.key)}")
        model = schema.entry_model(entry.key)
        try:
            values[entry.key] = (
                convert_list(entry.key, entry.value, model) if model else convert(entry.key, entry.value)
            )
        except ValueError as error:
            raise (InputError(f"{entry.source}: {error}") if model else entry.refusal(str(error))) from error
        given[entry.key] = entry
    if values.get("receiver.decoder") == "min-sum" and values.setdefault("receiver.kind", "exact") == "joint":
        raise InputError("the joint receiver has no min-sum decoder; use --receiver exact, or --decoder sum-product")
    try:
        settings = schema.with_values(Settings(), values)
    except ValidationError as error:
        problem = error.errors()[0]
        key = ".".join(map(str, problem["loc"]))
        rule = schema.rule_of(problem)
        raise (given[key].refusal(rule) if key in given else InputError(f"{key}: {rule}" if key else rule)) from error
    _check_combinations(settings)
    check_radio_mix(settings)
    carrier = given.get("link.carrier_hz")
    chosen = carrier is not None and carrier.source.strip().lower() not in bundled_configs()
    return Config(settings, frozenset(given), chosen)


def _file_entries(name_or_path: str) -> list[Override]:
    entries: dict[str, Override] = {}
    for key, value in _flatten(read_toml(find_config(name_or_path)), ""):
        if key in entries:
            raise InputError(f"{name_or_path}: {key} is set twice, in different spellings; keep one")
        entries[key] = Override(key, value, name_or_path)
    if not entries:
        raise InputError(f"{name_or_path} sets nothing; to run on the defaults, write `version = 1` in it")
    # A newer file's keys may all be unknown, so its version is the thing to name.
    version = entries["version"].value if "version" in entries else CONFIG_VERSION
    if isinstance(version, int) and version > CONFIG_VERSION:
        raise InputError(
            f"{name_or_path} is a version {version} config, and this pnc reads version {CONFIG_VERSION}; "
            "upgrade pnc-testbed"
        )
    return list(entries.values())


def _flatten(table: dict[str, Any], prefix: str) -> Iterator[tuple[str, object]]:
    for name, value in table.items():
        key = prefix + schema.tidy(name)
        if isinstance(value, dict) and key in schema.sections():
            yield from _flatten(value, f"{key}.")
        else:
            yield key, value


def _check_combinations(settings: Settings) -> None:
    owners: dict[str, str] = {}
    for key in address_keys(settings):
        address = schema.value_of(settings, key)
        if owners.setdefault(address, key) != key:
            raise InputError(f"{owners[address]} and {key} are both {address}; give each its own port")
    for name in NODE_NAMES:
        node = settings.node(name)
        if name == "relay" and (node.udp or node.tun):
            raise InputError("the relay has no traffic of its own; udp and tun are for a and b")
        if node.udp and node.tun:
            raise InputError(f"{name}.udp and {name}.tun are both set; a terminal has one bridge")
        if node.udp_to and not node.udp:
            raise InputError(f"{name}.udp_to needs {name}.udp, the port at which the bridge listens")
    if settings.sockets.key_file:
        from nodes.telemetry.socket_keys import KeyFileError, read_key

        try:
            read_key(settings.sockets.key_file)
        except KeyFileError as error:
            raise InputError(str(error)) from error
    link = settings.link
    if is_reference(settings.receiver.kind) and link.scheme != "dnc":
        raise InputError(
            f"the receiver {settings.receiver.kind} would never be called: it is for two terminals that send at once, "
            f"and with {link.scheme} they take turns; use --scheme dnc"
        )
    if link.carrier_hz < link.sample_rate_hz / 2:
        raise InputError(
            f"link.carrier_hz is {link.carrier_hz:g} Hz, under half the sample rate, so the band would reach "
            'below 0 Hz; give it in hertz, as 915e6 or "915 MHz"'
        )
