"""`testbed.ber`"""

from typing import TYPE_CHECKING, Any

from pydantic import PrivateAttr

from nodes.runtime.warmup import compiling_alone
from testbed import arguments
from testbed.api.call import public
from testbed.api.options import ConfigSource
from testbed.api.reporter import Reporter
from testbed.api.studies import load_study_settings
from testbed.config.levels import parse_levels
from testbed.declared import BerOptions
from testbed.errors import InputError, JobFailed
from testbed.results import Figures, Result, Table
from testbed.study.ber import BerJob, describe_points
from testbed.study.point import Point, StopRule
from testbed.study.scenario import Scenario, run_frames

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class BerPoint(Figures):
    """The relay's errors at one Eb/N0. With DNC they are errors in the XOR of the two messages.

    Attributes:
        ebn0_db: Eb/N0 as the paper counts it.
        transmitted_ebn0_db: The same for DNC. For LNC it is 3.01 dB less, as the silent half is not charged.
        frames: Frames simulated.
        frame_errors: Those with any wrong message bit.
        bits: Message bits simulated.
        bit_errors: Those that were wrong after decoding.
        ber: `bit_errors / bits`.
        ber_low: The lower end of its 95% interval, which allows for errors coming in bursts.
        ber_high: The upper end.
        fer: `frame_errors / frames`.
        fer_low: The lower end of its 95% interval.
        fer_high: The upper end.
        iterations: The decoder's, over all frames.
        mean_iterations: The same for each frame.
        undetected_errors: Frames that ended on a wrong codeword.
        checked_frames: Frames that were looked at for that; an old file that was resumed may have had none.
        squared_bit_errors: The sum of each frame's bit errors squared, for the interval.
        worst_bit_errors: The most in any one frame.
        pnc_version: The release that simulated its frames. If a sweep was resumed by others, they follow with commas.
        pnc_commit: The commit of each.
    """

    ebn0_db: float
    transmitted_ebn0_db: float
    frames: int
    frame_errors: int
    bits: int
    bit_errors: int
    ber: float
    ber_low: float
    ber_high: float
    fer: float
    fer_low: float
    fer_high: float
    iterations: int
    mean_iterations: float
    undetected_errors: int
    checked_frames: int
    squared_bit_errors: int
    worst_bit_errors: int
    pnc_version: str
    pnc_commit: str


class BerResult(Result):
    """An error-rate sweep, as `testbed.ber` returns it.

    Attributes:
        points: A `BerPoint` for each Eb/N0, in the order in which they were run.
        settings: Everything that decided the counts: the code, order, receiver, channel, seed and so on.
        pnc_version: The release that wrote it. Each point names its own.
    """

    points: list[BerPoint]
    settings: dict[str, Any]
    pnc_version: str
    _title: str = PrivateAttr("")

    @property
    def ebn0_db(self) -> list[float]:
        """Each point's Eb/N0."""
        return [point.ebn0_db for point in self.points]

    @property
    def ber(self) -> list[float]:
        """Each point's bit error rate."""
        return [point.ber for point in self.points]

    @property
    def fer(self) -> list[float]:
        """Each point's frame error rate."""
        return [point.fer for point in self.points]

    def plot(self, ax: "Axes | None" = None, label: str | None = None) -> "Axes":
        """Draws BER, with its 95% intervals, and FER against Eb/N0, and returns the axes.

        A point with no errors is drawn as a triangle at the upper end of its interval.

        Args:
            ax: The axes to draw on; by default a new pyplot figure's. Each sweep on them gets a colour of its own.
            label: This sweep's name in the legend; by default its scheme or receiver.
        """
        from testbed.study.plots import add_sweep, shown_axes  # matplotlib is slow to import

        points = [Point.model_validate(point.model_dump()) for point in sorted(self.points, key=lambda p: p.ebn0_db)]
        name = "LNC" if self.settings["scheme"] == "lnc" else self.settings["receiver"]
        return add_sweep(shown_axes(ax), self._title, points, label or name)

    def describe(self) -> list[str]:
        """The lines that `pnc ber` prints."""
        return [self._title, *describe_points(self.to_dict()["points"])]

    def _table(self) -> Table:
        headings = ("Eb/N0 (dB)", "frames", "frame errors", "FER", "BER", "BER's 95% interval", "iterations")
        rows = [
            (
                *(f"{p.ebn0_db:g}", str(p.frames), str(p.frame_errors), f"{p.fer:.2e}", f"{p.ber:.2e}"),
                *(f"{p.ber_low:.1e} to {p.ber_high:.1e}", f"{p.mean_iterations:.1f}"),
            )
            for p in self.points
        ]
        return Table(self._title, headings, rows, self.describe()[2 + len(rows) :])


@public(BerOptions)
def ber(asked: Any, source: ConfigSource, reporter: Reporter) -> BerResult:
    """Sweeps the relay's error rate over Eb/N0, as `pnc ber` does.

    Frames cross the paper's channel as ideal correlator outputs, with no waveforms or synchronisation, and the
    receiver is told the channel state that `csi` names. The counts depend on the seed, and not on the workers.

    Returns:
        The points, with their counts and intervals.

    Raises:
        ArgumentError: A ValueError, for a wrong keyword, value or config.
        JobFailed: A worker died or the disk failed. Its `result` has any points so far.

    Example:
        >>> ber([0, 12], frames=4, code="qc1920-1/2", workers=1).fer
        [1.0, 0.0]
    """
    if asked.frames and (asked.errors or asked.max_frames):
        raise InputError("--frames runs exactly that many; with --errors, set the cap with --max-frames instead")
    rule = StopRule(asked.max_frames or 10_000, asked.errors or 100, 0, asked.target_ber, asked.target_fer)
    rule = StopRule(asked.frames) if asked.frames else rule
    ebn0_db = None if asked.ebn0 is None else parse_levels(arguments.plain(asked.ebn0), "--ebn0", (-30, 100))
    settings = load_study_settings(source)
    scenario = Scenario.from_settings(settings)
    with compiling_alone(reporter.compiling):
        run_frames(scenario, -10.0, range(1))
    job = BerJob(
        scenario, ebn0_db or [settings.air.ebn0_db], rule, asked.target_ber, asked.output, asked.plot, asked.target_fer
    )
    result = BerResult._of(job.run(asked.workers, asked.scheduler, not reporter.shows_progress, reporter.stop_signals))
    result._title = scenario.describe()
    if job.failure:
        raise JobFailed(str(job.failure), result)
    return result
