"""`testbed.run`"""

from typing import TYPE_CHECKING, Any

from nodes.runtime.warmup import warm_up
from nodes.settings import NODE_NAMES
from nodes.telemetry.status import Transfer
from testbed.api.call import public, unpaced
from testbed.api.options import ConfigSource
from testbed.api.reporter import Reporter
from testbed.config import schema
from testbed.config.addresses import ADDRESS_KEYS, address_keys
from testbed.config.radios import require_radios
from testbed.declared import RunOptions
from testbed.errors import InputError, JobFailed
from testbed.launch import job
from testbed.launch.launcher import launch
from testbed.launch.ports import claim_ports
from testbed.launch.summary import describe_run, summarise_run
from testbed.results import Figures, Result, Table
from testbed.text import bit_error_rate, number, rate, ratio, with_prefix

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DEFAULT_FRAMES = 100  # as at each point of `measure`


class _Counts(Figures):
    frames: int
    frame_errors: int
    bits: int
    bit_errors: int
    raw_bits: int
    raw_bit_errors: int
    mean_iterations: float | None
    repeats: int
    combined: int
    late_frames: int
    late_bursts: int
    gaps: int
    receiver: dict[str, Any] | None

    @property
    def fer(self) -> float | None:
        """The frame error rate, or None if there were no frames."""
        return ratio(self.frame_errors, self.frames)

    @property
    def ber(self) -> float | None:
        """The bit error rate after decoding, or None if there were no test frames."""
        return ratio(self.bit_errors, self.bits)

    @property
    def raw_ber(self) -> float | None:
        """The bit error rate before decoding, or None if no bit could be checked."""
        return ratio(self.raw_bit_errors, self.raw_bits)


class RelayCounts(_Counts):
    """What the relay decoded in a run. `fer`, `ber` and `raw_ber` are the ratios of these counts.

    Attributes:
        frames: Payloads that it tried to decode.
        frame_errors: Those that failed their CRC.
        bits: Message bits of test frames, the only ones whose errors can be counted.
        bit_errors: Those that were wrong after decoding.
        raw_bits: Code bits of test frames and of any frame that passed its CRC.
        raw_bit_errors: Those that were wrong before decoding.
        mean_iterations: The decoder's, for each payload.
        repeats: Broadcasts that it sent again.
        combined: Frames decoded with the help of earlier receptions.
        late_frames: Of `frame_errors`, those that this node gave up for lack of time.
        late_bursts: Bursts that it made too late to send.
        gaps: Breaks in its radio's stream.
        receiver: What its receiver used and found, or None if there was no payload.
        missed_limits: Slots in which a payload broke the paper's timing or frequency condition.
    """

    missed_limits: int


class DirectionCounts(_Counts):
    """One direction of a run, end to end. The attributes not listed are as in `RelayCounts`, at the far terminal.

    Attributes:
        frames: Frames that the sender sent, each counted once.
        frame_errors: Those that never arrived intact, whichever hop lost them.
        frames_missing: Of those, the ones that never reached its decoder. Half of their bits count as wrong.
        frames_in_flight: Frames that were still on their way when the run was stopped. No rate counts them.
        repeats: Frames that the sender sent again.
        goodput_bps: Bits delivered, each counted once, over the slots from the sender's first frame to its last.
        whole_run_bps: The same bits over the whole run's air time, with alignment and flight.
        files: Each file on its way in, with its `name`, `size_bytes`, `done_bytes` and `state`.
        packets: What a UDP or TUN bridge carried, or None without one.
    """

    frames_missing: int
    frames_in_flight: int
    goodput_bps: float
    whole_run_bps: float
    files: list[Transfer]
    packets: dict[str, int] | None

    @property
    def fer(self) -> float | None:
        """The frame error rate, or None if no frame has arrived or been lost."""
        return ratio(self.frame_errors, self.frames - self.frames_in_flight)


class RunResult(Result):
    """What a whole testbed achieved, as `testbed.run` returns it.

    Attributes:
        relay: The uplink's counts, a `RelayCounts`.
        a_to_b: The end-to-end counts from A to B, a `DirectionCounts`.
        b_to_a: The same from B to A.
        slots: The run's length in slots, with alignment included.
        air_seconds: The same in seconds of signal.
        wall_seconds: The time that it took.
        ebn0_db: The simulated air's Eb/N0, or None on radios.
        ebn0_range_db: Its least and greatest, if a monitor changed it during the run.
        esn0_db: The Es/N0 that `ebn0_db` stands for.
        seed: Of the simulated noise and fading.
        csi: The receivers' `csi` setting.
        overhead: The share of a slot that is not payload.
        mode: On an adaptive link, its last `code`, its `changes`, and each code's share of the slots in `shares`.
        shared_radio: With a shared radio, a sentence on what was added in software. Otherwise None.
        failure: Why the run failed. It is None except in the `result` of a `JobFailed`.
    """

    relay: RelayCounts
    a_to_b: DirectionCounts
    b_to_a: DirectionCounts
    slots: int
    air_seconds: float
    wall_seconds: float
    ebn0_db: float | None
    ebn0_range_db: list[float] | None
    esn0_db: float | None
    seed: int
    csi: str
    overhead: float
    mode: dict[str, Any] | None
    shared_radio: str | None
    failure: str | None

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws bars of the frames that were intact and lost, on `ax` or a new pyplot figure, and returns the axes."""
        from testbed.study.plots import shown_axes  # matplotlib is slow to import

        axes, rows = shown_axes(ax), self._rows()
        intact, lost = [row.frames - row.frame_errors for row in rows.values()], [r.frame_errors for r in rows.values()]
        axes.bar(list(rows), intact, color="C0", label="intact")
        bars = axes.bar(list(rows), lost, bottom=intact, color="C3", label="lost")
        axes.bar_label(bars, [f"{row.frame_errors} of {row.frames} lost" for row in rows.values()])
        axes.set(ylabel="Frames", ylim=(0, 1.25 * max(1, *(row.frames for row in rows.values()))))
        axes.set_title(self.describe()[0], fontsize=9)
        axes.legend(loc="upper center", ncols=2, fontsize=8)
        return axes

    def describe(self) -> list[str]:
        """The lines that end `pnc run`."""
        return describe_run(self.to_dict())

    def _rows(self) -> dict[str, RelayCounts | DirectionCounts]:
        return {"relay": self.relay, "A to B": self.a_to_b, "B to A": self.b_to_a}

    def _remarks(self) -> list[str]:
        return [f"Failed: {self.failure}"] if self.failure else []

    def _table(self) -> Table:
        rows = [
            (
                *(title, str(row.frames), str(row.frame_errors)),
                *(bit_error_rate(row.bit_errors, row.bits, row.raw_bits), rate(row.raw_bit_errors, row.raw_bits)),
                number(row.mean_iterations, ".1f"),
                with_prefix(row.goodput_bps, "bit/s") if isinstance(row, DirectionCounts) else "",
            )
            for title, row in self._rows().items()
        ]
        lines, headings = self.describe(), ("", "frames", "errors", "BER", "raw BER", "iterations", "goodput")
        return Table(lines[0], headings, rows, lines[2 + len(rows) :])


@public(RunOptions)
def run(asked: Any, source: ConfigSource, reporter: Reporter) -> RunResult:
    """Runs a whole testbed until its frames or files are through, as `pnc run` does.

    The relay, both terminals and any simulated air are separate processes, and none outlives the call. With
    neither `frames` nor files, each terminal sends 100 test frames.

    Returns:
        The counts at the relay and in each direction. Lost test frames are counted, and are no failure.

    Raises:
        ArgumentError: A ValueError, for a wrong keyword, value or config. Nothing has been sent.
        JobFailed: The link never came up, a file did not arrive, or a radio failed. Its `result` has the counts.
    """
    config, frames = source.load(unpaced(source, asked.no_pace)), asked.frames
    if not reporter.is_command:  # only a command can run until Ctrl-C, and still give its result
        if job.bridges_packets(config.settings):
            raise InputError("a run with a UDP or TUN bridge has no end; start it with `pnc run`")
        frames = frames or (None if asked.send_a or asked.send_b else DEFAULT_FRAMES)
    traffic = job.plan_exchange(frames, asked.send_a, asked.send_b, asked.output)
    duties = job.plan_duties(asked.record, asked.record_failed, asked.log)
    link = config.build_link()
    job.check_traffic(config.settings, link, traffic["a"])
    job.check_udp_ports([config.settings.a, config.settings.b])
    require_radios(config, NODE_NAMES)
    with claim_ports(config, address_keys(config.settings), True, reporter.warn) as (settings, moved):
        for terminal in traffic.values():
            job.prepare_folder(terminal.output_dir, "--output")
        job.prepare_folder(asked.record, "--record")
        if moved:
            flags = " ".join(f"--set {key}={schema.value_of(settings, key)}" for key in ADDRESS_KEYS)
            reporter.note("A default port is in use, so this run takes others.")
            reporter.note(f"To attach: pnc monitor {flags}")
        warm_up(settings, reporter.compiling)
        outcome = launch(settings, link, traffic, duties, reporter.live_display(settings), reporter.stop_signals)
    result = RunResult._of(summarise_run(outcome, settings, link))
    if outcome.failure:
        raise JobFailed(outcome.failure, result)
    return result
