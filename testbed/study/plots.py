"""Plots of error rates and achievable rates. The file's extension picks the format."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from testbed.errors import ArgumentError, CommandError
from testbed.study.point import Point
from testbed.study.rates import Efficiency

_MARKERS = "osD^vP<>X"
_SWEEP = "pnc-sweep"  # the id of each BER line that `add_sweep` draws


@dataclass(frozen=True)
class Style:
    """A curve's name in the legend, its place in matplotlib's colour cycle, and its line style."""

    label: str
    colour: int = 0
    line: str = "-"


@dataclass(frozen=True)
class BerCurve:
    """A sweep's points, with the Eb/N0 of its limit and of the paper's result if they are to be marked."""

    style: Style
    points: Sequence[Point]
    limit_db: float | None = None
    published_db: float | None = None  # where the paper reaches BER 1e-4


def shown_axes(axes: Axes | None) -> Axes:
    """The caller's axes, or those of a new pyplot figure, since a notebook shows only figures that pyplot knows."""
    if axes is None:
        from matplotlib import pyplot

        return pyplot.figure(layout="constrained").subplots()
    if not isinstance(axes, Axes):
        raise ArgumentError(f"`ax` must be matplotlib Axes, or None for a new figure, not {axes!r:.60}")
    return axes


def new_axes(title: str, x_label: str, y_label: str, axes: Axes | None = None) -> Axes:
    """Labels the axes that are given, or those of a new figure that is only to be saved."""
    axes = axes or Figure(figsize=(8, 4.6), layout="constrained").subplots()
    axes.set(title=title, xlabel=x_label, ylabel=y_label)
    axes.grid(alpha=0.3)
    return axes


def save(axes: Axes, path: Path) -> None:
    """Adds a legend beside the axes, and writes their figure. Raises CommandError."""
    figure = axes.get_figure(root=True)
    if figure is not None:
        figure.legend(loc="outside right upper", fontsize=8)
        try:
            figure.savefig(path, dpi=110)
        except OSError as error:
            raise CommandError(f"cannot write {path}: {error.strerror}") from error


def plot_ber(path: Path, title: str, curves: Sequence[BerCurve]) -> None:
    """Saves what `draw_ber` draws."""
    save(draw_ber(title, curves), path)


def draw_ber(title: str, curves: Sequence[BerCurve], axes: Axes | None = None) -> Axes:
    """BER against Eb/N0. A lone curve also gets its intervals and its FER."""
    axes = new_axes(
        title, "Eb/N0 (dB)", "Error rate of the XOR at the relay" if len(curves) == 1 else "BER at the relay", axes
    )
    axes.set_yscale("log")
    for curve in curves:
        colour, seen = f"C{curve.style.colour}", [point for point in curve.points if point.bit_errors]
        ebn0_db, marker = [point.ebn0_db for point in seen], _MARKERS[curve.style.colour % len(_MARKERS)]
        axes.plot(
            ebn0_db,
            [p.ber for p in seen],
            color=colour,
            ls=curve.style.line,
            marker=marker,
            ms=3,
            label=curve.style.label,
        )
        if curve.limit_db is not None and math.isfinite(curve.limit_db):
            axes.axvline(curve.limit_db, color=colour, ls=":", lw=1)
        if curve.published_db is not None:
            axes.plot(curve.published_db, 1e-4, "*", color=colour, ms=11, mec="black", mew=0.5)
        clean = [point for point in curve.points if not point.bit_errors]
        if len(curves) == 1:
            for point in seen:
                axes.vlines(point.ebn0_db, *point.ber_interval(), color=colour, lw=1)
            axes.plot(ebn0_db, [p.frame_errors / p.frames for p in seen], "s--", color="C1", ms=3, label="FER")
            if clean:
                bounds = [point.ber_interval()[1] for point in clean]
                axes.plot(
                    [p.ebn0_db for p in clean],
                    bounds,
                    "v",
                    color=colour,
                    mfc="none",
                    label="no errors:\nBER below this",
                )
        elif seen and (after := [point.ebn0_db for point in clean if point.ebn0_db > ebn0_db[-1]]):
            # The curve leaves the plot on its way to a point with no errors.
            axes.plot([ebn0_db[-1], after[0]], [seen[-1].ber, 1e-6], color=colour, ls=curve.style.line, alpha=0.35)
    if len(curves) > 1:
        axes.set_ylim(1e-5, 0.3)
    if any(curve.limit_db is not None for curve in curves):
        axes.plot([], [], ":", color="grey", label="limit")
    if any(curve.published_db is not None for curve in curves):
        axes.plot([], [], "*", color="grey", ms=11, mec="black", mew=0.5, label="the paper")
    return axes


def plot_rates(
    path: Path, title: str, curves: Sequence[tuple[Style, Efficiency]], published: Sequence[tuple[float, float]] = ()
) -> None:
    """Saves what `draw_rates` draws."""
    save(draw_rates(title, curves, published), path)


def draw_rates(
    title: str,
    curves: Sequence[tuple[Style, Efficiency]],
    published: Sequence[tuple[float, float]] = (),
    axes: Axes | None = None,
) -> Axes:
    """Rate against Eb/N0. `published` holds the paper's (Eb/N0, rate) points."""
    axes = new_axes(title, "Eb/N0 (dB)", "Rate (message bits per code bit)", axes)
    for style, curve in curves:
        axes.plot(curve.ebn0_db, curve.rates, color=f"C{style.colour}", ls=style.line, label=style.label)
    if published:
        axes.plot(*zip(*published, strict=True), "k*", ms=7, label="the paper")
    if not curves:
        return axes
    least_db = min((float(curve.ebn0_db.min()) for _, curve in curves if len(curve.rates)), default=0.0)
    axes.set(xlim=(math.floor(least_db - 0.5), least_db + 16), ylim=(0, None))
    return axes


def add_sweep(axes: Axes, title: str, points: Sequence[Point], label: str) -> Axes:
    """Draws a sweep's BER and FER in one colour, beside any sweeps that the axes have already."""
    earlier = sum(line.get_gid() == _SWEEP for line in axes.lines)
    colour, seen = f"C{earlier}", [point for point in points if point.bit_errors]
    # Sweeps that share the axes share only a part of their settings.
    shared = [part for part in title.split(", ") if not earlier or part in axes.get_title().split(", ")]
    new_axes("", "Eb/N0 (dB)", "Error rate at the relay", axes).set_title(", ".join(shared), fontsize=9)
    axes.set_yscale("log")
    ebn0_db = [point.ebn0_db for point in seen]
    axes.plot(ebn0_db, [p.ber for p in seen], "o-", color=colour, ms=3, label=f"{label}: BER", gid=_SWEEP)
    axes.plot(ebn0_db, [p.fer for p in seen], "s--", color=colour, ms=3, lw=1, label=f"{label}: FER")
    for point in seen:
        axes.vlines(point.ebn0_db, *point.ber_interval(), color=colour, lw=1)
    if clean := [(point.ebn0_db, point.ber_interval()[1]) for point in points if not point.bit_errors]:
        axes.plot(*zip(*clean, strict=True), "v", color=colour, mfc="none", label=f"{label}: no errors, BER below this")
    axes.legend(fontsize=8)
    return axes
