"""Words for what a receiver used and found: in one payload's report, and in a `ReceiverHistory`'s summary."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from nodes.telemetry.status import ReceiverReport

_NAMED_CARRIERS = 3


def describe_report(report: ReceiverReport) -> list[str]:
    """One payload, as the parts of a line."""
    used = f"CSI {report.csi}" + f" (fell back: {report.fallback})" * bool(report.fallback)
    parts = [used + f" in {report.attempts} attempts" * (report.attempts > 1)]
    if report.gains_db:
        parts.append(describe_gains(report.gains_db))
    return parts + findings(report)


def describe_gains(gains_db: Mapping[Any, Sequence[float]]) -> str:
    """
    >>> describe_gains({"a": [9.84, 3.0], "b": [-1.26, 12.0]})
    'Es/N0 by tone a 9.8 3.0, b -1.3 12.0 dB'
    """
    senders = (" ".join([sender, *(f"{gain:.1f}" for gain in gains)]) for sender, gains in gains_db.items())
    return f"Es/N0 by tone {', '.join(senders)} dB"


def findings(report: ReceiverReport) -> list[str]:
    """What one payload met besides noise, in few words; empty in a clean channel."""
    parts = []
    if report.carriers:
        strongest, count = max(report.carriers, key=lambda carrier: carrier.level_db), len(report.carriers)
        what = "carrier" if count == 1 else f"{count} carriers, top"
        parts.append(f"{what} {strongest.frequency_hz / 1e3:+.1f} kHz {strongest.level_db:.0f} dB")
    if report.burst_share:
        parts.append(f"bursts {_share(report.burst_share)}")
    if report.echo_db is not None:
        parts.append(f"echoes {report.echo_db:.0f} dB")
    return parts + [f"{sender}'s header lost" for sender in report.missed_headers]


def describe_use(summary: dict[str, Any]) -> str:
    """The CSI that a summary's payloads were decoded with, and their mean gains."""
    used = ", ".join(f"{csi} in {count}" for csi, count in summary["csi"].items())
    gains = f"; {describe_gains(summary['gains_db'])}" * bool(summary["gains_db"])
    return f"CSI {used} of {summary['payloads']} payloads{gains}"


def describe_troubles(summary: dict[str, Any]) -> Iterator[str]:
    """A line for each reason that a summary's receiver fell back for, and for each thing that it found."""

    def in_payloads(count: int) -> str:
        return f"in {count} of {summary['payloads']} payloads"

    for reason, count in summary["fallbacks"].items():
        yield f"fell back {in_payloads(count)}: {reason}"
    for carrier in summary["carriers"][:_NAMED_CARRIERS]:
        where = f"{carrier['frequency_hz'] / 1e3:+.1f} kHz, {carrier['level_db']:.0f} dB over the noise"
        yield f"a carrier at {where}, {in_payloads(carrier['payloads'])}"
    if more := len(summary["carriers"][_NAMED_CARRIERS:]):
        yield f"{more} more carrier(s), which --json lists"
    if summary["burst_share"]:
        yield f"bursts of interference covered {_share(summary['burst_share'])} of the symbols"
    if summary["echo_db"] is not None:
        yield f"echoes of neighbouring symbols at {summary['echo_db']:.0f} dB, {in_payloads(summary['echo_payloads'])}"
    for sender, count in summary["missed_headers"].items():
        yield f"{sender}'s header was lost {in_payloads(count)}, and the CRC identified its frame"


def _share(share: float) -> str:
    return f"{share:.1%}" if share >= 0.001 else "under 0.1%"
