"""The model as one screen. It fits 80×24, and colour only repeats what the words say."""

from collections.abc import Callable

from rich.console import Group, RenderableType
from rich.rule import Rule
from rich.table import Table
from rich.text import Text

from dsp.sync.limits import FREQUENCY_LIMIT_TONES, TIMING_LIMIT_SYMBOLS
from nodes.settings import NodeName
from nodes.status import NodeStatus, Reception
from testbed.monitor.model import Model
from testbed.monitor.plain import air_text, event_line, transfer_text
from testbed.text import number, printable, rate_with_counts, ratio, with_prefix

_NODES: dict[NodeName, str] = {"a": "Terminal A", "relay": "Relay", "b": "Terminal B"}
_PATHS: tuple[tuple[str, NodeName, NodeName], ...] = (
    ("A > relay", "a", "relay"),
    ("B > relay", "b", "relay"),
    ("relay > A", "relay", "a"),
    ("relay > B", "relay", "b"),
)
_STATE_STYLES = {"searching": "yellow", "ranging": "yellow", "absent": "red", "silent": "bold red"}
_FILE_STYLES = {"moving": "", "complete": "green", "failed": "red"}
_ROWS: dict[str, Callable[[NodeStatus], str]] = {
    "Raw BER": lambda s: rate_with_counts(s.received.raw_bit_errors, s.received.raw_bits),
    "Decoded BER": lambda s: rate_with_counts(s.received.bit_errors, s.received.bits),
    "FER": lambda s: rate_with_counts(s.received.frame_errors, s.received.frames),
    "Iterations": lambda s: number(ratio(s.received.iterations, s.received.frames), ".1f"),
}
_MIN_EVENT_LINES = 3


def render(model: Model, width: int, height: int, now_s: float) -> RenderableType:
    nodes, paths = _nodes(model, now_s), _paths(model, width)
    parts: list[RenderableType] = [*_header(model, now_s), _rule(""), nodes, _rule(""), paths]
    spare = height - 5 - nodes.row_count - paths.row_count  # less the header and three rules
    files = _files(model, width, spare - 1 - _MIN_EVENT_LINES)
    if files.row_count:
        parts += [_rule("Files"), files]
        spare -= 1 + files.row_count
    events = list(model.events)[-spare:] if spare > 0 else []
    return Group(*parts, _rule("Events"), *(_text(event_line(event)) for event in events))


def gauge(value: float | None, limit: float, width: int) -> str:
    """A mark on a scale of ±2 limits, with the allowed band in brackets. `width` is 4n + 1.

    >>> gauge(0.05, 0.1, 17), gauge(-0.7, 0.1, 17)
    ('....[---|-o-]....', '<...[---|---]....')
    """
    quarter = width // 4
    cells = list(f"{'.' * quarter}[{'-' * (quarter - 1)}|{'-' * (quarter - 1)}]{'.' * quarter}")
    if value is not None and abs(value) > 2 * limit:
        cells[0 if value < 0 else -1] = "<" if value < 0 else ">"
    elif value is not None:
        cells[2 * quarter + round(value / limit * quarter)] = "o"
    return "".join(cells)


def _text(text: str, style: str = "") -> Text:
    """Everything on the screen passes through here, so no outside text is read as markup or escapes."""
    return Text(printable(text), style=style, no_wrap=True, overflow="ellipsis")


def _rule(title: str) -> Rule:
    return Rule(title, style="dim", align="left")


def _state(state: str) -> Text:
    return _text(state, _STATE_STYLES.get(state, "green"))


def _header(model: Model, now_s: float) -> list[Text]:
    parts = [f"{max(map(model.air_seconds, model.reports), default=0):.1f} s of air"]
    if model.air:
        parts.append("the air is silent" if model.is_silent("air", now_s) else air_text(model.air))
    if model.bad_messages:
        parts.append(f"{model.bad_messages} bad messages")
    title = model.link or "waiting for a testbed to report"
    return [_text(f"pnc  {title}", "bold"), _text(f"     {'; '.join(parts)}; Ctrl-C ends")]


def _nodes(model: Model, now_s: float) -> Table:
    table = Table.grid(padding=(0, 1), expand=True)
    table.add_column(width=12)
    for _ in _NODES:
        table.add_column(ratio=1)
    statuses = [model.node(name) for name in _NODES]

    def add(title: str, cell: Callable[[NodeStatus], str | Text]) -> None:
        cells = [cell(status) if status else "-" for status in statuses]
        table.add_row(_text(title), *(_text(c) if isinstance(c, str) else c for c in cells))

    def state(status: NodeStatus) -> Text:
        text = _state("silent" if model.is_silent(status.node, now_s) else status.state)
        return text if status.oscillator_ppm is None else text.append(f" {status.oscillator_ppm:+.2f} ppm")

    def goodput(status: NodeStatus) -> str:
        goodput_bps = model.goodput_bps(status.node)
        return "-" if goodput_bps is None else with_prefix(goodput_bps, "bit/s")

    table.add_row("", *(_text(title, "bold") for title in _NODES.values()))
    add("State", state)
    for title, cell in _ROWS.items():
        add(title, cell)
    add("Goodput in", goodput)
    add("Load", _load)
    return table


def _load(status: NodeStatus) -> Text:
    faults = {"gaps": status.gaps, "late": status.late_bursts, "off limits": status.missed_limits}
    parts = [f"{status.load:.0%}", *(f"{count} {name}" for name, count in faults.items() if count)]
    return _text(", ".join(parts), "yellow" if status.load > 1 or len(parts) > 1 else "")


def _paths(model: Model, width: int) -> Table:
    gauge_width = max(5, min(41, (width - 46) // 2) // 4 * 4 + 1)
    table = Table.grid(padding=(0, 1))
    table.add_column(width=12)
    table.add_column(width=7)
    table.add_column(width=8, justify="right")
    titles = (f"Timing, ±{TIMING_LIMIT_SYMBOLS:g} symbol", f"Frequency, ±{FREQUENCY_LIMIT_TONES:g} tone")
    table.add_row(*(_text(title, "bold") for title in ("Signal", "Lock", "Es/N0", *titles)))
    for title, sender, receiver in _PATHS:
        status = model.node(receiver)
        heard = (status.hears.get(sender) if status else None) or Reception()
        # A terminal corrects for what it measures, so only the relay has limits to hold it to.
        gauges = gauge_width if receiver == "relay" else 0
        table.add_row(
            _text(title),
            _state(heard.state),
            _text(number(heard.esn0_db, ".1f", " dB")),
            _offset(heard.timing_symbols, TIMING_LIMIT_SYMBOLS, gauges),
            _offset(heard.frequency_tones, FREQUENCY_LIMIT_TONES, gauges),
        )
    return table


def _offset(value: float | None, limit: float, width: int) -> Text:
    style = "dim" if value is None else "green" if abs(value) <= limit else "red"
    digits = number(value, "+.3f" if abs(value or 0) < 10 else "+.0f")
    return _text(f"{digits:>6} {gauge(value, limit, width)}", style) if width else _text(f"{digits:>6}")


def _files(model: Model, width: int, max_rows: int) -> Table:
    """The sender's view of each file, and the receiver's where that is all there is or it has failed."""
    rows = []
    for title, sender, receiver in (("A > B", "a", "b"), ("B > A", "b", "a")):
        out, into = model.node(sender), model.node(receiver)
        arriving = into.receiving if into else []
        shown = [*out.sending, *(t for t in arriving if t.state == "failed")] if out else arriving
        rows += [(title, transfer) for transfer in shown]
    rows.sort(key=lambda row: (row[1].state == "complete", row[1].state == "moving" and not row[1].done_bytes))
    table = Table.grid(padding=(0, 1), expand=True)
    table.add_column(width=12)
    table.add_column(ratio=1)
    table.add_column(ratio=2)
    cells = width // 4
    for title, transfer in rows[: max(0, max_rows)]:
        share = 1.0 if transfer.state == "complete" else ratio(transfer.done_bytes, transfer.size_bytes) or 0.0
        bar = f"[{'#' * int(cells * min(max(share, 0), 1)):.<{cells}}] " if transfer.state != "failed" else ""
        progress = _text(bar + transfer_text(transfer), _FILE_STYLES[transfer.state])
        table.add_row(_text(title), _text(transfer.name), progress)
    return table
