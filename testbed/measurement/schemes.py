"""The curves that a measurement can have. A new one is one entry here."""

from dataclasses import dataclass
from typing import Any, Literal

ADAPTIVE = "adaptive"


@dataclass(frozen=True)
class Scheme:
    """A way to run the link."""

    label: str
    values: dict[str, Any]  # the config keys that select it
    uplink: Literal["overlapped", "separate"] | None  # what its ideal receiver hears; None if it has no ideal curve


SCHEMES = {
    "dnc": Scheme("DNC", {"link.scheme": "dnc"}, "overlapped"),
    "lnc": Scheme("LNC", {"link.scheme": "lnc"}, "separate"),
    "routing": Scheme("Routing", {"link.scheme": "routing"}, "separate"),
    ADAPTIVE: Scheme("DNC", {"link.scheme": "dnc", "link.adapt": True}, None),
}
