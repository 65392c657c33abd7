"""The counts at one Eb/N0, when to stop adding to them, and how far they can be trusted."""

import math
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel, Field
from scipy.special import betaincinv, gammaincinv

from nodes.provenance import BETWEEN, makers, stamp

_TAIL = 0.025  # each side of a 95% interval


class Point(BaseModel):
    """The sums over frames 0 to `frames` − 1."""

    ebn0_db: float
    frames: int = Field(0, ge=0)
    frame_errors: int = Field(0, ge=0)
    bits: int = Field(0, ge=0)
    bit_errors: int = Field(0, ge=0)
    squared_bit_errors: int = Field(0, ge=0)  # each frame's count, squared
    worst_bit_errors: int = Field(0, ge=0)
    iterations: int = Field(0, ge=0)
    undetected_errors: int = Field(0, ge=0)  # frames that ended on a wrong codeword
    checked_frames: int = Field(0, ge=0)  # those looked at for that; a resumed file may have had none
    pnc_version: str = ""
    pnc_commit: str = ""

    def sign(self) -> None:
        """Names this testbed among those that have added frames."""
        signed = dict.fromkeys([*makers(vars(self)) * bool(self.frames), *makers(stamp())])
        self.pnc_version, self.pnc_commit = map(BETWEEN.join, zip(*signed, strict=True))

    def add(self, bits: int, bit_errors: int, iterations: int, converged: bool) -> None:
        """Counts one frame. `converged` says that the decoder ended on a codeword."""
        self.checked_frames += 1
        self.undetected_errors += bool(converged) and bit_errors > 0
        self.frames += 1
        self.frame_errors += bit_errors > 0
        self.bits += bits
        self.bit_errors += bit_errors
        self.squared_bit_errors += bit_errors**2
        self.worst_bit_errors = max(self.worst_bit_errors, bit_errors)
        self.iterations += iterations

    @property
    def ber(self) -> float:
        """The bit error rate, or 0 before the first frame."""
        return self.bit_errors / self.bits if self.bits else 0.0

    @property
    def fer(self) -> float:
        """The frame error rate, or 0 before the first frame."""
        return self.frame_errors / self.frames if self.frames else 0.0

    def fer_interval(self) -> tuple[float, float]:
        """Clopper–Pearson."""
        bad, good = self.frame_errors, self.frames - self.frame_errors
        low = betaincinv(bad, good + 1, _TAIL) if bad else 0.0
        return float(low), float(betaincinv(bad + 1, good, 1 - _TAIL) if good else 1.0)

    def ber_interval(self, design_effect: float = 1.0) -> tuple[float, float]:
        """The gamma interval of Fay and Feuer (1997), in which a frame is one event, weighted by its wrong bits.

        The upper end allows for one more frame as bad as the worst seen, or half wrong if none was seen. Where
        frames fail together, `design_effect` of them make one event.
        """
        if not self.frames:
            return 0.0, 1.0
        total = self.bit_errors
        variance = self.squared_bit_errors - total**2 / self.frames if self.frames > 1 else total**2
        variance, extra = (
            design_effect * variance,
            design_effect * (self.worst_bit_errors or self.bits / self.frames / 2),
        )
        low, high = _gamma(total, variance, _TAIL), _gamma(total + extra, variance + extra**2, 1 - _TAIL)
        return low / self.bits, min(high / self.bits, 1.0)

    def summary(self) -> dict[str, Any]:
        """The counts with their rates and 95% intervals, as JSON."""
        (ber_low, ber_high), (fer_low, fer_high) = self.ber_interval(), self.fer_interval()
        frames = self.frames or 1
        rates = {"ber": self.ber, "fer": self.fer, "mean_iterations": self.iterations / frames}
        intervals = {"ber_low": ber_low, "ber_high": ber_high, "fer_low": fer_low, "fer_high": fer_high}
        return self.model_dump() | rates | intervals


def _gamma(mean: float, variance: float, probability: float) -> float:
    return float(gammaincinv(mean**2 / variance, probability)) * variance / mean if variance > 0 else mean


@dataclass(frozen=True)
class StopRule:
    """A point ends at `frames`, or once it has both `frame_errors` and `bit_errors`."""

    frames: int
    frame_errors: int | None = None
    bit_errors: int = 0
    below_ber: float | None = None  # or once its whole interval is below this
    below_fer: float | None = None  # the same; with both, both must hold

    def progress(self, point: Point) -> float:
        """From 0 to 1, which means done."""
        share = point.frames / self.frames
        if self.frame_errors:
            bit_share = point.bit_errors / self.bit_errors if self.bit_errors else 1.0
            share = max(share, min(point.frame_errors / self.frame_errors, bit_share))
        aims = (self.below_ber or self.below_fer) and point.frames % 100 == 0
        if aims and is_below(point.ber_interval()[1], point.fer_interval()[1], self.below_ber, self.below_fer):
            return 1.0
        return min(share, 1.0)


def is_below(ber: float, fer: float, target_ber: float | None, target_fer: float | None) -> bool:
    """Whether there is a target, and each one given is met."""
    return bool(target_ber or target_fer) and ber < (target_ber or math.inf) and fer < (target_fer or math.inf)
