"""The settings that nodes run on. Sections and keys are those of a config file."""

import re
from collections.abc import Iterable
from pathlib import PurePath
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from dsp.channel.profiles import PROFILES
from dsp.channel.registry import CHANNELS, FADING_MODELS
from dsp.registry import RECEIVERS
from nodes.registry import RADIOS

CONFIG_VERSION = 1
MOST_LEAD_SLOTS = 8
LEAST_SHARE_LEVEL_DB = -60.0  # below it, a 12-bit converter has hardly a step left

TerminalName = Literal["a", "b"]
NodeName = Literal["relay", "a", "b"]
TERMINALS: tuple[TerminalName, TerminalName] = ("a", "b")
OTHER_TERMINAL: dict[TerminalName, TerminalName] = {"a": "b", "b": "a"}
NODE_NAMES: tuple[NodeName, ...] = ("relay", *TERMINALS)

_REFERENCE = r"^(.+\.py|[\w.]+):[\w.]+$"
Reference = Annotated[str, Field(pattern=_REFERENCE)]
"""Names a user's own function or class, as `file.py:name` or `module:name`. Checking settings never loads one."""

if TYPE_CHECKING:
    ProfileName = str
    FadingName = str
    ChannelName = str
    ReceiverName = str
    RadioName = str
else:
    ProfileName = Literal[tuple(PROFILES)]
    FadingName = Literal[tuple(FADING_MODELS)] | Reference
    ChannelName = Literal[tuple(CHANNELS)] | Reference
    ReceiverName = Literal[tuple(RECEIVERS)] | Reference
    RadioName = Literal[tuple(RADIOS)]


def is_reference(name: str) -> bool:
    """Whether a setting's value is a `Reference`, and not a registered name."""
    return re.match(_REFERENCE, name) is not None


def short_name(name: str) -> str:
    """A `Reference` without its file's folder, for titles. A registered name stays as it is."""
    return PurePath(name).name


class Section(BaseModel):
    """One table of a config. It is immutable, and refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class LinkSettings(Section):
    """What all nodes must agree on."""

    scheme: Literal["dnc", "lnc", "routing"] = "dnc"
    order: Literal[2, 4, 8, 16] = 4
    hop: int = Field(1, ge=1, le=16)  # adjacent channels of `order` tones, among which each symbol hops
    code: str = "dvbs2-short-3/5"
    sample_rate_hz: float = Field(1e6, gt=0)
    samples_per_symbol: int = Field(16, ge=4, le=256)
    carrier_hz: float = Field(915e6, gt=0)
    tolerance_ppm: float = Field(25.0, ge=0, le=200)  # of each oscillator; sets the width of the beacon search
    lead_slots: float = Field(0.75, ge=0.25, le=MOST_LEAD_SLOTS)  # how far ahead a node queues its samples
    adapt: bool = False  # the link picks its code rate, from the family of `code`
    combine: bool = True  # frames of files and packets, and with `adapt` all frames, are repeated and combined
    waveform: Literal["auto", 1, 2] = "auto"  # 2 has less overhead; "auto" is 1, or 2 with `adapt`

    @property
    def waveform_version(self) -> int:
        """`waveform`, with "auto" resolved to 1 or 2."""
        return 1 + self.adapt if self.waveform == "auto" else self.waveform

    @model_validator(mode="after")
    def _check_waveform(self) -> Self:
        if self.adapt and self.waveform == 1:
            raise ValueError("waveform 1 has no field for the code rate, so it cannot adapt; drop link.waveform")
        return self


class ReceiverSettings(Section):
    """How a node decodes. `kind` is the likelihood for two senders at once: a registered name, or a `Reference`."""

    kind: ReceiverName = "joint"
    decoder: Literal["sum-product", "min-sum"] = "sum-product"
    csi: Literal["auto", "none", "partial", "full"] = "auto"
    max_iterations: int = Field(100, ge=1, le=1000)
    feedback: bool = True  # BICM-ID; false is plain BICM
    deadline: Literal["auto", True, False] = "auto"  # give up a frame that would make the node's next burst late

    @model_validator(mode="before")
    @classmethod
    def _fit_kind_to_decoder(cls, given: Any) -> Any:
        """The joint receiver has no min-sum decoder, so with that decoder the default is `exact`."""
        if not isinstance(given, dict) or given.get("decoder") != "min-sum":
            return given
        if given.get("kind") == "joint":
            raise ValueError("the joint receiver has no min-sum decoder; use exact, or sum-product")
        return {"kind": "exact", **given}


class Hardware(Section):
    """One simulated radio's flaws."""

    ppm: float = Field(0.0, ge=-200, le=200)  # shifts carrier and sample clock together
    drift_ppm: float = Field(0.0, ge=0, le=20)  # amplitude of a slow sinusoidal wander
    drift_period_s: float = Field(120.0, gt=0)
    jump_ppm: float = Field(0.0, ge=0, le=5)  # the size of the crystal's sudden steps
    jump_interval_s: float = Field(1.0, ge=1e-3, le=1e6)  # the mean time between them
    carrier_error_hz: float = Field(0.0, ge=-1e6, le=1e6)  # not shared by the sample clock
    linewidth_hz: float = Field(0.0, ge=0, le=1e5)  # of Wiener phase noise, in full at half power
    iq_image_db: float | None = Field(None, le=-3)  # of each mixer, against the wanted signal
    carrier_leak_db: float | None = Field(None, le=0)  # against its own signal at full scale
    start_s: float = Field(0.0, ge=0, le=60)  # when its receive count is 0
    latency_samples: float = Field(0.0, ge=0, le=1e6)  # transmit count n leaves at receive count n + this
    dc_offset: float = Field(0.0, ge=0, le=0.5)  # of full scale
    leakage_db: float | None = Field(None, le=40)  # its own signal at its receiver, against a 0 dB path
    # Faults of an emulated Pluto or SoapySDR device, in seconds of its stream.
    overflow_at_s: float | None = Field(None, ge=0)
    underflow_at_s: float | None = Field(None, ge=0)
    disconnect_at_s: float | None = Field(None, ge=0)
    # One that it does not report, for `pnc doctor` to find. "rate" is that of both converters.
    fault: Literal[
        "none", "rx-lost", "tx-lost", "rx-repeated", "tx-repeated", "rx-mute", "tx-mute", "rx-mirrored", "tx-mirrored",
        "rate", "tx-rate",
    ] = "none"  # fmt: skip
    fault_samples: int = Field(1, ge=1, le=1_000_000)  # lost or repeated each time
    fault_interval_s: float = Field(0.3, ge=1e-4, le=1e6)
    fault_ratio: float = Field(0.8, ge=0.125, le=2)  # of the wrong rate to the link's


class TerminalHardware(Hardware):
    """A terminal's flaws, and its path to the relay."""

    distance_m: float = Field(0.0, ge=0, le=1e6)
    uplink_gain_db: float = Field(0.0, ge=-200, le=60)
    downlink_gain_db: float = Field(0.0, ge=-200, le=60)
    speed_kmh: float = Field(3.0, ge=0)  # sets the spread of the `doppler` channel


class TapSettings(Section):
    """One echo of every path between the relay and a terminal."""

    delay_ns: float = Field(ge=0, le=1e6)  # after the direct path
    power_db: float = Field(0.0, ge=-100, le=100)  # against the other taps
    phase_deg: float | None = None  # by default, each path draws one
    fading: FadingName | None = None  # by default, as `air.channel` says
    doppler_hz: float | None = Field(None, ge=0, le=1e5)  # by default, from the terminal's speed
    k_db: float | None = Field(None, ge=-60, le=60)  # the line of sight's power over the scattered power
    los_doppler_hz: float | None = Field(None, ge=-1e5, le=1e5)  # the line of sight's shift


# For each kind of interferer, the keys that it must have and those that it may.
_INTERFERER_KEYS = {
    "carrier": (("frequency_hz",), ("duty", "duration_s")),
    "bursts": (("duty", "duration_s"), ()),
    "gfsk": (("frequency_hz",), ("symbol_rate_hz", "deviation_hz", "duty", "duration_s")),
    "chirps": (("frequency_hz",), ("bandwidth_hz", "spreading_factor", "duty", "duration_s")),
    "sweep": (("bandwidth_hz", "period_s"), ("frequency_hz", "duty", "duration_s")),
    "recording": (("path",), ("frequency_hz", "duty", "duration_s", "format", "sample_rate_hz")),
}


class InterfererSettings(Section):
    """Somebody else's signal."""

    kind: Literal["carrier", "bursts", "gfsk", "chirps", "sweep", "recording"]
    level_db: float = Field(ge=-100, le=100)  # its power while it is on, over that of a 0 dB path
    reaches: tuple[NodeName, ...] = Field(NODE_NAMES, min_length=1)
    frequency_hz: float | None = Field(None, ge=-1e9, le=1e9)  # of its centre, from link.carrier_hz
    duty: float | None = Field(None, gt=0, le=1)  # the share of the time that it is on
    duration_s: float | None = Field(None, gt=0, le=1e6)  # of one burst
    path: str | None = Field(None, min_length=1)
    format: Literal["cf32", "cf64", "cs16", "cs8", "cu8"] | None = None  # of bare samples whose name does not tell
    sample_rate_hz: float | None = Field(None, ge=1)  # of a recording that does not state it
    symbol_rate_hz: float | None = Field(None, ge=1)
    deviation_hz: float | None = Field(None, gt=0)  # to each side
    bandwidth_hz: float | None = Field(None, ge=1)
    spreading_factor: int | None = Field(None, ge=5, le=12)
    period_s: float | None = Field(None, ge=1e-6, le=1e6)  # of one sweep

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        needed, optional = _INTERFERER_KEYS[self.kind]
        for key, value in self:
            if value is None and key in needed:
                raise ValueError(f'kind "{self.kind}" needs {key}')
            if value is not None and key not in ("kind", "level_db", "reaches", *needed, *optional):
                raise ValueError(f'kind "{self.kind}" takes no {key}')
        if (self.duty is None) != (self.duration_s is None):
            raise ValueError("duty and duration_s go together; give both or neither")
        return self


class AirSettings(Section):
    """The simulated air."""

    address: str = "tcp://127.0.0.1:27810"
    telemetry: str = "tcp://127.0.0.1:27814"
    channel: ChannelName = "awgn"
    profile: ProfileName = "flat"
    taps: tuple[TapSettings, ...] = Field((), max_length=64)  # in place of a profile
    interferers: tuple[InterfererSettings, ...] = Field((), max_length=64)
    ebn0_db: float = Field(9.0, ge=-30, le=100)  # of a 0 dB path
    seed: int = Field(1, ge=0)
    pace: bool = True
    wall_clock: bool = False  # emulated radios wait for no node, as real ones do not
    adc_bits: int = Field(12, ge=2, le=24)
    level_dbfs: float = Field(-18.0, ge=-80, le=20)  # rms of signals plus noise at each receiver
    relay: Hardware = Hardware()
    a: TerminalHardware = TerminalHardware()
    b: TerminalHardware = TerminalHardware()

    @property
    def delay_line(self) -> tuple[TapSettings, ...]:
        """The user's taps, or else the profile's."""
        return self.taps or tuple(TapSettings(delay_ns=ns, power_db=db) for ns, db in PROFILES[self.profile])

    def fading_of(self, tap: TapSettings) -> str:
        """The tap's model: a name in FADING_MODELS, a `Reference`, or a name in CHANNELS that has only a function."""
        standing_in = CHANNELS[self.channel].tap_fading if self.channel in CHANNELS else None
        return tap.fading or standing_in or self.channel

    @model_validator(mode="after")
    def _check_taps(self) -> Self:
        if self.taps and self.profile != "flat":
            raise ValueError(f"profile is {self.profile} and taps are given too; set air.profile=flat or air.taps=none")
        for number, tap in enumerate(self.taps, 1):
            if is_reference(fading := self.fading_of(tap)):
                continue  # which keys it reads is known only once it is loaded
            keys = FADING_MODELS[fading].keys if fading in FADING_MODELS else ()
            for key in ("doppler_hz", "k_db", "los_doppler_hz"):
                if getattr(tap, key) is not None and key not in keys:
                    takers = " or ".join(f'"{name}"' for name, model in FADING_MODELS.items() if key in model.keys)
                    raise ValueError(f"tap {number} is {fading}, which takes no {key}; give it fading = {takers}")
            if "k_db" in keys and tap.k_db is None:
                raise ValueError(f"tap {number} is {fading}, which needs k_db")
        return self


class NodeSettings(Section):
    """One node's radio and sockets, and a terminal's bridge. A radio reads only the keys that concern it."""

    radio: RadioName = "air"
    telemetry: str
    watch: str = ""  # where to offer what the node hears, in GNU Radio's format
    uri: str = ""  # of a Pluto
    device: str = ""  # SoapySDR's arguments; for soapy-emulated, the device's traits
    tx_gain_db: float | None = None  # each back end has a low default
    rx_gain_db: float | None = None
    tx_gains: str = ""  # SoapySDR's named stages, as "PAD=20,IAMP=0"
    rx_gains: str = ""
    tx_antenna: str = ""
    rx_antenna: str = ""
    timed: bool = True  # use timed transmission where a SoapySDR device truly has it
    tx_address: str = ""  # a flowgraph's ends
    rx_address: str = ""

    host: str = ""  # where ssh is to start the node; by default it runs on this computer
    command: str = Field("pnc", pattern=r"^[^\x00]+$")  # the path of pnc there

    # Sharing a radio. The last three change only what this node sends.
    shares: Literal["", "relay", "a", "b"] = ""  # the node whose radio this one uses
    share_level_db: float = Field(0.0, ge=LEAST_SHARE_LEVEL_DB, le=0)  # against an equal part of full scale
    share_offset_hz: float = 0.0
    share_delay_samples: float = Field(0.0, ge=0, le=1e6)

    # A terminal's bridge.
    udp: str = ""  # port or host:port, at which it takes packets
    udp_to: str = ""  # where it sends those that arrive; by default, to whoever last sent one
    tun: str = Field("", max_length=15)

    @field_validator("host")
    @classmethod
    def _check_host(cls, host: str) -> str:
        """ssh would take a leading dash for an option, and may put a destination into a shell's command."""
        if not re.fullmatch(r"(?!-)(?!.*@-)[\w.@:%+=/\[\]-]*", host):
            raise ValueError("must be a destination for ssh, such as lab-pc or user@192.168.1.7, with no options")
        return host

    @property
    def emulated(self) -> bool:
        """Whether the radio is a real device's driver in front of the simulated air."""
        return self.radio.endswith("-emulated")

    @property
    def on_simulated_air(self) -> bool:
        """Whether its samples go to the simulated air, directly or through an emulated device."""
        return self.radio == "air" or self.emulated


_RADIO_KEYS = (
    *("radio", "uri", "device", "tx_gain_db", "rx_gain_db", "tx_gains", "rx_gains", "tx_antenna", "rx_antenna"),
    *("tx_address", "rx_address", "host", "command"),
)
UNSHARED = {"shares": "", "share_level_db": 0.0, "share_offset_hz": 0.0, "share_delay_samples": 0.0}


class SocketSettings(Section):
    """The testbed's own sockets."""

    key_file: str = ""  # from `pnc key`; it encrypts and guards the air's and the telemetry's sockets
    share_address: str = "tcp://127.0.0.1:27815"  # where the nodes that share a radio meet


class FileSettings(Section):
    """What a terminal accepts over the air in one run."""

    max_total_mb: float = Field(10_000.0, ge=0)
    max_count: int = Field(10_000, ge=0)
    min_free_mb: float = Field(100.0, ge=0)  # of the output folder's disk
    allow_hidden: bool = False  # a name may keep its leading dot
    max_listed: int = Field(200, ge=1, le=2000)  # past transfers of each outcome; a status must fit one report


class Settings(Section):
    """A whole config. docs/configuration.md describes each key."""

    version: Literal[1] = 1
    link: LinkSettings = LinkSettings()
    receiver: ReceiverSettings = ReceiverSettings()
    air: AirSettings = AirSettings()
    sockets: SocketSettings = SocketSettings()
    files: FileSettings = FileSettings()
    relay: NodeSettings = NodeSettings(telemetry="tcp://127.0.0.1:27811")
    a: NodeSettings = NodeSettings(telemetry="tcp://127.0.0.1:27812")
    b: NodeSettings = NodeSettings(telemetry="tcp://127.0.0.1:27813")

    def node(self, name: NodeName) -> NodeSettings:
        """That node's section. If it shares a radio, the keys that concern the device are the owner's."""
        own: NodeSettings = getattr(self, name)
        if name not in self.sharers:
            return own
        # Timed bursts cannot overlap, so a shared transmitter streams.
        device = {key: getattr(getattr(self, self.owner(name)), key) for key in _RADIO_KEYS}
        return own.model_copy(update=device | {"timed": False})

    def owner(self, name: NodeName) -> NodeName:
        """The node that opens that node's radio, which is itself unless it `shares`."""
        return getattr(self, name).shares or name

    def hosts(self, names: Iterable[NodeName] = NODE_NAMES) -> dict[str, list[NodeName]]:
        """Those nodes, by their `host`. This computer is the empty one."""
        hosts = {name: self.node(name).host for name in names}
        return {host: [name for name in hosts if hosts[name] == host] for host in hosts.values()}

    @property
    def owners(self) -> list[NodeName]:
        """The nodes that open a radio."""
        return [name for name in NODE_NAMES if self.owner(name) == name]

    @property
    def sharers(self) -> list[NodeName]:
        """The nodes on the shared radio, its owner included. Three nodes can share only one."""
        shared = (self.a.shares, self.b.shares)
        return [name for name in NODE_NAMES if self.owner(name) in shared]

    @property
    def sharing_note(self) -> str | None:
        """What results must say of a shared radio, or None if there is none."""
        if not self.sharers:
            return None
        *others, last = ("the relay" if name == "relay" else name.upper() for name in self.sharers)
        added = "the two uplinks" if set(TERMINALS) <= set(self.sharers) else "their signals"
        text = f"{', '.join(others)} and {last} shared one radio, so {added} were added in software, not in the air"
        return text[0].upper() + text[1:]

    @model_validator(mode="after")
    def _check_sharing(self) -> Self:
        if self.relay.shares:
            raise ValueError(f'relay.shares: the relay opens its own radio; set {self.relay.shares}.shares = "relay"')
        for name in NODE_NAMES:
            own, owner = getattr(self, name), getattr(self, self.owner(name))
            given = [
                key for key in (*_RADIO_KEYS, *UNSHARED) if getattr(own, key) != type(own).model_fields[key].default
            ]
            if name not in self.sharers and (idle := [key for key in given if key in UNSHARED]):
                raise ValueError(f"{name}.{idle[0]} is for a shared radio, and {name} is on none; drop it")
            if not own.shares:
                continue
            if owner.shares:
                raise ValueError(f"{name}.shares must name a node with a radio of its own, and {own.shares} has none")
            if owner.radio in ("air", "gnuradio"):
                raise ValueError(f"{name}.shares needs a device, and {own.shares}.radio is {owner.radio}")
            if other := [key for key in given if key in _RADIO_KEYS and getattr(own, key) != getattr(owner, key)]:
                instead = f", and use {name}.share_level_db" * other[0].startswith("tx_gain")
                raise ValueError(
                    f"{name} uses {own.shares}'s radio, so {name}.{other[0]} cannot differ; drop it{instead}"
                )
        return self

    @property
    def has_air(self) -> bool:
        """Whether the simulated air is part of this testbed."""
        return self.relay.on_simulated_air
