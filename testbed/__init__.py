"""A testbed for physical-layer network coding: the `pnc` command, and the same jobs as Python functions.

    import testbed
    sweep = testbed.ber(ebn0=[6.3, 6.5], frames=200, receiver="exact", seed=5)
    sweep.plot()

See docs/python.md. Each name is imported when it is first used, so that `pnc --help` does not wait for numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from testbed.api.ber import BerPoint, BerResult, ber
    from testbed.api.measure import measure
    from testbed.api.rate import RateResult, rate
    from testbed.api.replay import ReplayedFrame, ReplayResult, replay
    from testbed.api.run import DirectionCounts, RelayCounts, RunResult, run
    from testbed.errors import ArgumentError, JobFailed
    from testbed.measurement.records import IdealPoint, MeasuredPoint
    from testbed.measurement.result import Measurement

__all__ = [
    "ArgumentError",
    "BerPoint",
    "BerResult",
    "DirectionCounts",
    "IdealPoint",
    "JobFailed",
    "MeasuredPoint",
    "Measurement",
    "RateResult",
    "RelayCounts",
    "ReplayResult",
    "ReplayedFrame",
    "RunResult",
    "ber",
    "measure",
    "rate",
    "replay",
    "run",
]

_HOMES = {
    "api.ber": ("BerPoint", "BerResult", "ber"),
    "api.measure": ("measure",),
    "api.rate": ("RateResult", "rate"),
    "api.replay": ("ReplayedFrame", "ReplayResult", "replay"),
    "api.run": ("DirectionCounts", "RelayCounts", "RunResult", "run"),
    "errors": ("ArgumentError", "JobFailed"),
    "measurement": ("IdealPoint", "MeasuredPoint", "Measurement"),
}

if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
