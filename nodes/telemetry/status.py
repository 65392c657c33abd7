"""What nodes say about themselves. Status leaves a node and never feeds one.

Counts are cumulative, so a monitor that joins late or drops a message loses nothing.
"""

from typing import Annotated, Literal

from pydantic import BaseModel, Field

from nodes.settings import NodeName


class ErrorCounts(BaseModel):
    """The frames that one receiver has tried to decode."""

    frames: int = 0
    frame_errors: int = 0  # the CRC failed
    bits: int = 0  # message bits of test frames, the only ones whose errors can be counted
    bit_errors: int = 0
    raw_bits: int = 0  # code bits of those and of any frame with a good CRC, decided before decoding
    raw_bit_errors: int = 0
    iterations: int = 0
    combined: int = 0  # frames that were decoded with the help of earlier receptions
    late_frames: int = 0  # of `frame_errors`, those that were given up for lack of time

    def __add__(self, other: "ErrorCounts") -> "ErrorCounts":
        return ErrorCounts(**{name: count + getattr(other, name) for name, count in vars(self).items()})

    def __sub__(self, other: "ErrorCounts") -> "ErrorCounts":
        return ErrorCounts(**{name: count - getattr(other, name) for name, count in self})


class Hearing(BaseModel):
    """One node's latest measurement of another's signal."""

    state: Literal["absent", "ranging", "aligned", "locked"] = "absent"
    esn0_db: float | None = None
    timing_symbols: float | None = None  # positive is late
    frequency_tones: float | None = None  # in tone spacings
    within_limits: bool | None = None  # the paper's timing and frequency conditions; at the relay only


class CarrierReport(BaseModel):
    """A narrow signal of somebody else's, which was cut out of the samples."""

    frequency_hz: float  # from the receiver's centre
    level_db: float  # its power over the noise in one tone's bandwidth, which is the scale of Es/N0


class ReceiverReport(BaseModel):
    """What the receiver used for one payload, and what it found in the channel."""

    csi: Literal["none", "partial", "full"]  # the likelihood that gave the result; "full" uses phases
    fallback: str = ""  # why that is less than `receiver.csi` allows
    attempts: int = 1  # runs of the decoder
    coherence: float = 0.0  # the share of the senders' power whose phase could be followed
    gains_db: dict[NodeName, list[float]] = {}  # each sender's mean Es/N0 on each tone, lowest tone first
    noise_db: list[float] = []  # each tone's noise, over the quietest tone's
    carriers: list[CarrierReport] = []
    burst_share: float = 0.0  # of the symbols, those that lay in a burst of interference
    echo_db: float | None = None  # echoes of neighbouring symbols over the senders' power, if they were modelled
    missed_headers: list[NodeName] = []  # senders whose header was lost, and whose frame the CRC identified


class Mode(BaseModel):
    """The code that an adaptive link now uses on its uplink."""

    code: str
    reason: str = ""  # for the last change; only the relay knows it
    changes: int = 0


class Transfer(BaseModel):
    """One file on its way out or in."""

    name: str
    size_bytes: int
    done_bytes: int = 0
    state: Literal["moving", "complete", "failed"] = "moving"
    reason: str = ""


class Packets(BaseModel):
    """What a terminal's UDP or TUN bridge has carried."""

    sent: int = 0
    received: int = 0
    dropped: int = 0  # received, with nowhere to go
    overflowed: int = 0  # never sent, since the UDP port's queue was full
    unconfirmed: int = 0  # sent, and under way when the other terminal restarted
    breaks: int = 0  # such restarts; at each, any packets that the other terminal held are lost too


class NodeStatus(BaseModel):
    """Sent once for each slot's worth of samples that the node's radio has received."""

    version: Literal[1] = 1
    node: NodeName
    tick: int = 0  # slots' worth of samples received
    state: Literal["searching", "ranging", "aligned", "beaconing", "listening"] = "searching"
    hears: dict[NodeName, Hearing] = {}
    mean_esn0_db: dict[NodeName, float] = {}  # each sender's mean signal over the mean noise, since the start
    burst_samples: int = 0  # in the other nodes' bursts that were received
    clipped_samples: int = 0  # of those, the ones with I or Q at full scale
    oscillator_ppm: float | None = None  # a terminal's, against the relay
    received: ErrorCounts = ErrorCounts()
    receiver: ReceiverReport | None = None  # of the latest payload
    mode: Mode | None = None
    frames_sent: int = 0  # each one once
    test_bits_sent: int = 0  # the message bits of those that were test frames
    repeats_sent: int = 0
    delivered_bytes: int = 0  # of the other terminal's test frames or files, each byte once
    sending: list[Transfer] = []
    receiving: list[Transfer] = []
    packets: Packets | None = None
    finished: bool = False  # a terminal has nothing left to send, and its last frame has had time to arrive
    missed_limits: int = 0  # slots in which a payload broke the timing or frequency condition
    stalled: bool = False  # no samples are coming, so this repeats the last tick
    gaps: int = 0
    late_bursts: int = 0
    late_decodes: int = 0  # cut short for lack of time, even if a repeat then saved the frame or no header named one
    load: float = 0.0  # processor time over air time, in the last slot
    decode_s: float = 0.0  # of that, what receiving the latest payload took
    tones: list[Annotated[str, Field(pattern="^[0-4]*$")]] = []  # its first symbols' energies: a row of digits a tone
    events: list[str] = []  # since the last status


class AirStatus(BaseModel):
    """What the simulated air says about itself. Only monitors read it."""

    version: Literal[1] = 1
    node: Literal["air"] = "air"
    air_seconds: float = 0.0
    ebn0_db: float = 0.0
    speed: float | None = None  # air time over wall time, while a paced air cannot keep up
    waiting_for: list[NodeName] = []
    dropped_messages: int = 0
    events: list[str] = []
