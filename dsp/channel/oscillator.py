"""Crystal oscillators, each of which drives one radio's sample clock and its carrier.

Time t is in samples of a perfect clock. Every quantity is a closed form in t, so nothing accumulates:
after 1e12 samples a reading is still good to 1e-4 sample.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from dsp.waveform.carrier import KNOT_SAMPLES

MAX_NET_JUMPS = 3  # how far a crystal strays, in jumps: enough for runs of several in one direction
_JUMPS = 8192  # before the pattern repeats


class Oscillator(NamedTuple):
    """Runs fast by the ratio ε(t) = error + wander · sin(wander_rad_per_sample · t + wander_phase_rad) + jumps(t)."""

    error: float = 0.0
    wander: float = 0.0
    wander_rad_per_sample: float = 1.0
    wander_phase_rad: float = 0.0
    start_samples: float = 0.0  # the time at which it reads 0
    carrier_error_cycles_per_sample: float = 0.0  # of the carrier alone
    jumps: NDArray[np.float64] = np.zeros((3, 0))  # from `draw_jumps`


def draw_jumps(size: float, interval_samples: float, rng: np.random.Generator) -> NDArray[np.float64]:
    """Steps of ±size in ε at the times of a Poisson process, which turn back at ±MAX_NET_JUMPS steps.

    Returns one period as `(3, n)`: the times, ε from each time on, and the integral of ε up to each.
    """
    free = np.r_[0, np.cumsum(rng.choice([-1, 1], _JUMPS // 2))]
    folded = abs((free - MAX_NET_JUMPS) % (4 * MAX_NET_JUMPS) - 2 * MAX_NET_JUMPS) - MAX_NET_JUMPS
    errors = size * np.r_[folded, folded[-2::-1]]  # there and back, so that periods join without a larger step
    holds = rng.exponential(interval_samples, _JUMPS)
    return np.array([np.r_[0, np.cumsum(holds)], errors, np.r_[0, np.cumsum(holds * errors[:-1])]])


# These allocate nothing, and counting references to the jumps would take longer than their arithmetic.
_scalar_kernel = njit(cache=True, nogil=True, _nrt=False)


@_scalar_kernel
def _jumped(jumps: NDArray[np.float64], time_samples: float) -> tuple[float, float]:
    """The jumps' share of ε(t), and its integral from 0 to t."""
    if jumps.size == 0:
        return 0.0, 0.0
    periods, within = divmod(time_samples, jumps[0, -1])
    last = np.searchsorted(jumps[0], within, side="right") - 1
    return jumps[1, last], periods * jumps[2, -1] + jumps[2, last] + jumps[1, last] * (within - jumps[0, last])


def error_at(oscillator: Oscillator, time_samples: float) -> float:
    """ε(t), the ratio by which the oscillator runs fast at that time. 1e-6 is 1 ppm."""
    angle_rad = oscillator.wander_rad_per_sample * time_samples + oscillator.wander_phase_rad
    return oscillator.error + oscillator.wander * math.sin(angle_rad) + _jumped(oscillator.jumps, time_samples)[0]


@_scalar_kernel
def _strayed_samples(oscillator: Oscillator, time_samples: float) -> float:
    """An integral of ε's wander and jumps, up to t."""
    rate, phase_rad = oscillator.wander_rad_per_sample, oscillator.wander_phase_rad
    wandered = -oscillator.wander / rate * math.cos(rate * time_samples + phase_rad) if oscillator.wander else 0.0
    return wandered + _jumped(oscillator.jumps, time_samples)[1]


@_scalar_kernel
def _gained_samples(oscillator: Oscillator, time_samples: float, strayed_at_start: float) -> float:
    """The integral of ε from the oscillator's start to t."""
    strayed = _strayed_samples(oscillator, time_samples) - strayed_at_start
    return oscillator.error * (time_samples - oscillator.start_samples) + strayed


@_scalar_kernel
def _time_of(oscillator: Oscillator, reading: float, strayed_at_start: float) -> float:
    time_samples = oscillator.start_samples + reading / (1 + oscillator.error)
    for _ in range(3):  # each pass shrinks the error by the size of wander and jumps, which is 4e-5 or less
        read = time_samples - oscillator.start_samples + _gained_samples(oscillator, time_samples, strayed_at_start)
        time_samples -= (read - reading) / (1 + oscillator.error)
    return time_samples


@njit(cache=True, nogil=True)
def reading_at(oscillator: Oscillator, time_samples: float) -> float:
    """How many of its own samples the oscillator has counted at a time."""
    at_start = _strayed_samples(oscillator, oscillator.start_samples)
    return time_samples - oscillator.start_samples + _gained_samples(oscillator, time_samples, at_start)


@njit(cache=True, nogil=True)
def time_of(oscillator: Oscillator, reading: float) -> float:
    """The inverse of `reading_at`."""
    return _time_of(oscillator, reading, _strayed_samples(oscillator, oscillator.start_samples))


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
    sender_at_start = _strayed_samples(sender, sender.start_samples)
    receiver_at_start = _strayed_samples(receiver, receiver.start_samples)
    for k in range(knots):
        arrival = _time_of(receiver, float(first_reading + k * KNOT_SAMPLES), receiver_at_start)
        departure = arrival - delay_samples
        gained = _gained_samples(sender, departure, sender_at_start)
        readings[k] = departure - sender.start_samples + gained
        phases_cycles[k] = carrier_cycles_per_sample * (gained - _gained_samples(receiver, arrival, receiver_at_start))
        phases_cycles[k] += (
            sender.carrier_error_cycles_per_sample * departure - receiver.carrier_error_cycles_per_sample * arrival
        )
    return readings, phases_cycles
