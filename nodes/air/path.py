"""One direction between two radios: delay, gain, both oscillators, echoes and fading."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from dsp.channel.delay_line import Echo, draw_echoes
from dsp.channel.oscillator import reading_at, time_of, trace
from dsp.channel.resample import REACH_SAMPLES, resample
from dsp.channel.tap import Span, Tap
from dsp.waveform.carrier import KNOT_SAMPLES, add_rotated
from dsp.waveform.fsk import tone_cycles
from nodes.air.station import Emission, Station
from nodes.settings import LinkSettings


@dataclass(frozen=True)
class Propagation:
    """What lies between the two antennas."""

    gain_db: float
    delay_samples: float = 0.0  # of the direct path; the taps' delays add to it
    taps: tuple[Tap, ...] = (Tap(),)


class SignalPath:
    """One draw of a propagation, between two stations."""

    def __init__(
        self, sender: Station, receiver: Station, propagation: Propagation, link: LinkSettings, rng: np.random.Generator
    ) -> None:
        self._sender = sender
        self._receiver = receiver
        self._carrier_cycles_per_sample = link.carrier_hz / link.sample_rate_hz
        self._delay_samples = propagation.delay_samples
        self._echoes = draw_echoes(propagation.taps, propagation.gain_db, self._tones(link), rng)
        self._jumpy = bool(sender.oscillator.jumps.size or receiver.oscillator.jumps.size)
        self.longest_delay_samples = self._delay_samples + max(echo.delay_samples for echo in self._echoes)
        self.power = 10 ** (propagation.gain_db / 10)
        # Every block asks again where each queued burst starts and ends.
        self._edge_reading = lru_cache(16)(self.arrival_reading)

    def arrival_reading(self, departure_reading: float, echo_delay_samples: float = 0.0) -> float:
        """The receiver's reading when what left at the sender's reading arrives."""
        departure = time_of(self._sender.oscillator, departure_reading)
        return reading_at(self._receiver.oscillator, departure + self._delay_samples + echo_delay_samples)

    def add_to(self, out: NDArray[np.complex64], receiver_gain: float) -> None:
        """Add what the sender radiates to the receiver's next samples."""
        first, last_echo_samples = self._receiver.next_reading, self.longest_delay_samples - self._delay_samples
        for emission in self._sender.emissions:
            start = math.ceil(self._edge_reading(emission.reading - REACH_SAMPLES)) - first
            if start >= out.size:
                break
            end = self._edge_reading(emission.reading + emission.samples.size - 1 + REACH_SAMPLES, last_echo_samples)
            start, stop = max(start, 0), min(math.ceil(end) - first, out.size)
            if start < stop:
                self._add_emission(out[start:stop], first + start, emission, receiver_gain)
        if self._sender.carrier_leak and self._sender.attached:
            since, until = (time_of(self._receiver.oscillator, float(first + n)) for n in (0, out.size))
            leak = self._sender.leak_between(since - self.longest_delay_samples, until - self._delay_samples)
            self._add_emission(out, first, leak, receiver_gain)

    def _tones(self, link: LinkSettings) -> NDArray[np.float64]:
        """Where the tones lie, from the nominal carrier. Terminals tune to the relay, so these are the relay's."""
        relay = (self._sender if self._sender.is_relay else self._receiver).oscillator
        offset = relay.error * self._carrier_cycles_per_sample + relay.carrier_error_cycles_per_sample
        return tone_cycles(link.order * link.hop) / link.samples_per_symbol + offset

    def _add_emission(self, out: NDArray[np.complex64], first: int, emission: Emission, receiver_gain: float) -> None:
        # A crystal's jump is rounded off between two knots, so these must not move with the start of a block.
        early = first % KNOT_SAMPLES if self._jumpy else 0
        heard = np.zeros(early + out.size, np.complex64) if early else out
        for echo in self._echoes:
            self._add_echo(heard, first - early, emission, echo, receiver_gain * echo.gain)
        if early:
            out += heard[early:]

    def _add_echo(self, out: NDArray[np.complex64], first: int, emission: Emission, echo: Echo, gain: complex) -> None:
        readings, phases_cycles = trace(
            self._sender.oscillator,
            self._receiver.oscillator,
            self._delay_samples + echo.delay_samples,
            self._carrier_cycles_per_sample,
            first,
            out.size,
        )
        samples = resample(emission.samples, readings - emission.reading, out.size)
        clock_ratio = (readings[-1] - readings[0]) / (KNOT_SAMPLES * (readings.size - 1))
        # Rounded, or the last bit of a node's arithmetic would draw a new fade.
        slot = round(emission.grid_reading)
        origin = (emission.grid_reading - readings[0]) / clock_ratio
        # Fading follows resampling, whose filter would otherwise smear each step in gain over many samples.
        gain *= echo.fading.apply(samples, Span(first, slot, origin, emission.step_samples / clock_ratio))
        add_rotated(out, samples, phases_cycles, gain)
