"""FER, BER and goodput against the Es/N0 that the relay measured."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from nodes.provenance import describe_makers
from testbed.errors import CommandError
from testbed.measurement.plan import MeasurementInputError, short_code_name
from testbed.measurement.records import Curves, IdealPoint, MeasuredPoint, Quantity
from testbed.measurement.schemes import SCHEMES
from testbed.study.plots import shown_axes

_LABELS: dict[Quantity, str] = {
    "fer": "Frame error rate, end to end",
    "ber": "Bit error rate, end to end",
    "goodput": "Goodput each way (kbit/s)",
}
_MEDIA = {
    "simulated": "Simulated air, no real radio",
    "emulated": "Emulated radios, no real hardware",
    "external": "Through a GNU Radio flowgraph",
    "real": "Measured on radios",
}
_MARKERS = "osDP"
_IDEAL: dict[str, Any] = {"ls": "--", "lw": 1}
_ADAPTIVE: dict[str, Any] = {"lw": 2.5, "zorder": 2.5}  # over the fixed modes
_BOUND: dict[str, Any] = {"ls": "", "marker": "v", "mfc": "none", "ms": 5}
_CLIPPED: dict[str, Any] = {"ls": "", "marker": "x", "color": "red", "ms": 10}
_LATE: dict[str, Any] = {"ls": "", "marker": "o", "mfc": "none", "color": "red", "ms": 12}
_SHORT: dict[str, Any] = {"ls": "", "marker": "s", "mfc": "none", "color": "black", "ms": 10}
_BROKEN: dict[str, Any] = {"ls": "", "marker": "+", "color": "black", "ms": 10}


def plot_quantity(measurement: Curves, axes: Axes | None, quantity: Quantity) -> Axes:
    """One plot, with its title and legend."""
    if quantity not in _LABELS:
        raise MeasurementInputError(f"quantity must be one of {', '.join(_LABELS)}, not {quantity!r}")
    axes = shown_axes(axes)
    _draw(measurement, axes, quantity)
    axes.set_title(_title(measurement), fontsize=9)
    axes.legend(handles=_legend(measurement, quantity != "goodput"), fontsize=8)
    return axes


def save_plots(measurement: Curves, path: Path) -> None:
    """All three, side by side."""
    figure = Figure(figsize=(12, 4.5), layout="constrained")
    for axes, quantity in zip(figure.subplots(1, len(_LABELS), sharex=True), _LABELS, strict=True):
        _draw(measurement, axes, quantity)
    figure.suptitle(_title(measurement), fontsize=11)
    ncols = 4 if any(point.code for point in measurement.points) else 7  # such labels are longer
    figure.legend(
        handles=_legend(measurement, True), loc="outside lower center", ncols=ncols, fontsize=9, frameon=False
    )
    try:
        figure.savefig(path, dpi=100)
    except OSError as error:
        raise CommandError(f"cannot write {path}: {error.strerror}") from error


def _draw(measurement: Curves, axes: Axes, quantity: Quantity) -> None:
    axes.set(xlabel="Es/N0 measured at the relay (dB)", ylabel=_LABELS[quantity])
    axes.grid(alpha=0.3)
    for curve, style in _styles(measurement).items():
        heard = [p for p in measurement.points if (p.scheme, p.code) == curve and p.esn0_db is not None]
        _draw_points(axes, sorted(heard, key=lambda point: point.esn0_db or 0.0), quantity, style)
        ideal = [(p.esn0_db, _value(p, quantity)) for p in measurement.ideal if (p.scheme, p.code) == curve]
        if ideal := [(level_db, value) for level_db, value in ideal if value or quantity == "goodput"]:
            axes.plot(*zip(*ideal, strict=True), color=style["color"], **_IDEAL)
    if quantity == "goodput":
        axes.set_ylim(bottom=0)
    else:
        if not axes.has_data():
            axes.set_ylim(1e-3, 1)
        axes.set_yscale("log")
        axes.set_ylim(min(axes.get_ylim()[0], 8e-3), 1.3)


def _draw_points(axes: Axes, points: Sequence[MeasuredPoint], quantity: Quantity, style: dict[str, Any]) -> None:
    line, falling = [], False
    # Schemes often share a level and a bound, so their triangles nest.
    bound: dict[str, Any] = _BOUND | {"color": style["color"], "ms": 4 + 3 * (int(style["color"][1:]) % 4)}
    for point in points:
        level_db, value, (low, high) = point.esn0_db or 0.0, _value(point, quantity), _interval(point, quantity)
        if shown := bool(value) or quantity == "goodput":
            line.append((level_db, value))
            axes.plot([level_db] * 2, [low, high], color=style["color"], lw=1, alpha=0.6)
        else:  # a logarithmic axis has no zero, so the interval's upper end stands for the point
            value = high
            axes.plot(level_db, high, **bound)
            if falling and high < line[-1][1]:
                axes.plot(*zip(line[-1], (level_db, high), strict=True), color=style["color"], alpha=0.3)
        falling = shown
        if point.clipped:
            axes.plot(level_db, value, **_CLIPPED)
        if point.late_events:
            axes.plot(level_db, value, **_LATE)
        if point.too_short:
            axes.plot(level_db, value, **_SHORT)
        if point.gaps:
            axes.plot(level_db, value, **_BROKEN, zorder=3)
    if line:
        axes.plot(*zip(*line, strict=True), **style)


def _value(point: MeasuredPoint | IdealPoint, quantity: Quantity) -> float:
    return {"fer": point.fer, "ber": point.ber, "goodput": point.goodput_bps / 1e3}[quantity]


def _interval(point: MeasuredPoint, quantity: Quantity) -> tuple[float, float]:
    goodput = point.goodput_low_bps / 1e3, point.goodput_high_bps / 1e3
    return {"fer": (point.fer_low, point.fer_high), "ber": (point.ber_low, point.ber_high), "goodput": goodput}[
        quantity
    ]


def _styles(measurement: Curves) -> dict[tuple[str, str | None], dict[str, Any]]:
    """By scheme and code. A scheme looks the same in every plot, and each added code takes a colour that is free."""
    curves = {(point.scheme, point.code): point.adapt for point in measurement.points}
    taken = {list(SCHEMES).index(scheme) for scheme, code in curves if code is None}
    free, styles = (index for index in itertools.count() if index not in taken), {}
    for (scheme, code), adapt in curves.items():
        index, label = list(SCHEMES).index(scheme), SCHEMES[scheme].label
        if any(curves.values()) or any(other for _, other in curves):
            label += ", adaptive" if adapt else f", {short_code_name(code or measurement.settings['link.code'])}"
        style = {"color": f"C{next(free) if code else index}", "marker": _MARKERS[index % len(_MARKERS)], "ms": 4}
        styles[scheme, code] = style | {"label": label} | (_ADAPTIVE if adapt else {})
    return styles


def _legend(measurement: Curves, logarithmic: bool) -> list[Line2D]:
    points, styles = measurement.points, list(_styles(measurement).values())
    if measurement.ideal:
        styles.append(_IDEAL | {"color": "grey", "label": f"ideal uplink: {measurement.ideal_receiver}"})
    if logarithmic and any(not point.bit_errors for point in points):
        styles.append(_BOUND | {"color": "grey", "label": "no errors: below this"})
    if any(point.clipped for point in points):
        styles.append(_CLIPPED | {"label": "clipped"})
    if any(point.late_events for point in points):
        styles.append(_LATE | {"label": "late frames: the computer was too slow"})
    if any(point.too_short for point in points):
        styles.append(_SHORT | {"label": "too short for its channel"})
    if describe_makers(map(vars, points)):
        styles.append({"ls": "", "label": "from different versions of the testbed"})
    if any(point.gaps for point in points):
        styles.append(_BROKEN | {"label": "a radio's stream broke"})
    if unheard := sum(point.esn0_db is None for point in points):
        styles.append({"ls": "", "label": f"not shown: {unheard} with no terminal heard"})
    return [Line2D([], [], **style) for style in styles]


def _title(measurement: Curves) -> str:
    settings = measurement.settings
    points, code = measurement.points, short_code_name(settings["link.code"])
    if any(point.adapt or point.code for point in points):  # the legend names each curve's
        code = f"adapting within {code.rpartition('-')[0]}" if any(point.adapt for point in points) else "fixed codes"
    radios = ", ".join(dict.fromkeys(device["radio"] for device in measurement.devices.values()))
    shared = f"{measurement.shared_radio}\n" if measurement.shared_radio else ""
    return (
        f"{_MEDIA[measurement.medium]} ({radios})\n{shared}{settings['link.order']}-FSK, {code}, "
        f"CSI {settings['receiver.csi']}, {settings['frames']} frames each way, 95% intervals"
    )
