"""One simulated radio as the air sees it: its clock, its two counts and the bursts that it has queued."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import NDArray

from dsp.channel.oscillator import Oscillator, draw_jumps, reading_at
from dsp.channel.phase_noise import apply_phase_noise
from dsp.channel.resample import REACH_SAMPLES
from dsp.waveform.carrier import KNOT_SAMPLES
from nodes.protocol.streams import Burst, SymbolGrid
from nodes.settings import Hardware, LinkSettings, TerminalHardware

_MAX_MAGNITUDE = 1.01  # room for rounding and LO leakage
_MAX_AMPLIFIED = 1e4  # an emulated radio's gain can be raised by up to 70 dB from the one that gives 1
_DEAFENING_MAGNITUDE = 0.01
_MAX_COUNT = 2**52  # beyond this a float64 cannot hold half a sample


def check_burst(burst: Burst, free_count: int, amplified: bool = False) -> None:
    """Raise ValueError unless the burst can follow one that ended just before `free_count`."""
    if burst.samples.ndim != 1:
        raise ValueError(f"a burst's samples must have shape (n,), not {burst.samples.shape}")
    if burst.count < free_count:
        raise ValueError(
            f"bursts must come in order without overlap: one starts at count {burst.count}, "
            f"but the one before runs until {free_count}"
        )
    samples = np.require(burst.samples, np.complex64, ["C", "A"]).view()
    samples.flags.writeable = False  # so that the kernel is compiled for one type only
    if not _all_within(samples, most := _MAX_AMPLIFIED if amplified else _MAX_MAGNITUDE):
        peak = np.abs(burst.samples).max()
        raise ValueError(f"a burst's samples must have a magnitude of at most {most:.0f}, not {peak:.4g}")
    grid = burst.grid
    if grid and not (abs(grid.origin_count) < _MAX_COUNT and 1 <= grid.step_samples < _MAX_COUNT):
        raise ValueError(f"a symbol grid needs a finite origin and a step of at least 1 sample, not {grid}")


@njit(cache=True, nogil=True)
def _all_within(samples: NDArray[np.complex64], magnitude: float) -> bool:
    """False for NaN too."""
    within, limit = True, np.float32(magnitude**2)
    for n in range(len(samples)):
        within &= samples[n].real * samples[n].real + samples[n].imag * samples[n].imag <= limit
    return within


@dataclass(frozen=True)
class Emission:
    """A burst, placed on the readings of its sender's oscillator."""

    reading: float  # at which samples[0] leaves
    samples: NDArray[np.complex64]
    grid_reading: float
    step_samples: float
    deafens: bool = False  # its own receiver


def _phasor(level_db: float | None, rng: np.random.Generator) -> np.complex64:
    """That level at a random phase, or 0. It draws either way, so that one flaw leaves the others' draws alone."""
    return np.complex64(np.exp(2j * np.pi * rng.random()) * (0 if level_db is None else 10 ** (level_db / 20)))


class Station:
    """The oscillator runs even with no node attached. A node's counts are its readings plus an offset."""

    def __init__(
        self, hardware: Hardware, link: LinkSettings, rng: np.random.Generator, amplified: bool = False
    ) -> None:
        self._amplified = amplified  # its samples come after a transmit gain
        self.oscillator = Oscillator(
            error=hardware.ppm * 1e-6,
            wander=hardware.drift_ppm * 1e-6,
            wander_rad_per_sample=2 * math.pi / (hardware.drift_period_s * link.sample_rate_hz),
            wander_phase_rad=rng.uniform(0, 2 * math.pi),
            start_samples=hardware.start_s * link.sample_rate_hz,
            carrier_error_cycles_per_sample=hardware.carrier_error_hz / link.sample_rate_hz,
        )
        self.dc_offset = complex(hardware.dc_offset * np.exp(2j * np.pi * rng.random()))
        self.noise_key = int(rng.integers(2**63))
        self._phase_noise_key = int(rng.integers(2**63))
        self._linewidth_cycles_per_sample = hardware.linewidth_hz / link.sample_rate_hz
        self._sent_image, self._heard_image = (_phasor(hardware.iq_image_db, rng) for _ in range(2))
        self.carrier_leak = _phasor(hardware.carrier_leak_db, rng)
        if hardware.jump_ppm:
            jumps = draw_jumps(hardware.jump_ppm * 1e-6, hardware.jump_interval_s * link.sample_rate_hz, rng)
            self.oscillator = self.oscillator._replace(jumps=jumps)
        self.is_relay = not isinstance(hardware, TerminalHardware)
        self.emissions: deque[Emission] = deque()
        self.attached = False
        self.next_reading = 0  # of the next sample that it receives
        self.count_offset = 0
        self.latency_samples = hardware.latency_samples
        self._samples_per_symbol = link.samples_per_symbol
        self._open_count = 0  # bursts that start before this are late
        self._free_count = 0  # the end of the last burst
        self._last_reading = math.nan, math.nan

    def attach(self, count: int, time_samples: float) -> None:
        """The radio comes on, and its receive count is `count` at that true time."""
        now = self.first_reading_from(time_samples)
        # A radio that has already counted samples is running, and does not wait for its start time again.
        self.next_reading = now if count else max(now, 0)
        self.count_offset = count - self.next_reading
        self._open_count = self._free_count = count
        self.emissions.clear()
        self.attached = True

    def detach(self) -> None:
        self.emissions.clear()
        self.attached = False

    def _reading_at(self, time_samples: float) -> float:
        """Lockstep asks about one time again and again, so the last answer is kept."""
        if self._last_reading[0] != time_samples:
            self._last_reading = time_samples, reading_at(self.oscillator, time_samples)
        return self._last_reading[1]

    def first_reading_from(self, time_samples: float) -> int:
        """The first whole reading of its clock at or after that true time."""
        return math.ceil(self._reading_at(time_samples))

    def departure_reading(self, transmit_count: float) -> float:
        """The reading of its clock at which that transmit count leaves the antenna."""
        return transmit_count - self.count_offset + self.latency_samples

    def horizon_for(self, time_samples: float) -> int:
        """The first transmit count that can affect nothing before this time."""
        return math.ceil(self._reading_at(time_samples) - self.departure_reading(0)) + REACH_SAMPLES

    def queue(self, burst: Burst) -> bool:
        """Takes a burst to send. False if its time has passed."""
        if burst.count < self._open_count:
            return False
        check_burst(burst, self._free_count, self._amplified)
        self._free_count = burst.count + burst.samples.size
        grid = burst.grid or SymbolGrid(burst.count - 0.5, self._samples_per_symbol)
        samples = np.array(burst.samples, np.complex64)  # a copy, as the sender may reuse its buffer
        reading, grid_reading = self.departure_reading(burst.count), self.departure_reading(grid.origin_count)
        # The LO leakage between bursts is constant, and with enough gain as loud as a burst without it.
        some = samples[:: len(samples) // 64 + 1]
        deafens = bool(np.abs(some - some[:1] if self._amplified else some).max(initial=0) > _DEAFENING_MAGNITUDE)
        if self._sent_image:
            samples += self._sent_image * samples.conj()
        self._add_phase_noise(samples, round(reading), 1)
        self.emissions.append(Emission(reading, samples, grid_reading, grid.step_samples, deafens))
        return True

    def leak_between(self, since_samples: float, until_samples: float) -> Emission:
        """The carrier that it leaks between two true times. It leaks from its start on, between bursts too."""
        margin = KNOT_SAMPLES + REACH_SAMPLES
        first = max(self.first_reading_from(since_samples) - margin, 0)
        samples = np.full(max(self.first_reading_from(until_samples) + margin - first, 0), self.carrier_leak)
        self._add_phase_noise(samples, first, 1)
        return Emission(float(first), samples, -0.5, self._samples_per_symbol)

    def mix_down(self, samples: NDArray[np.complex64]) -> None:
        """In place, give its next received samples its carrier's phase noise and its mixer's image."""
        self._add_phase_noise(samples, self.next_reading, -1)
        if self._heard_image:
            samples += self._heard_image * samples.conj()

    def _add_phase_noise(self, samples: NDArray[np.complex64], first_reading: int, sign: int) -> None:
        if self._linewidth_cycles_per_sample:
            apply_phase_noise(samples, self._linewidth_cycles_per_sample, self._phase_noise_key, first_reading, sign)

    def pass_time(self, time_samples: float, longest_delay_samples: float) -> None:
        """Close the past to new bursts, and forget those that have arrived everywhere."""
        self._open_count = max(self._open_count, self.horizon_for(time_samples))
        if not self.emissions:
            return
        arrived = reading_at(self.oscillator, time_samples - longest_delay_samples) - REACH_SAMPLES
        while self.emissions and self.emissions[0].reading + self.emissions[0].samples.size < arrived:
            self.emissions.popleft()

    def blank_while_sending(self, samples: NDArray[np.complex64]) -> None:
        """Zero those of its next received samples during which it transmits."""
        for emission in self.emissions:
            if not emission.deafens:
                continue
            start = math.ceil(emission.reading - 0.5) - self.next_reading
            if -emission.samples.size < start < samples.size:
                samples[max(start, 0) : start + emission.samples.size].view(np.uint8).fill(0)
