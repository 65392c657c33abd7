"""The lines of `pnc doctor`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """The result of one check, with the mend if it needs one."""

    subject: str
    check: str
    verdict: Literal["ok", "note", "fail"]
    detail: str
    mend: str = ""
    value: float | None = None
    frequency_hz: float | None = None  # of somebody else's signal, from the receiver's centre


def judge(subject: str, check: str, good: bool, detail: str, mend: str, value: float | None = None) -> Finding:
    """A pass, or a failure with its mend."""
    return Finding(subject, check, "ok" if good else "fail", detail, "" if good else mend, value)


def from_error(subject: str, check: str, message: str) -> Finding:
    """The failure for a RadioError's message, whose last clause is its mend."""
    cause, _, mend = message.rpartition("; ")
    return Finding(subject, check, "fail", cause or mend, mend if cause else "")


def failures(findings: Iterable[Finding]) -> list[Finding]:
    """Those that failed."""
    return [finding for finding in findings if finding.verdict == "fail"]


def describe(findings: Sequence[Finding]) -> list[str]:
    """The lines that `pnc doctor` prints."""
    lines, width = [], max(13, *(len(finding.check) + 1 for finding in findings))
    for finding in findings:
        verdict = "FAIL" if finding.verdict == "fail" else finding.verdict
        lines.append(f"{verdict:5}{finding.subject:10}{finding.check.replace('_', ' '):{width}}{finding.detail}")
        lines += [f"{'':{15 + width}}mend: {finding.mend}"] * bool(finding.mend)
    return lines
