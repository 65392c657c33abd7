"""What a run achieved, as JSON and as text."""

from typing import Any

from nodes.protocol.link import Link
from nodes.settings import Settings, TerminalName
from nodes.telemetry.status import ErrorCounts, Packets
from testbed.launch.launcher import RunOutcome
from testbed.launch.progress import Progress, code_shares
from testbed.monitor.receiver_text import describe_troubles, describe_use
from testbed.text import bit_error_rate, number, rate, ratio, with_prefix

_RECEIVERS = (("relay", "relay"), ("b_to_a", "A"), ("a_to_b", "B"))  # each row of a summary, and who counted it


def summarise_run(outcome: RunOutcome, settings: Settings, link: Link) -> dict[str, Any]:
    """What `pnc run --json` prints; docs/commands.md has the keys."""
    progress = outcome.progress
    relay = progress.statuses["relay"]
    levels_db = outcome.ebn0_db or (settings.air.ebn0_db,)
    air_seconds = progress.tick * link.slot_seconds
    return {
        "slots": progress.tick,
        "air_seconds": air_seconds,
        "wall_seconds": outcome.wall_seconds,
        "ebn0_db": levels_db[-1] if settings.has_air else None,
        "ebn0_range_db": [min(levels_db), max(levels_db)] if len(levels_db) > 1 else None,
        "esn0_db": link.esn0_db + levels_db[-1] - settings.air.ebn0_db if settings.has_air else None,
        "seed": settings.air.seed,
        "csi": settings.receiver.csi,
        "overhead": link.overhead,
        "mode": _mode(progress, link),
        "relay": {
            **_counts(relay.received),
            "repeats": relay.repeats_sent,
            "missed_limits": relay.missed_limits,
            "gaps": relay.gaps,
            "late_bursts": relay.late_bursts,
            "receiver": progress.receivers["relay"].summary(),
        },
        "a_to_b": _direction(progress, "a", "b", link),
        "b_to_a": _direction(progress, "b", "a", link),
        "shared_radio": settings.sharing_note,
        "failure": outcome.failure,
    }


def _mode(progress: Progress, link: Link) -> dict[str, Any] | None:
    if (mode := progress.statuses["relay"].mode) is None:
        return None
    return mode.model_dump() | {"shares": code_shares(progress.code_slots, link)}


def _counts(counts: ErrorCounts) -> dict[str, Any]:
    fields = counts.model_dump(exclude={"iterations"})
    return {**fields, "mean_iterations": ratio(counts.iterations, counts.frames)}


def _direction(progress: Progress, sender: TerminalName, receiver: TerminalName, link: Link) -> dict[str, Any]:
    status, delivery = progress.statuses[receiver], progress.delivery(sender)
    return {
        **_counts(status.received),
        "frames": delivery.frames,
        "frame_errors": delivery.lost,
        "frames_missing": delivery.missing,
        "frames_in_flight": delivery.in_flight,
        "bits": delivery.bits,
        "bit_errors": delivery.bit_errors,
        "repeats": progress.statuses[sender].repeats_sent,
        "goodput_bps": delivery.goodput_bps(link.slot_seconds),
        "whole_run_bps": ratio(8 * delivery.delivered_bytes, progress.tick * link.slot_seconds) or 0.0,
        "gaps": status.gaps,
        "late_bursts": status.late_bursts,
        "receiver": progress.receivers[receiver].summary(),
        "files": [transfer.model_dump() for transfer in status.receiving],
        "packets": _packets(progress.statuses[sender].packets, status.packets),
    }


def _packets(out: Packets | None, into: Packets | None) -> dict[str, int] | None:
    if out is None:
        return None
    into = into or Packets()
    at_sender, at_receiver = {"sent", "overflowed", "unconfirmed"}, {"received", "dropped"}
    return out.model_dump(include=at_sender) | into.model_dump(include=at_receiver)


def describe_run(summary: dict[str, Any]) -> list[str]:
    """The lines that end `pnc run`, from `summarise_run`'s result."""
    level = "" if summary["ebn0_db"] is None else f" at Eb/N0 {summary['ebn0_db']:g} dB"
    if span_db := summary["ebn0_range_db"]:
        level = f" at Eb/N0 between {span_db[0]:g} and {span_db[1]:g} dB, ending at {summary['ebn0_db']:g}"
    if summary.get("mode") and summary["esn0_db"] is not None:  # Eb/N0 is only that of the code that names the family
        level += f" (Es/N0 {summary['esn0_db']:.1f} dB)"
    lines = [
        f"{summary['slots']} slots{level}: {summary['air_seconds']:.1f} s of air "
        f"in {summary['wall_seconds']:.1f} s, {summary['overhead']:.1%} of it overhead",
        f"{'':<8}{'frames':>7}{'errors':>8}  {'BER':<21}{'raw BER':<9}{'iterations':>10}{'goodput':>14}",
    ]
    carried = []
    for key, title in (("relay", "relay"), ("a_to_b", "A to B"), ("b_to_a", "B to A")):
        row = summary[key]
        goodput = with_prefix(row["goodput_bps"], "bit/s") if "goodput_bps" in row else ""
        lines.append(
            f"{title:<8}{row['frames']:>7}{row['frame_errors']:>8}  "
            f"{bit_error_rate(row['bit_errors'], row['bits'], row['raw_bits']):<21}"
            f"{rate(row['raw_bit_errors'], row['raw_bits']):<9}"
            f"{number(row['mean_iterations'], '.1f'):>10}{goodput:>14}".rstrip()
        )
        for file in row.get("files", []):
            state = "unfinished" if file["state"] == "moving" else file["state"]
            carried.append(f"{title}: {file['name']} {state}, {file['done_bytes']} of {file['size_bytes']} bytes")
        if packets := row.get("packets"):
            carried.append(f"{title}: packets " + ", ".join(f"{count} {what}" for what, count in packets.items()))
    if summary["relay"]["raw_bits"] and not summary["relay"]["bits"]:
        lines.append("BER needs test frames. The raw BER is that of the frames that were decoded.")
    if missing := sum(summary[way]["frames_missing"] for way in ("a_to_b", "b_to_a") if summary[way]["bits"]):
        lines.append(f"{missing} lost frame(s) never reached the far terminal's decoder, and count as half wrong.")
    if summary["shared_radio"]:
        lines.append(f"{summary['shared_radio']}.")
    if missed := summary["relay"]["missed_limits"]:
        lines.append(f"In {missed} slots a payload broke the timing or frequency condition.")
    for key, title in _RECEIVERS:
        if (row := summary[key])["late_frames"] or row["late_bursts"]:
            lines.append(
                f"For lack of time, {title} gave up {row['late_frames']} frames and {row['late_bursts']} bursts; "
                "see `pnc doctor`."
            )
    return lines + _describe_adaptation(summary) + _describe_receivers(summary) + carried


def _describe_adaptation(summary: dict[str, Any]) -> list[str]:
    lines = []
    if mode := summary.get("mode"):
        shares = ", ".join(f"{code.rpartition('-')[2]} {share:.0%}" for code, share in mode["shares"].items())
        lines += [f"The code ended as {mode['code']}, after {mode['changes']} change(s). Slots at each rate: {shares}."]
    relay, from_a, from_b = (summary[key] for key in ("relay", "a_to_b", "b_to_a"))
    if any(row.get("repeats") for row in (relay, from_a, from_b)):
        lines += [
            f"Repeats sent: {from_a['repeats']} by A, {from_b['repeats']} by B, {relay['repeats']} by the relay.",
            f"Frames decoded by combining: {from_b['combined']} at A, {from_a['combined']} at B, "
            f"{relay['combined']} at the relay.",
        ]
    return lines


def _describe_receivers(summary: dict[str, Any]) -> list[str]:
    lines = []
    for key, title in _RECEIVERS:
        if receiver := summary[key].get("receiver"):
            lines.append(f"{title:<8}{describe_use(receiver)}")
            lines += [f"{'':<8}{line}" for line in describe_troubles(receiver)]
    return lines and [f"What the receivers used and found, with --csi {summary['csi']}:", *lines]
