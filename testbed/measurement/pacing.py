"""Gives hard frames time on radios that do not wait, so that a curve shows the channel and not the computer.

The pace is set before a point begins. Repeating a point that had late frames would keep only the runs that met no hard
frame, and so make the curve look better than it is.
"""

from collections.abc import Callable

from nodes.protocol.link import Link
from nodes.runtime.effort import time_waterfall
from nodes.runtime.process import has_deadline
from nodes.settings import NODE_NAMES
from testbed.config import schema
from testbed.launch.pace import Pace, crowding, pace_for
from testbed.remote.near import ask


def hardest_here_s(link: Link, nodes: int) -> float:
    """How long the hardest frame may take on this computer, when it runs that many nodes."""
    return time_waterfall(link).hardest_s * crowding(link, nodes)


class Pacing:
    """Times each curve's hardest frame once, and allows twice as long after each point that was late all the same."""

    def __init__(self) -> None:
        self._decode_s: dict[str, float] = {}
        self._told: Pace | None = None

    def plan(self, curve: str, link: Link, tell: Callable[[str], None]) -> tuple[Link, int]:
        """The link for that curve's next point, with a longer lead if need be, and the spacing of its frames."""
        settings = link.settings
        # How soon an adaptive link hears of a failure is part of what is measured, so it keeps its pace.
        if settings.link.adapt or not any(has_deadline(settings, name) for name in NODE_NAMES):
            return link, 1
        if curve not in self._decode_s:
            self._decode_s[curve] = max(
                ask(settings, names[0], "effort", tell, nodes=len(names)) if host else hardest_here_s(link, len(names))
                for host, names in settings.hosts().items()
            )
        pace = pace_for(link, self._decode_s[curve])
        if pace not in (self._told, Pace(1, settings.link.lead_slots)):
            self._told = pace
            spaced = f", and one slot in {pace.spacing_slots} has a frame" * (pace.spacing_slots > 1)
            tell(f"To give hard frames time, the lead is {pace.lead_slots:g} slots{spaced}")
        paced = schema.with_values(settings, {"link.lead_slots": pace.lead_slots})
        return Link.from_settings(paced), pace.spacing_slots

    def slow_down(self, curve: str) -> None:
        """That curve's last point was late."""
        if curve in self._decode_s:
            self._decode_s[curve] *= 2
