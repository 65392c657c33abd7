"""One direction between two radios: delay, gain, both oscillators and fading."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.channel.carrier import add_rotated
from dsp.channel.fading import ClarkeFading, apply_symbol_gains, rayleigh_gains
from dsp.channel.noise import random_word
from dsp.channel.oscillator import KNOT_SAMPLES, reading_at, time_of, trace
from dsp.channel.resample import REACH_SAMPLES, resample
from nodes.air.station import Emission, Station


@dataclass(frozen=True)
class Propagation:
    """What lies between the two antennas."""

    channel: str  # as in AirSettings
    gain_db: float
    delay_samples: float = 0.0
    doppler_cycles_per_sample: float = 0.0


class SignalPath:
    def __init__(
        self,
        sender: Station,
        receiver: Station,
        propagation: Propagation,
        carrier_cycles_per_sample: float,
        rng: np.random.Generator,
    ) -> None:
        self._sender = sender
        self._receiver = receiver
        self._channel = propagation.channel
        self._carrier_cycles_per_sample = carrier_cycles_per_sample
        self._fading_key = int(rng.integers(2**63))
        self._clarke = ClarkeFading.draw(propagation.doppler_cycles_per_sample, rng)
        self.delay_samples = propagation.delay_samples
        self.gain = complex(10 ** (propagation.gain_db / 20) * np.exp(2j * np.pi * rng.random()))

    def arrival_reading(self, departure_reading: float) -> float:
        """The receiver's reading when what left at the sender's reading arrives."""
        departure = time_of(self._sender.oscillator, departure_reading)
        return reading_at(self._receiver.oscillator, departure + self.delay_samples)

    def add_to(self, out: NDArray[np.complex64], receiver_gain: float) -> None:
        """Add the sender's bursts to the receiver's next samples."""
        first = self._receiver.next_reading
        for emission in self._sender.emissions:
            start = math.ceil(self.arrival_reading(emission.reading - REACH_SAMPLES)) - first
            if start >= out.size:
                break
            end = self.arrival_reading(emission.reading + emission.samples.size - 1 + REACH_SAMPLES)
            start, stop = max(start, 0), min(math.ceil(end) - first, out.size)
            if start < stop:
                self._add_emission(out[start:stop], first + start, emission, receiver_gain * self.gain)

    def _add_emission(self, out: NDArray[np.complex64], first: int, emission: Emission, gain: complex) -> None:
        readings, phases_cycles = trace(
            self._sender.oscillator,
            self._receiver.oscillator,
            self.delay_samples,
            self._carrier_cycles_per_sample,
            first,
            out.size,
        )
        samples = resample(emission.samples, readings - emission.reading, out.size)
        if self._channel == "rayleigh":
            self._fade_each_symbol(samples, readings, emission)
        elif self._channel == "block":
            gain *= complex(rayleigh_gains(self._slot_key(emission), 0, 1)[0])
        elif self._channel == "doppler":
            self._clarke.apply(samples, first)
        add_rotated(out, samples, phases_cycles, gain)

    def _slot_key(self, emission: Emission) -> int:
        """The stream of gains that all bursts on one grid share."""
        return int(random_word(self._fading_key, int(np.float64(emission.grid_reading).view(np.int64))))

    def _fade_each_symbol(
        self, samples: NDArray[np.complex64], readings: NDArray[np.float64], emission: Emission
    ) -> None:
        # Fading follows resampling, whose filter would otherwise smear each step in gain over many samples.
        clock_ratio = (readings[-1] - readings[0]) / (KNOT_SAMPLES * (readings.size - 1))
        step_samples = emission.step_samples / clock_ratio
        origin = (emission.grid_reading - readings[0]) / clock_ratio
        first_symbol = math.floor((-0.5 - origin) / step_samples)
        symbols = math.ceil(samples.size / step_samples) + 1
        gains = rayleigh_gains(self._slot_key(emission), first_symbol, symbols)
        apply_symbol_gains(samples, gains, origin + first_symbol * step_samples, step_samples)
