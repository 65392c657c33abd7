"""One line of `pnc doctor`."""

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
