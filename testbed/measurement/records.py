"""What a measurement found. Rates and their 95% intervals stand beside the counts that they come from."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from nodes.provenance import UNKNOWN

FORMAT, VERSION = "pnc-measure", 1

Quantity = Literal["fer", "ber", "goodput"]


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class MeasuredPoint(_Record):
    """One run of the live link. Counts are end to end, with both directions added.

    docs/measuring.md says how each figure is counted.

    Attributes:
        scheme: "dnc", "lnc", "routing" or "adaptive".
        code: The curve's fixed code, or None if it is the config's.
        tx_gain_offset_db: The step from each terminal's configured gain.
        ebn0_db: The simulated air's Eb/N0 if that was stepped, or else None.
        esn0_db: What the relay measured, as a mean over the terminals, or None if it heard neither.
        esn0_a_db, esn0_b_db, downlink_esn0_db: The same for each terminal, and at the terminals.
        tx_gain_a_db, tx_gain_b_db: The gains asked of the radios; None if they have none, or are shared.
        frames, frames_sent, frames_missing: Test frames that were due, that left, and that reached no far decoder.
        frame_errors: Those that did not reach the far terminal intact.
        fer: Their ratio. `fer_low` and `fer_high` are the ends of its 95% interval.
        ber: The bit error rate, with `ber_low` and `ber_high`. A frame that reached no decoder counts as half wrong.
        goodput_bps: The mean of the two directions from alignment on, with `goodput_low_bps` and `goodput_high_bps`.
        aligned: Whether both terminals ever aligned. If not, the goodput is 0.
        clipped: Whether a receiver clipped, which makes `esn0_db` read low. `clipped_share` is the worst node's.
        adapt, code_shares: Whether the link adapted, and the share of the slots for which it had chosen each code.
        repeats, combined: Copies sent after the first, and frames decoded with their help, at all three nodes.
        slots, gaps, measured_at, recordings: Its length, its stream breaks, its time in UTC, and its folder or None.
        late_frames: Of `frame_errors`, those that were given up for lack of time.
        late_events: Decodes that were cut short and bursts that were dropped, for lack of time. With any, the point
            shows the computer as well as the channel, and is flagged.
        spacing_slots: A frame was sent in one slot of this many. The goodput leaves the others out.
        lead_slots: The lead, if it was raised to give hard frames time.
        independent_slots: How many independent trials its slots are worth. The intervals allow for it.
        too_short: Those are too few for the intervals to be trusted, since the channel changes so slowly.
        problem: Why the point was given up, or None.
        pnc_version: The release that measured it, with its `pnc_commit`.
    """

    scheme: str
    tx_gain_offset_db: float
    ebn0_db: float | None  # of the simulated air, if that is what was stepped
    esn0_db: float | None  # at the relay: the mean of the terminals that it heard
    frames: int = Field(ge=1)
    frame_errors: int = Field(ge=0)
    fer: float
    fer_low: float
    fer_high: float
    bits: int = Field(ge=1)
    bit_errors: int = Field(ge=0)  # half of the bits of a frame that reached no decoder count as wrong
    ber: float
    ber_low: float
    ber_high: float
    goodput_bps: float
    goodput_low_bps: float
    goodput_high_bps: float
    frames_sent: int
    frames_missing: int  # never sent, or lost before the far terminal's decoder
    esn0_a_db: float | None
    esn0_b_db: float | None
    downlink_esn0_db: float | None
    tx_gain_a_db: float | None
    tx_gain_b_db: float | None
    aligned: bool  # both terminals were, at some time
    clipped: bool
    clipped_share: float  # at the node that clipped most
    gaps: int
    slots: int
    problem: str | None  # why the point was given up
    recordings: str | None
    measured_at: str  # ISO 8601, in UTC
    code: str | None = None  # a fixed one, in place of what the config says
    point_code_sha256: str | None = None  # of that code
    adapt: bool = False
    code_shares: dict[str, float] = {}  # of an adaptive link's slots
    repeats: int = 0  # sent by all three nodes
    combined: int = 0  # frames that any of them decoded with the help of earlier receptions
    late_frames: int = 0
    late_events: int = 0
    spacing_slots: int = 1
    lead_slots: float | None = None  # if it was raised above the config's, to give hard frames time
    independent_slots: float | None = None  # None if its release took every slot to be independent
    too_short: bool = False
    pnc_version: str = ""
    pnc_commit: str = ""


class IdealPoint(_Record):
    """The uplink on ideal correlator outputs, with the true channel given to the receiver and a perfect broadcast.

    Its attributes mean what they do in a `MeasuredPoint`.
    """

    scheme: str
    esn0_db: float
    frames: int
    frame_errors: int
    fer: float
    ber: float
    goodput_bps: float
    code: str | None = None
    pnc_version: str = ""
    pnc_commit: str = ""


class Curves(_Record):
    """The data of a `Measurement`, which tables and plots are made from."""

    pnc_version: str
    pnc_commit: str = UNKNOWN
    medium: Literal["simulated", "emulated", "external", "real"]
    shared_radio: str | None = None
    settings: dict[str, Any]
    devices: dict[str, dict[str, str]]
    points: list[MeasuredPoint] = []
    ideal: list[IdealPoint] = []
    ideal_receiver: str | None = None  # what it was told, and its channel
    failure: str | None = None
