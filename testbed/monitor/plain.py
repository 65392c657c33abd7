"""The model as plain lines, for logs and pipes."""

from nodes.telemetry.status import AirStatus, Hearing, Mode, NodeStatus, Transfer
from testbed.monitor.model import Event, MonitorModel
from testbed.monitor.receiver_text import describe_report
from testbed.text import bit_error_rate, number, printable, rate, rate_with_counts, ratio, with_prefix


def event_line(event: Event) -> str:
    """An event, with its time and source."""
    return _line(event.air_seconds, event.source, event.text)


def status_line(model: MonitorModel, name: str, silent: bool = False) -> str:
    """That process's latest status in one line."""
    if silent or name not in model.reports:
        text = "silent" if silent else "no status yet"
    elif isinstance(status := model.reports[name].status, AirStatus):
        text = air_text(status)
    else:
        text = _node_text(status, model)
    return _line(model.air_seconds(name), name, text)


def air_text(status: AirStatus) -> str:
    """The simulated air's level, and any trouble that it has."""
    parts = [f"Eb/N0 {status.ebn0_db:g} dB"]
    if status.speed is not None:
        parts.append(f"only {status.speed:.2f} of real time")
    if status.waiting_for:
        parts.append(f"waiting for {', '.join(status.waiting_for)}")
    if status.dropped_messages:
        parts.append(f"{status.dropped_messages} messages dropped")
    return "; ".join(parts)


def mode_text(mode: Mode) -> str:
    """An adaptive link's code, with why and how often it changed."""
    return f"{mode.code}{f': {mode.reason}' if mode.reason else ''} ({mode.changes} change{'s' * (mode.changes != 1)})"


def transfer_text(transfer: Transfer) -> str:
    """How far a file has come, or how it ended."""
    if transfer.state == "moving" and not transfer.size_bytes:
        return "queued"
    if transfer.state == "moving":
        share = transfer.done_bytes / transfer.size_bytes
        return f"{share:.0%} of {with_prefix(transfer.size_bytes, 'B')}"
    return f"failed: {transfer.reason}" if transfer.state == "failed" else "complete"


def _line(air_seconds: float, source: str, text: str) -> str:
    return printable(f"{air_seconds:7.1f} s  {source:<5}  {text}")


def _node_text(status: NodeStatus, model: MonitorModel) -> str:
    counts, history, (errors, heard_only) = status.received, model.receivers[status.node], model.errors(status)
    parts: list[str] = ["waiting for samples" if status.stalled else status.state]
    parts += [_reception_text(name, heard) for name, heard in status.hears.items()]
    if status.mode:
        parts.append(f"code {mode_text(status.mode)}")
    if counts.frames or errors.frames:
        parts.append(
            f"raw BER {rate(counts.raw_bit_errors, counts.raw_bits)}, "
            f"{'of the frames heard, ' * heard_only}"
            f"BER {bit_error_rate(errors.bit_errors, errors.bits, errors.frames)}, "
            f"FER {rate_with_counts(errors.frame_errors, errors.frames)}, "
            f"{number(ratio(counts.iterations, counts.frames), '.1f')} iterations"
        )
    if counts.late_frames or status.late_bursts:
        parts.append(f"{counts.late_frames} late frames, {status.late_bursts} late bursts")
    if status.receiver:
        parts += describe_report(status.receiver)
    if fallbacks := history.fallbacks.most_common(1):  # which may all have come between two lines
        parts.append(f"{history.fallbacks.total()} of {history.payloads} payloads fell back ({fallbacks[0][0]})")
    if status.frames_sent:
        parts.append(f"{status.frames_sent} frames sent")
    if status.repeats_sent or counts.combined:
        parts.append(f"{status.repeats_sent} repeats sent, {counts.combined} frames combined")
    if status.packets:
        parts.append(f"{status.packets.sent} packets sent, {status.packets.received} received")
    if recent_bps := model.recent_bps(status.node):
        parts.append(f"lately {with_prefix(recent_bps, 'bit/s')}")
    for verb, transfers in (("sending", status.sending), ("receiving", status.receiving)):
        parts += [f"{verb} {transfer.name} {transfer_text(transfer)}" for transfer in transfers]
    parts.append(f"load {status.load:.0%}")
    return "; ".join(parts)


def _reception_text(name: str, heard: Hearing) -> str:
    if heard.state == "absent":
        return f"{name} absent"
    return (
        f"{name} {heard.state} {number(heard.esn0_db, '.1f', ' dB')} "
        f"{number(heard.timing_symbols, '+.3f', ' symbol')} {number(heard.frequency_tones, '+.3f', ' tone')}"
        f"{' before correction' if name == 'relay' else ''}"
    )
