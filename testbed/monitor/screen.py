"""The model as one screen. It fits 80×24, shows more as it grows, and colour only repeats what the words say."""

import textwrap
from collections.abc import Callable

from rich.text import Text

from dsp.sync.limits import FREQUENCY_LIMIT_TONES, TIMING_LIMIT_SYMBOLS
from nodes.settings import TERMINALS, NodeName
from nodes.telemetry.status import Hearing, NodeStatus
from testbed.monitor.model import MonitorModel
from testbed.monitor.plain import air_text, event_line, mode_text, transfer_text
from testbed.monitor.receiver_rows import receiver_rows
from testbed.monitor.widgets import SHADES, bar, gauge, sparkline, text
from testbed.text import bit_error_rate, number, rate_with_counts, ratio, short_count, with_prefix

_NODES: dict[NodeName, str] = {"a": "Terminal A", "relay": "Relay", "b": "Terminal B"}
_STATE_STYLES = {"searching": "yellow", "ranging": "yellow", "absent": "red", "silent": "bold red", "stalled": "red"}
_FILE_STYLES = {"moving": "", "complete": "green", "failed": "red"}
_LABEL = 13
_EVENT_INDENT = " " * 18  # past the time and the source


def render(model: MonitorModel, width: int, height: int, now_s: float, keys: bool = False) -> list[Text]:
    """At most `height` lines of at most `width` cells."""
    roomy = height >= 38
    counts, history = _counts(model, width), _history(model, width, list(_NODES) if roomy else ["relay"])
    adaptation = _adaptation(model, width)
    sections = [
        _header(model, now_s, keys) + _diagram(model, width, now_s),
        counts,
        adaptation,
        history,
        _offsets(model, width, roomy),
    ]
    sections = [section for section in sections if section]
    if receivers := [_row(*row) for row in receiver_rows(model, width - _LABEL, every_node=height >= 44)]:
        sections.append(receivers)
    events = [_wrapped(event_line(event), width) for event in list(model.events)[-height:]]
    newest = min(len(events[-1]), height // 3) if events else 0
    least_events = max(1 if receivers and not roomy else 2, newest)  # events matter most before the first payload
    spare = height - sum(map(len, sections)) - roomy * (len(sections) + 2) - 1 - least_events
    traffic = _traffic(model, width)
    traffic = traffic[: max(2, spare - 8) if roomy else 2]
    for section in (history, counts)[: min(len(adaptation), max(len(traffic) - spare, 0))]:
        del section[0]  # the rows of BER over time and of raw BER make way
        spare += 1
    sections += [_tones(model, width, spare - len(traffic)), traffic]
    lines = [line for section in sections if section for line in [*section, *[text("")] * roomy]]
    # A long event takes its room from the rows above it, until a shorter one follows.
    lines = [*lines[: height - 1 - newest], text("Events ".ljust(width, "─"), "dim")]
    room = height - len(lines)
    lines += [text(line) for event in events for line in event[: height // 3]][-room:] if room > 0 else []
    for line in lines:
        line.truncate(width, overflow="ellipsis")
    return lines[:height]


def _wrapped(line: str, width: int) -> list[str]:
    return textwrap.wrap(
        line, max(width, 2 * len(_EVENT_INDENT)), subsequent_indent=_EVENT_INDENT, break_on_hyphens=False
    )


def _row(label: str, *cells: Text | str) -> Text:
    return Text.assemble(text(label.ljust(_LABEL)), *(text(cell) if isinstance(cell, str) else cell for cell in cells))


def _fitted(cell: Text, width: int, align: str = "left") -> Text:
    cell.truncate(width, overflow="ellipsis")
    cell.align("center" if align == "center" else "left", width)
    return cell


def _heard(model: MonitorModel, sender: NodeName, receiver: NodeName) -> Hearing:
    status = model.node(receiver)
    return (status.hears.get(sender) if status else None) or Hearing()


def _header(model: MonitorModel, now_s: float, keys: bool) -> list[Text]:
    parts = [f"{max(map(model.air_seconds, model.reports), default=0):.1f} s"]
    if model.air:
        parts.append("the air is silent" if model.is_silent("air", now_s) else air_text(model.air))
    if model.bad_messages:
        parts.append(f"{model.bad_messages} bad messages")
    parts += ["keys + - [ ] change it"] * (keys and model.air is not None) + ["Ctrl-C ends"]
    return [text(f"pnc  {model.link or 'waiting for a testbed to report'}", "bold"), text(f"     {'; '.join(parts)}")]


def _diagram(model: MonitorModel, width: int, now_s: float) -> list[Text]:
    """The three nodes, with the CSI that each last used, and each path's Es/N0 on its arrow."""
    inside = 18 if width < 100 else 22
    span = max((width - 3 * (inside + 2)) // 2, 2)

    def box(name: NodeName) -> list[Text]:
        status = model.node(name)
        state = (
            "silent"
            if model.is_silent(name, now_s)
            else "-"
            if not status
            else "stalled"
            if status.stalled
            else status.state
        )
        detail = text(state, _STATE_STYLES.get(state, "green"))
        if status and status.oscillator_ppm is not None and not status.stalled:
            detail.append(f" {status.oscillator_ppm:+.1f} ppm")
        sent = (
            f"{status.frames_sent} {'A⊕B' if name == 'relay' else 'frames'} sent"
            if status and status.frames_sent
            else ""
        )
        middle = [Text.assemble("│", _fitted(cell, inside, "center"), "│") for cell in (detail, text(sent))]
        report = status.receiver if status else None
        used = f" CSI {report.csi}{' (!)' * bool(report.fallback)} " if report else ""
        bottom = text(f"└{used:─^{inside}}┘")
        if report and report.fallback:
            bottom.highlight_words([used], "yellow")
        return [text(f"┌{f' {_NODES[name]} ':─^{inside}}┐"), *middle, bottom]

    def arrow(sender: NodeName, receiver: NodeName, rightwards: bool) -> Text:
        esn0_db = _heard(model, sender, receiver).esn0_db
        if esn0_db is None:
            return text(" " * span)
        shaft = f"{f'{esn0_db:.1f} dB':─^{span - 1}}"
        return _fitted(text(shaft + "►" if rightwards else "◄" + shaft, "cyan"), span)

    def arrows(terminal: NodeName) -> list[Text]:
        up, down = arrow(terminal, "relay", terminal == "a"), arrow("relay", terminal, terminal == "b")
        return [text(" " * span), up, down, text(" " * span)]

    return [
        Text.assemble(*parts) for parts in zip(box("a"), arrows("a"), box("relay"), arrows("b"), box("b"), strict=True)
    ]


def _counts(model: MonitorModel, width: int) -> list[Text]:
    column = (width - _LABEL) // 3

    def budget(status: NodeStatus) -> Text:
        slot_s = model.reports[status.node].slot_seconds
        faults = {
            "late frames": status.received.late_frames,
            "gaps": status.gaps,
            "late bursts": status.late_bursts,
            "off limits": status.missed_limits,
        }
        noted = "".join(f", {count} {name}" for name, count in faults.items() if count)
        if not status.load:  # a replay has none, but still has its faults
            return text(noted.removeprefix(", ") or "-", "yellow" if noted else "")
        used = (
            f"{status.load:.0%}{noted}"
            if noted
            else f"{bar(status.load, 5)} {status.load:.0%} of {1e3 * slot_s:.0f} ms"
        )
        return text(used, "yellow" if status.load > 1 or noted else "")

    def decoder(status: NodeStatus) -> str:
        counts = status.received
        mean = number(ratio(counts.iterations, counts.frames), ".1f")
        if (latest := model.latest_iterations(status.node)) is None:
            return f"- (mean {mean})" if counts.frames else "-"
        return f"{latest} (mean {mean})" + f" {1e3 * status.decode_s:.0f} ms" * bool(status.decode_s)

    def recent(status: NodeStatus) -> str:
        recent_bps = model.recent_bps(status.node)
        return "-" if recent_bps is None else with_prefix(recent_bps, "bit/s")

    def rates(status: NodeStatus) -> list[str]:
        counts, heard_only = model.errors(status)
        ber = bit_error_rate(counts.bit_errors, counts.bits, counts.frames)
        fer = rate_with_counts(counts.frame_errors, counts.frames)
        return ["heard " * (heard_only and "(" in cell) + cell for cell in (ber, fer)]

    rows: dict[str, Callable[[NodeStatus], str | Text]] = {
        "Raw BER": lambda s: rate_with_counts(s.received.raw_bit_errors, s.received.raw_bits),
        "Decoded BER": lambda s: rates(s)[0],
        "FER": lambda s: rates(s)[1],
        "Iterations": decoder,
        "Slot budget": budget,
        "Recent rate": recent,
    }
    cells = ([cell(status) if (status := model.node(name)) else "-" for name in _NODES] for cell in rows.values())
    return [
        _row(label, *(_fitted(text(cell) if isinstance(cell, str) else cell, column) for cell in row))
        for label, row in zip(rows, cells, strict=True)
    ]


def _adaptation(model: MonitorModel, width: int) -> list[Text]:
    """Up to two rows, which a link at a fixed rate lacks until it repeats a frame."""
    statuses, rows = [model.node(name) for name in _NODES], []
    if model.mode or any(status and (status.repeats_sent or status.received.combined) for status in statuses):
        cells = (
            f"{short_count(s.repeats_sent)}, {short_count(s.received.combined)} combined" if s else "-"
            for s in statuses
        )
        rows.append(_row("Repeats sent", *(_fitted(text(cell), (width - _LABEL) // 3) for cell in cells)))
    if mode := model.mode:  # the header has the family
        rate = mode.model_copy(update={"code": mode.code.rpartition("-")[2]})
        rows.append(_row("Code rate", text(mode_text(rate), "cyan")))
    return rows


def _history(model: MonitorModel, width: int, names: list[NodeName]) -> list[Text]:
    """A cell for each slot, the newest on the right, and then the counts of the frames heard in those slots."""
    cells, lines = max(width - _LABEL - 27, 1), []
    for name in names:
        slots = model.recent(name, cells)
        for label, decades, pairs in (
            ("BER", 5, [(counts.bit_errors, counts.bits) for counts in slots]),
            ("FER", None, [(counts.frame_errors, counts.frames) for counts in slots]),
        ):
            errors, total = sum(pair[0] for pair in pairs), sum(pair[1] for pair in pairs)
            spark = text(
                sparkline([ratio(*pair) for pair in pairs], decades).rjust(cells), "red" if errors else "green"
            )
            lines.append(
                _row(
                    f"{label} at {name if name == 'relay' else name.upper()}",
                    spark,
                    " heard " if total else " ",
                    rate_with_counts(errors, total),
                )
            )
    return lines


def _offsets(model: MonitorModel, width: int, both_ways: bool) -> list[Text]:
    gauge_width = max(5, min(41, (width - _LABEL - 26) // 2) // 4 * 4 + 1)
    titles = (f"Timing, ±{TIMING_LIMIT_SYMBOLS:g} symbol", f"Frequency, ±{FREQUENCY_LIMIT_TONES:g} tone")
    lines = [_row("", " " * 9, *(_fitted(text(title, "bold"), gauge_width + 8) for title in titles))]
    paths: list[tuple[NodeName, NodeName]] = [(terminal, "relay") for terminal in TERMINALS]
    for sender, receiver in paths + [(b, a) for a, b in paths] * both_ways:
        heard, cells = _heard(model, sender, receiver), []
        for value, limit in (
            (heard.timing_symbols, TIMING_LIMIT_SYMBOLS),
            (heard.frequency_tones, FREQUENCY_LIMIT_TONES),
        ):
            digits = number(value, "+.3f" if abs(value or 0) < 10 else "+.0f").rjust(6)
            style = "dim" if value is None else "green" if abs(value) <= limit else "red"
            # A terminal corrects for what it measures, so only the relay has limits to hold it to.
            cell = text(f"{digits} {gauge(value, limit, gauge_width)}", style) if receiver == "relay" else text(digits)
            cells.append(_fitted(cell, gauge_width + 8))
        label = " > ".join(name if name == "relay" else name.upper() for name in (sender, receiver))
        lines.append(_row(label, text(heard.state.ljust(9), _STATE_STYLES.get(heard.state, "green")), *cells))
    return lines


def _tones(model: MonitorModel, width: int, most_rows: int) -> list[Text]:
    """The first symbols of the relay's latest payload: two tones are lit, or one where the terminals agree."""
    status = model.node("relay") or model.node("a") or model.node("b")
    rows = status.tones if status else []
    if not rows or most_rows < 2:
        return []
    merged = -(-len(rows) // most_rows)
    groups = [rows[i : i + merged] for i in range(0, len(rows), merged)][::-1]
    labels = ["Tone energy", "by symbol" if merged == 1 else f"{merged} to a row", *[""] * len(groups)]
    shades = ("".join(SHADES[min(int(max(column)), 4)] for column in zip(*group, strict=False)) for group in groups)
    return [_row(label, text(line[: width - _LABEL], "magenta")) for label, line in zip(labels, shades, strict=False)]


def _traffic(model: MonitorModel, width: int) -> list[Text]:
    """The sender's view of each file, and the receiver's where that is all there is or it has failed."""
    files, packets = [], []
    for title, sender, receiver in (("A > B", "a", "b"), ("B > A", "b", "a")):
        out, into = model.node(sender), model.node(receiver)
        arriving = into.receiving if into else []
        shown = [*out.sending, *(t for t in arriving if t.state == "failed")] if out else arriving
        files += [(title, transfer) for transfer in shown]
        if out and out.packets:
            got = into.packets.received if into and into.packets else 0
            lost = f"{out.packets.unconfirmed} unconfirmed, {out.packets.overflowed} overflowed"
            packets.append(_row(title, f"{out.packets.sent} packets sent, {got} received, {lost}"))
    files.sort(key=lambda row: (row[1].state == "complete", row[1].state == "moving" and not row[1].done_bytes))
    for title, transfer in files:
        share = 1.0 if transfer.state == "complete" else ratio(transfer.done_bytes, transfer.size_bytes) or 0.0
        progress = (bar(share, width // 4) + " ") * (transfer.state != "failed") + transfer_text(transfer)
        packets.append(
            _row(title, _fitted(text(transfer.name), width // 4), " ", text(progress, _FILE_STYLES[transfer.state]))
        )
    return packets
