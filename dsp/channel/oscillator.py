"""Crystal oscillators, each of which drives one radio's sample clock and its carrier.

Time t is in samples of a perfect clock. Every quantity is a closed form in t, so nothing accumulates:
after 1e12 samples a reading is still good to 1e-4 sample.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

# Clocks are evaluated exactly this many samples apart, and taken as steady in between. The phase is then off
# by under 0.01 rad for a carrier that sweeps by 100 kHz/s at 1 MS/s.
KNOT_SAMPLES = 256


class Oscillator(NamedTuple):
    """Runs fast by the ratio ε(t) = error + wander · sin(wander_rad_per_sample · t + wander_phase_rad)."""

    error: float = 0.0
    wander: float = 0.0
    wander_rad_per_sample: float = 1.0
    wander_phase_rad: float = 0.0
    start_samples: float = 0.0  # the time at which it reads 0


def error_at(oscillator: Oscillator, time_samples: float) -> float:
    """ε(t)."""
    angle_rad = oscillator.wander_rad_per_sample * time_samples + oscillator.wander_phase_rad
    return oscillator.error + oscillator.wander * math.sin(angle_rad)


@njit(cache=True, nogil=True)
def _gained_samples(oscillator: Oscillator, time_samples: float) -> float:
    """The integral of ε from the oscillator's start to t."""
    rate, phase_rad = oscillator.wander_rad_per_sample, oscillator.wander_phase_rad
    swing = math.cos(rate * oscillator.start_samples + phase_rad) - math.cos(rate * time_samples + phase_rad)
    return oscillator.error * (time_samples - oscillator.start_samples) + oscillator.wander / rate * swing


@njit(cache=True, nogil=True)
def reading_at(oscillator: Oscillator, time_samples: float) -> float:
    """How many of its own samples the oscillator has counted at a time."""
    return time_samples - oscillator.start_samples + _gained_samples(oscillator, time_samples)


@njit(cache=True, nogil=True)
def time_of(oscillator: Oscillator, reading: float) -> float:
    """The inverse of `reading_at`."""
    time_samples = oscillator.start_samples + reading / (1 + oscillator.error)
    for _ in range(3):  # each pass shrinks the error by the factor `wander`, which is 2e-5 or less
        time_samples -= (reading_at(oscillator, time_samples) - reading) / (1 + oscillator.error)
    return time_samples


@njit(cache=True, nogil=True)
def trace(
    sender: Oscillator,
    receiver: Oscillator,
    delay_samples: float,
    carrier_cycles_per_sample: float,
    first_reading: int,
    length: int,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Follow `length` of the receiver's samples back to the sender.

    Returns the sender's reading, and its carrier's lead over the receiver's in cycles, at the receiver's
    readings first_reading + k · KNOT_SAMPLES. Both are `(ceil(length / KNOT_SAMPLES) + 1,)` float64.
    """
    knots = (length + KNOT_SAMPLES - 1) // KNOT_SAMPLES + 1
    readings = np.empty(knots)
    phases_cycles = np.empty(knots)
    for k in range(knots):
        arrival = time_of(receiver, float(first_reading + k * KNOT_SAMPLES))
        departure = arrival - delay_samples
        gained = _gained_samples(sender, departure)
        readings[k] = departure - sender.start_samples + gained
        phases_cycles[k] = carrier_cycles_per_sample * (gained - _gained_samples(receiver, arrival))
    return readings, phases_cycles
