"""A measurement as lines of text."""

from nodes.provenance import describe_makers
from testbed.measurement.plan import Step
from testbed.measurement.records import Curves, MeasuredPoint
from testbed.results import Table
from testbed.text import number, rate, with_prefix

_ASTRAY_DB = 1.0  # a short point's Es/N0 scatters by 0.1 dB on a steady channel, and a Pluto's gain steps are 0.25 dB


def describe_point(point: MeasuredPoint) -> str:
    """One line, for when the point is finished."""
    line = (
        f"{_step(point)}: Es/N0 {number(point.esn0_db, '.2f', ' dB')}, "
        f"{point.frame_errors} of {point.frames} frames lost, {with_prefix(point.goodput_bps, 'bit/s')}"
    )
    return "; ".join([line, *_flags(point)])


def describe_measurement(measurement: Curves) -> list[str]:
    """A table with a row for each point, as lines."""
    table = tabulate_measurement(measurement)
    width = max([8, *(len(row[0]) for row in table.rows)])
    form = f"{{:<{width}}}{{:>10}}{{:>10}}{{:>8}}{{:>8}}{{:>9}}{{:>9}}{{:>13}}  {{}}"
    return [*(form.format(*row).rstrip() for row in (table.headings, *table.rows)), *table.notes]


def tabulate_measurement(measurement: Curves) -> Table:
    """A row for each point, with notes on whatever makes the figures doubtful."""
    points, steps_ebn0 = measurement.points, measurement.settings["stepped"] == "ebn0_db"
    headings = ("scheme", "Eb/N0" if steps_ebn0 else "gain", "Es/N0", "frames", "errors", "FER", "BER", "goodput", "")
    rows = [
        (
            _step(point).curve,
            number(point.ebn0_db, ".2f", " dB") if steps_ebn0 else f"{point.tx_gain_offset_db:+.2f} dB",
            *(number(point.esn0_db, ".2f", " dB"), str(point.frames), str(point.frame_errors)),
            *(rate(point.frame_errors, point.frames), rate(point.bit_errors, point.bits)),
            *(with_prefix(point.goodput_bps, "bit/s"), ", ".join(_flags(point))),
        )
        for point in points
    ]
    lines = []
    if any(point.clipped for point in points):
        lines.append("Where a receiver clipped, Es/N0 reads low and frames may fail: lower its rx_gain_db.")
    if any(point.late_events for point in points):
        lines.append("Where a point is LATE, this computer lost frames that the channel may not have: see pnc doctor.")
    if any(point.too_short for point in points):
        lines.append("Where a point is too short, the channel changed too few times for its intervals: raise --frames.")
    lines += describe_makers(map(vars, points))
    if not steps_ebn0:
        lines += _describe_tracking(points)
    if measurement.medium in ("simulated", "emulated"):
        lines.append(f"These radios were {measurement.medium}.")
    if measurement.shared_radio:
        lines.append(f"{measurement.shared_radio}.")
    return Table("The live link, end to end", headings, rows, lines)


def _step(point: MeasuredPoint) -> Step:
    return Step(point.scheme, point.tx_gain_offset_db, point.ebn0_db, point.code)


def _describe_tracking(points: list[MeasuredPoint]) -> list[str]:
    """A line if Es/N0 has strayed from the gain since the lowest point that aligned."""
    levels = sorted((p.tx_gain_offset_db, p.esn0_db) for p in points if p.aligned and p.esn0_db is not None)
    for to_db, last_db in levels[1:]:
        from_db, first_db = levels[0]
        if abs((last_db - first_db) - (to_db - from_db)) > _ASTRAY_DB:
            return [
                f"From gain {from_db:+g} to {to_db:+g} dB, Es/N0 moved by {last_db - first_db:.1f} dB: a transmitter "
                "or the relay is at its limit, or the channel changed."
            ]
    return []


def _flags(point: MeasuredPoint) -> list[str]:
    commonest = max(point.code_shares, key=point.code_shares.__getitem__, default="")
    flags = {
        f"adapted, most often to {commonest.rpartition('-')[2]}": commonest and point.aligned,
        f"{point.repeats} repeats": point.repeats,
        "never aligned": not point.aligned,
        "link lost": point.aligned and point.problem,
        "clipped": point.clipped,
        f"too short: worth {point.independent_slots or 0:.0f} independent slots": point.too_short,
        f"LATE: {point.late_frames} late frames": point.late_events,
        f"{point.gaps} stream breaks": point.gaps,
    }
    return [flag for flag, raised in flags.items() if raised]
