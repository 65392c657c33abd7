"""Every option, declared once. Its flag, keyword, check, help and entry in the reference all follow from that line.

A job is a class: its docstring is the command's help, and its fields are its options. Nothing slow is imported here,
so that `pnc --help` is quick.
"""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from fractions import Fraction
from typing import Annotated, Any

from testbed.arguments import Choice, Count, ErrorRate, Paths, Place, Setting, Switch, Text
from testbed.arguments import PathName as Name

Levels = float | str | Iterable[float] | None
Frames = Annotated[int | None, Count("Send this many test frames from each terminal, once each.")]
NoPace = Annotated[bool | None, Switch("Run a simulated air as fast as it can. From Python that is the default.")]
Record = Annotated[Name | None, Place("Record what each node hears in this folder, as SigMF.", "DIR")]
RecordFailed = Annotated[bool, Switch("Record only the slots that failed.")]
Log = Annotated[Name | None, Place("Append a JSON line for every frame to this file.", "FILE")]
Output = Annotated[Name | None, Place("Keep the results and their plot in this folder, and resume from it.", "DIR")]
Plot = Annotated[str, Choice("The format of the plots in the output folder.", ("png", "svg", "pdf"))]
Workers = Annotated[int | None, Count("Processes to use; one for each core by default.", most=4096)]
Scheduler = Annotated[str | None, Text("Run on this dask.distributed scheduler.", "ADDRESS", only_text=True)]
RAW_FORMATS = ("cf32", "cs16", "cs8", "cu8", "cf64")


@dataclass(kw_only=True)
class Job:
    """What every job takes. docs/python.md describes these."""

    config: Name | None = None
    set: Mapping[str, Any] | Iterable[str] | None = None
    progress: Any = None


@dataclass(kw_only=True)
class SchemeOptions:
    """The scheme and its tones."""

    order: Annotated[int | None, Setting("Number of tones", "M", "link.order")] = None
    scheme: Annotated[str | None, Setting("Network coding scheme", "NAME", "link.scheme")] = None


@dataclass(kw_only=True)
class LinkOptions(SchemeOptions):
    """With those, the code and the waveform."""

    code: Annotated[Any, Setting("LDPC code, such as qc16200-3/5", "NAME", "link.code")] = None
    sample_rate: Annotated[float | str | None, Setting("Such as 2e6 or '2 MHz'", "HZ", "link.sample_rate_hz")] = None
    samples_per_symbol: Annotated[int | None, Setting("Samples per symbol", "N", "link.samples_per_symbol")] = None
    hop: Annotated[int | None, Setting("Hop over K adjacent channels inside the sampled band", "K", "link.hop")] = None


@dataclass(kw_only=True)
class AdaptationOptions:
    """Rate control and repeats."""

    adapt: Annotated[bool | None, Setting("Let the link pick its rate in the code's family", "", "link.adapt")] = None
    no_combine: Annotated[bool | None, Setting("Neither repeat nor combine failed frames", "", "link.combine")] = None


@dataclass(kw_only=True)
class LikelihoodOptions:
    """What the receiver computes from the samples."""

    receiver: Annotated[Any, Setting("The relay's receiver", "NAME", "receiver.kind")] = None
    csi: Annotated[str | None, Setting("Channel knowledge that the receiver uses", "NAME", "receiver.csi")] = None


@dataclass(kw_only=True)
class ReceiverOptions(LikelihoodOptions):
    """With those, the decoder."""

    decoder: Annotated[str | None, Setting("LDPC decoder", "NAME", "receiver.decoder")] = None


@dataclass(kw_only=True)
class ChannelOptions:
    """A simulated channel, at levels that the job steps."""

    channel: Annotated[Any, Setting("Simulated channel", "NAME", "air.channel")] = None
    seed: Annotated[int | None, Setting("Seed of the simulated noise and fading", "N", "air.seed")] = None


@dataclass(kw_only=True)
class AirOptions(ChannelOptions):
    """The same at one level."""

    ebn0: Annotated[float | str | None, Setting("Simulated Eb/N0 in dB", "DB", "air.ebn0_db")] = None


@dataclass(kw_only=True)
class RunOptions(AirOptions, ReceiverOptions, AdaptationOptions, LinkOptions, Job):
    """Start a whole testbed and show the monitor.

    The relay, both terminals and the air are separate processes. With neither --frames nor files,
    test frames flow until Ctrl-C.
    """

    frames: Frames = None
    send_a: Annotated[Name | Iterable[Name] | None, Paths("A file for A to send to B; or several.", "FILE")] = None
    send_b: Annotated[Name | Iterable[Name] | None, Paths("A file for B to send to A; or several.", "FILE")] = None
    output: Annotated[Name | None, Place("What A receives goes to this folder's a, and B's to its b.", "DIR")] = None
    record: Record = None
    record_failed: RecordFailed = False
    log: Log = None
    no_pace: NoPace = None


@dataclass(kw_only=True)
class MeasureOptions(ChannelOptions, ReceiverOptions, AdaptationOptions, LinkOptions, Job):
    """Measure the live link's FER, BER and goodput curves.

    It runs the link once for each scheme, code and level, on any radios, and plots the results against the Es/N0 that
    the relay measured. Every gain is checked against its radio's range before anything is sent.
    """

    schemes: Annotated[str | Iterable[str] | None, Text("Any of dnc,lnc,routing,adaptive.", "NAMES")] = None
    codes: Annotated[Name | Iterable[Any] | None, Text("Fixed codes to compare, each on a curve.", "NAMES")] = None
    tx_gain_offset: Annotated[Levels, Text("In dB from each terminal's tx_gain_db, as 0,3 or -12:6:1.", "DB")] = None
    ebn0: Annotated[Levels, Text("Step the simulated air's Eb/N0 instead, or give its level at no offset.", "DB")] = (
        None
    )
    frames: Annotated[int, Count("Test frames each way, at each point.")] = 100
    output: Output = None
    plot: Plot = "png"
    no_ideal: Annotated[bool, Switch("Leave out the ideal receiver's curves.")] = False
    record: Record = None
    record_failed: RecordFailed = False
    no_pace: NoPace = None


@dataclass
class BerOptions(ChannelOptions, ReceiverOptions, LinkOptions, Job):
    """Sweep the relay's error rate over Eb/N0.

    Frames cross the paper's channel on ideal correlator outputs, and the receiver is given the channel state:
    amplitudes with --csi partial (the default; auto is for live nodes), and phases too with --csi full.
    Counts depend on the seed alone.
    """

    ebn0: Annotated[Levels, Text("Eb/N0 in dB: one, a list 6,6.5 or a range 6:8:0.25.", "DB")] = None
    _: KW_ONLY
    frames: Annotated[int | None, Count("Run exactly this many frames at each point.")] = None
    errors: Annotated[int | None, Count("End a point at this many frame errors; 100 by default.")] = None
    max_frames: Annotated[int | None, Count("End a point at this many frames anyway; 10000 by default.")] = None
    target_ber: Annotated[float | None, ErrorRate("End the sweep at the first point below this BER.", "BER")] = None
    target_fer: Annotated[float | None, ErrorRate("End the sweep at the first point below this FER.", "FER")] = None
    output: Output = None
    plot: Plot = "png"
    workers: Workers = None
    scheduler: Scheduler = None


@dataclass
class RateOptions(AirOptions, LikelihoodOptions, SchemeOptions, Job):
    """Compute achievable rates, in message bits per code bit.

    They cover the multiple-access stage with each receiver and with LNC, the broadcast, and the whole exchange.
    The receiver knows amplitudes with --csi partial (the default; auto is for live nodes), and phases too with full.
    """

    rate: Annotated[float | Fraction | str | None, Text("Only find the Eb/N0 that this rate needs, as 3/5.", "R")] = (
        None
    )
    _: KW_ONLY
    output: Annotated[Name | None, Place("Save and plot the curves in this folder.", "DIR")] = None
    plot: Plot = "png"
    workers: Workers = None
    scheduler: Scheduler = None


@dataclass
class ReplayOptions(ReceiverOptions, AdaptationOptions, LinkOptions, Job):
    """Run the live receiver on a recording.

    Our own recordings need no options. For others, --sample-rate is the file's rate, and it is resampled to the link's.
    A node's own recording replays with the receiver settings that it ran with, unless an option changes them.
    """

    recording: Annotated[Any, Text("SigMF, WAV, .sdriq, .npy, GNU Radio, CSV or raw; - for standard input.", "REC")]
    _: KW_ONLY
    format: Annotated[str | None, Choice("The type of bare samples. By default the name decides.", RAW_FORMATS)] = None
    output: Annotated[Name | None, Place("Write the decoded bytes here; - for standard output.", "FILE")] = None
    node: Annotated[str | None, Text("Decode uplinks as the relay, or broadcasts as a terminal.", "relay|a|b")] = None
    offset: Annotated[float | str | None, Text("How far above the recording's centre the carrier is.", "HZ")] = None
    plot: Annotated[Name | None, Place("Draw a spectrogram: .png, .svg or .pdf.", "FILE")] = None
    no_checksum: Annotated[bool, Switch("Do not check SigMF's core:sha512.")] = False
    no_pace: Annotated[bool, Switch("Skip the command's monitor, and run as fast as it can.")] = True
