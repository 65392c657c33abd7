"""What the radios are, and the settings that move the terminals' transmit gain."""

import math
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np

from dsp.channel.noise import noise_power
from nodes.air.interferers import Interferer
from nodes.protocol.link import Link
from nodes.radios.base import RadioError
from nodes.runtime import radios as registry
from nodes.settings import LEAST_SHARE_LEVEL_DB, NODE_NAMES, TERMINALS, NodeName, Settings, TerminalName
from testbed.errors import CommandError, InputError
from testbed.launch.processes import context_of_children
from testbed.remote.near import ask

_MOST_LEVEL_DBFS = 20  # the upper limit of `air.level_dbfs`


@dataclass(frozen=True)
class Transmitter:
    """One node's radio. The gains are None where it has no gain setting."""

    device: dict[str, str]
    range_db: tuple[float, float] | None
    gain_db: float | None  # as configured, or else the back end's default


Transmitters = dict[NodeName, Transmitter]


def find_transmitters(settings: Settings) -> Transmitters:
    """Asks each radio what it is, without sending, and checks its configured gain."""
    # A driver's threads and USB handles would not survive the forks that start the nodes, so they stay in a child.
    try:
        with ProcessPoolExecutor(1, context_of_children([])) as child:
            here = settings.hosts(settings.owners).get("", [])
            owned = {name: child.submit(inspect_here, settings, name).result() for name in here}
    except BrokenExecutor as error:
        raise CommandError("a radio's driver crashed while it was being opened; see `pnc doctor`") from error
    owned |= {name: _inspect_there(settings, name) for name in settings.owners if name not in here}
    for name, transmitter in owned.items():
        _gain_db(name, transmitter, 0.0)
    return {name: owned[settings.owner(name)] for name in NODE_NAMES}


def offset_values(link: Link, transmitters: Transmitters, offset_db: float) -> dict[str, float]:
    """The config keys that put both terminals `offset_db` above their configured gain."""
    settings, values = link.settings, dict[str, float]()
    if not offset_db:
        return values
    on_air: list[TerminalName] = []
    for name in TERMINALS:
        node = settings.node(name)
        if name in settings.sharers:  # the radio's own gain would move the other nodes too
            values[f"{name}.share_level_db"] = _share_level_db(name, node.share_level_db, offset_db)
        elif registry.backend_of(node).medium(node) == "simulated":
            on_air.append(name)
        elif node.tx_gains:
            raise InputError(f"{name}.tx_gains would override --tx-gain-offset; set {name}.tx_gain_db in its place")
        elif (gain_db := _gain_db(name, transmitters[name], offset_db)) is None:
            raise InputError(f"{name}.radio is {node.radio}, which has no transmit gain for --tx-gain-offset to step")
        else:
            values[f"{name}.tx_gain_db"] = gain_db
    return values | (_air_values(link, on_air, offset_db) if on_air else {})


def _inspect_there(settings: Settings, name: NodeName) -> Transmitter:
    found = ask(settings, name, "inspect")
    return Transmitter(found["device"], found["range_db"] and tuple(found["range_db"]), found["gain_db"])


def inspect_here(settings: Settings, name: NodeName) -> Transmitter:
    """That node's radio, which is on this computer."""
    link, node = Link.from_settings(settings), settings.node(name)
    try:
        range_db, device = registry.tx_gain_range_db(link, name), registry.describe_device(link, name)
    except RadioError as error:
        raise CommandError(f"{name}: {error}") from error
    if range_db is None:
        return Transmitter(device, None, None)
    choices_db = (node.tx_gain_db, registry.backend_of(node).default_tx_gain_db, range_db[0])
    return Transmitter(device, range_db, next(gain_db for gain_db in choices_db if gain_db is not None))


def _gain_db(name: NodeName, transmitter: Transmitter, offset_db: float) -> float | None:
    if transmitter.range_db is None or transmitter.gain_db is None:
        return None
    (least_db, most_db), base_db = transmitter.range_db, transmitter.gain_db
    if least_db <= (gain_db := round(base_db + offset_db, 6)) <= most_db:
        return gain_db
    problem = f"{name}.tx_gain_db at {gain_db:g} dB, outside its radio's range of {least_db:g} to {most_db:g} dB"
    if not offset_db:
        raise InputError(f"the config puts {problem}")
    raise InputError(
        f"--tx-gain-offset {offset_db:+g} puts {problem}; keep offsets from {least_db - base_db:+g} to "
        f"{most_db - base_db:+g}, or change {name}.tx_gain_db"
    )


def _share_level_db(name: NodeName, base_db: float, offset_db: float) -> float:
    if LEAST_SHARE_LEVEL_DB <= (level_db := round(base_db + offset_db, 6)) <= 0:
        return level_db
    raise InputError(
        f"--tx-gain-offset {offset_db:+g} puts {name}.share_level_db at {level_db:g} dB; keep offsets from "
        f"{LEAST_SHARE_LEVEL_DB - base_db:+g} to {0 - base_db:+g}, or lower that level and raise the radio's tx_gain_db"
    )


def _air_values(link: Link, terminals: list[TerminalName], offset_db: float) -> dict[str, float]:
    """The plain air has no gain setting, so the offset goes on the paths that leave those terminals."""
    air, values = link.settings.air, dict[str, float]()
    for name in terminals:
        for key in ("uplink_gain_db", "leakage_db"):
            if (gain_db := getattr(getattr(air, name), key)) is not None:
                values[f"air.{name}.{key}"] = gain_db + offset_db
    # The air scales a receiver's input to `level_dbfs`. A real relay keeps its gain, and clips on loud terminals.
    steady = noise_power(link.esn0_db, link.samples_per_symbol) + sum(
        Interferer(entry, link.settings.link, np.random.default_rng(0)).steady_power
        for entry in air.interferers
        if "relay" in entry.reaches
    )
    before_db = {name: getattr(air, name).uplink_gain_db for name in TERMINALS}
    after_db = [min(values.get(f"air.{name}.uplink_gain_db", db), 200.0) for name, db in before_db.items()]
    before, after = (steady + sum(10 ** (db / 10) for db in gains_db) for gains_db in (before_db.values(), after_db))
    if (level_dbfs := air.level_dbfs + 10 * math.log10(after / before)) > _MOST_LEVEL_DBFS:
        raise InputError(
            f"--tx-gain-offset {offset_db:+g} would drive the simulated relay more than {_MOST_LEVEL_DBFS} dB past "
            "full scale; use a smaller offset, or lower air.level_dbfs"
        )
    return values | {"air.level_dbfs": level_dbfs}
