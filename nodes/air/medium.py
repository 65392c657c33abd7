"""The air as a state machine: bursts go in, and each node's received blocks come out."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from dsp.channel.adc import digitise
from dsp.channel.fading import LIGHT_M_PER_S, doppler_hz
from dsp.channel.noise import add_noise, noise_power
from dsp.channel.oscillator import error_at
from dsp.channel.registry import CHANNELS, FADING_MODELS
from dsp.channel.slot_gains import SlotGains
from dsp.channel.tap import Fading, Tap
from dsp.heap import keep_freed_memory
from nodes.air.interferers import Interferer
from nodes.air.path import Propagation, SignalPath
from nodes.air.station import Station
from nodes.plugins.checked import OwnChannel, OwnTapFading, is_tap_model
from nodes.plugins.errors import PluginError
from nodes.plugins.references import load
from nodes.protocol.link import Link
from nodes.protocol.streams import Block, Burst
from nodes.settings import NODE_NAMES, TERMINALS, Hardware, NodeName, Settings, TapSettings, TerminalName, is_reference


def _fading(settings: Settings, tap: TapSettings, terminal: TerminalName) -> str | Callable[..., Fading]:
    """The tap's model, as `Tap.fading` takes it."""
    name = settings.air.fading_of(tap)
    if not is_reference(name):
        if name in FADING_MODELS:
            return name
        draw = CHANNELS[name].load()
    elif is_tap_model(model := load(name).value):
        return partial(OwnTapFading, name, model)
    elif (tap.doppler_hz, tap.k_db, tap.los_doppler_hz) != (None, None, None):
        raise PluginError(f"{name} is a function, so its tap takes no doppler_hz, k_db or los_doppler_hz")
    else:
        draw = OwnChannel.of(name, model)
    return partial(SlotGains, draw, TERMINALS.index(terminal), Link.from_settings(settings).layout.slot_symbols)


def _taps(settings: Settings, terminal: TerminalName) -> tuple[Tap, ...]:
    """The delay line between that terminal and the relay."""
    speed_kmh = getattr(settings.air, terminal).speed_kmh
    rate_hz, spread_hz = settings.link.sample_rate_hz, doppler_hz(speed_kmh, settings.link.carrier_hz)
    return tuple(
        Tap(
            fading=_fading(settings, tap, terminal),
            delay_samples=tap.delay_ns * 1e-9 * rate_hz,
            power_db=tap.power_db,
            phase_cycles=None if tap.phase_deg is None else tap.phase_deg / 360,
            doppler_cycles_per_sample=(spread_hz if tap.doppler_hz is None else tap.doppler_hz) / rate_hz,
            k_db=-math.inf if tap.k_db is None else tap.k_db,
            los_cycles_per_sample=(tap.los_doppler_hz or 0.0) / rate_hz,
        )
        for tap in settings.air.delay_line
    )


def _propagations(settings: Settings) -> dict[tuple[NodeName, NodeName], Propagation]:
    """Every (sender, receiver) pair that has a path. A node's path to itself is its leakage."""
    air, link = settings.air, settings.link
    found: dict[tuple[NodeName, NodeName], Propagation] = {}
    for name in TERMINALS:
        terminal = getattr(air, name)
        delay = terminal.distance_m / LIGHT_M_PER_S * link.sample_rate_hz
        taps = _taps(settings, name)
        found[name, "relay"] = Propagation(terminal.uplink_gain_db, delay, taps)
        found["relay", name] = Propagation(terminal.downlink_gain_db, delay, taps)
    for node in NODE_NAMES:
        hardware: Hardware = getattr(air, node)
        if hardware.leakage_db is not None:
            found[node, node] = Propagation(hardware.leakage_db)
    return found


class Medium:
    """What the three nodes hear of each other. The same settings and bursts give the same samples.

    Each `advance` moves true time on by `block_samples` nominal samples, and gives every node the samples
    that its own clock took meanwhile. `esn0_db` is that of a 0 dB path. Setting it later changes the noise
    only: each receiver keeps the gain that it started with. Raises ValueError for taps or interferers that it cannot
    put on the air.
    """

    def __init__(self, settings: Settings, esn0_db: float, block_samples: int) -> None:
        keep_freed_memory()
        if block_samples < 2:
            raise ValueError(f"block_samples must be at least 2, not {block_samples}")
        self._link, self._air = settings.link, settings.air
        self.block_samples = block_samples
        self._time_samples = 0.0
        self.esn0_db = esn0_db
        self._stations = {
            name: Station(getattr(self._air, name), self._link, self._rng(name), settings.node(name).emulated)
            for name in NODE_NAMES
        }
        self._paths = {
            (sender, receiver): SignalPath(
                self._stations[sender],
                self._stations[receiver],
                between,
                self._link,
                self._rng(sender, receiver),
            )
            for (sender, receiver), between in _propagations(settings).items()
        }
        self._longest_delay_samples = max(path.longest_delay_samples for path in self._paths.values())
        self._paths_to = {
            name: [path for (sender, receiver), path in self._paths.items() if sender != receiver == name]
            for name in NODE_NAMES
        }
        self._interferers = [self._interferer(index) for index in range(len(self._air.interferers))]
        self._gains = {name: self._receiver_gain(name) for name in NODE_NAMES}

    @property
    def air_seconds(self) -> float:
        """The true time since the start."""
        return self._time_samples / self._link.sample_rate_hz

    @property
    def esn0_db(self) -> float:
        """Es/N0 of a 0 dB path, which may be set while the air runs."""
        return self._esn0_db

    @esn0_db.setter
    def esn0_db(self, value: float) -> None:
        if not -200 <= value <= 200:
            raise ValueError(f"esn0_db must be from -200 to 200, not {value}")
        self._esn0_db = value
        self._noise_power = noise_power(value, self._link.samples_per_symbol)

    def attach(self, name: NodeName, count: int = 0, latency_samples: float | None = None) -> None:
        """Let a node join or rejoin. Its next block is numbered `count`, and its earlier bursts are void.

        A real radio's transmit latency differs with every start of its streams, so a new one can be given.
        """
        if count < 0:
            raise ValueError(f"count must be 0 or more, not {count}")
        station = self._station(name)
        station.attach(count, self._time_samples)
        if latency_samples is not None:
            station.latency_samples = latency_samples

    def detach(self, name: NodeName) -> None:
        """Silence a node at once, and give it no more blocks."""
        self._station(name).detach()

    def transmit(self, name: NodeName, burst: Burst) -> bool:
        """Queue a burst. False if it is late, and so dropped whole; ValueError if no radio could send it."""
        station = self._station(name)
        if not station.attached:
            raise ValueError(f"node {name} must be attached before it transmits")
        return station.queue(burst)

    def queued_samples(self, name: NodeName) -> int:
        """How many samples the node has in bursts that have not yet arrived in full."""
        return sum(emission.samples.size for emission in self._station(name).emissions)

    def needed_horizon(self, name: NodeName) -> int:
        """The next `advance` depends on the node's bursts before this transmit count, and on no others."""
        return self._station(name).horizon_for(self._time_samples + self.block_samples)

    def advance(self) -> dict[NodeName, Block]:
        """The next block of each node that is attached and has started."""
        self._time_samples += self.block_samples
        blocks = {}
        for name, station in self._stations.items():
            length = station.first_reading_from(self._time_samples) - station.next_reading
            if station.attached and length > 0:
                blocks[name] = self._receive(name, length)
        for station in self._stations.values():
            station.pass_time(self._time_samples, self._longest_delay_samples)
        return blocks

    def arrival_count(self, sender: NodeName, receiver: NodeName, transmit_count: float) -> float:
        """For scoring only: the receiver's count at which this instant of the sender's arrives."""
        if (sender, receiver) not in self._paths:
            raise ValueError(f"there is no path from {sender} to {receiver}")
        departure = self._stations[sender].departure_reading(transmit_count)
        return self._paths[sender, receiver].arrival_reading(departure) + self._stations[receiver].count_offset

    def carrier_offset_hz(self, sender: NodeName, receiver: NodeName) -> float:
        """For scoring only: how far the sender's carrier is above the receiver's now."""
        sender_error = error_at(self._station(sender).oscillator, self._time_samples)
        receiver_error = error_at(self._station(receiver).oscillator, self._time_samples)
        apart_hz: float = getattr(self._air, sender).carrier_error_hz - getattr(self._air, receiver).carrier_error_hz
        return self._link.carrier_hz * (sender_error - receiver_error) + apart_hz

    def _station(self, name: NodeName) -> Station:
        if name not in self._stations:
            raise ValueError(f"a node's name must be one of {', '.join(NODE_NAMES)}, not {name!r}")
        return self._stations[name]

    def _rng(self, *names: NodeName) -> np.random.Generator:
        """A stream for each radio and path, so that changing one leaves the others' draws alone."""
        spawn_key = tuple(NODE_NAMES.index(name) for name in names)
        return np.random.default_rng(np.random.SeedSequence(self._air.seed, spawn_key=spawn_key))

    def _interferer(self, index: int) -> Interferer:
        rng = np.random.default_rng(np.random.SeedSequence(self._air.seed, spawn_key=(len(NODE_NAMES), index)))
        try:
            return Interferer(self._air.interferers[index], self._link, rng)
        except ValueError as error:
            raise ValueError(f"air.interferers, entry {index + 1}: {error}") from error

    def _receiver_gain(self, name: NodeName) -> float:
        # Leakage is left out: it is there only while the node has nothing else to hear.
        power = self._noise_power + sum(path.power for path in self._paths_to[name])
        power += sum(interferer.steady_power for interferer in self._interferers if name in interferer.reaches)
        return 10 ** (self._air.level_dbfs / 20) / math.sqrt(power)

    def _receive(self, name: NodeName, length: int) -> Block:
        station, gain = self._stations[name], self._gains[name]
        samples = np.zeros(length, np.complex64)
        for path in self._paths_to[name]:
            path.add_to(samples, gain)
        for interferer in self._interferers:
            if name in interferer.reaches:
                interferer.add_to(samples, name, station, gain)
        station.blank_while_sending(samples)
        if leakage := self._paths.get((name, name)):
            leakage.add_to(samples, gain)
        add_noise(samples, gain**2 * self._noise_power, station.noise_key, station.next_reading)
        station.mix_down(samples)
        digitise(samples, station.dc_offset, self._air.adc_bits)
        block = Block(station.next_reading + station.count_offset, samples)
        station.next_reading += length
        return block
