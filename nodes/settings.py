"""The settings that nodes run on. Sections and keys are those of a config file."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

CONFIG_VERSION = 1

TerminalName = Literal["a", "b"]
NodeName = Literal["relay", "a", "b"]
TERMINALS: tuple[TerminalName, TerminalName] = ("a", "b")
NODE_NAMES: tuple[NodeName, ...] = ("relay", *TERMINALS)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class LinkSettings(Section):
    """What all nodes must agree on."""

    scheme: Literal["dnc", "lnc"] = "dnc"
    order: Literal[2, 4, 8, 16] = 4
    code: str = "dvbs2-short-3/5"
    sample_rate_hz: float = Field(1e6, gt=0)
    samples_per_symbol: int = Field(16, ge=4, le=256)
    carrier_hz: float = Field(915e6, gt=0)
    tolerance_ppm: float = Field(25.0, ge=0, le=200)  # of each oscillator; sets the width of the beacon search
    lead_slots: float = Field(0.75, ge=0.25, le=8)  # how far ahead a node queues its samples


class ReceiverSettings(Section):
    kind: Literal["paper", "exact", "joint"] = "joint"
    decoder: Literal["sum-product", "min-sum"] = "sum-product"
    csi: Literal["auto", "none", "partial", "full"] = "partial"
    max_iterations: int = Field(100, ge=1, le=1000)
    feedback: bool = True  # BICM-ID; false is plain BICM


class Hardware(Section):
    """One simulated radio's flaws."""

    ppm: float = Field(0.0, ge=-200, le=200)  # shifts carrier and sample clock together
    drift_ppm: float = Field(0.0, ge=0, le=20)  # amplitude of a slow sinusoidal wander
    drift_period_s: float = Field(120.0, gt=0)
    start_s: float = Field(0.0, ge=0, le=60)  # when its receive count is 0
    latency_samples: float = Field(0.0, ge=0, le=1e6)  # transmit count n leaves at receive count n + this
    dc_offset: float = Field(0.0, ge=0, le=0.5)  # of full scale
    leakage_db: float | None = Field(None, le=40)  # its own signal at its receiver, against a 0 dB path
    # Faults of an emulated Pluto or SoapySDR device, in seconds of its stream.
    overflow_at_s: float | None = Field(None, ge=0)
    underflow_at_s: float | None = Field(None, ge=0)
    disconnect_at_s: float | None = Field(None, ge=0)


class TerminalHardware(Hardware):
    """A terminal's flaws, and its path to the relay."""

    distance_m: float = Field(0.0, ge=0, le=1e6)
    uplink_gain_db: float = Field(0.0, ge=-200, le=60)
    downlink_gain_db: float = Field(0.0, ge=-200, le=60)
    speed_kmh: float = Field(3.0, ge=0)  # sets the spread of the `doppler` channel


class AirSettings(Section):
    address: str = "tcp://127.0.0.1:27810"
    telemetry: str = "tcp://127.0.0.1:27814"
    channel: Literal["awgn", "rayleigh", "block", "doppler"] = "awgn"
    ebn0_db: float = Field(9.0, ge=-30, le=100)  # of a 0 dB path
    seed: int = Field(1, ge=0)
    pace: bool = True
    adc_bits: int = Field(12, ge=2, le=24)
    level_dbfs: float = Field(-18.0, ge=-80, le=20)  # rms of signals plus noise at each receiver
    relay: Hardware = Hardware()
    a: TerminalHardware = TerminalHardware()
    b: TerminalHardware = TerminalHardware()


class NodeSettings(Section):
    radio: Literal["air", "pluto", "soapy", "gnuradio", "pluto-emulated", "soapy-emulated"] = "air"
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

    # A terminal's bridge.
    udp: str = ""  # port or host:port, at which it takes packets
    udp_to: str = ""  # where it sends those that arrive; by default, to whoever last sent one
    tun: str = Field("", max_length=15)

    @property
    def on_simulated_air(self) -> bool:
        return self.radio == "air" or self.radio.endswith("-emulated")


class SocketSettings(Section):
    key_file: str = ""  # from `pnc key`; it encrypts and guards the air's and the telemetry's sockets


class Settings(Section):
    version: Literal[1] = 1
    link: LinkSettings = LinkSettings()
    receiver: ReceiverSettings = ReceiverSettings()
    air: AirSettings = AirSettings()
    sockets: SocketSettings = SocketSettings()
    relay: NodeSettings = NodeSettings(telemetry="tcp://127.0.0.1:27811")
    a: NodeSettings = NodeSettings(telemetry="tcp://127.0.0.1:27812")
    b: NodeSettings = NodeSettings(telemetry="tcp://127.0.0.1:27813")

    def node(self, name: NodeName) -> NodeSettings:
        return {"relay": self.relay, "a": self.a, "b": self.b}[name]

    @property
    def has_air(self) -> bool:
        """Whether the simulated air is part of this testbed."""
        return self.relay.on_simulated_air
