"""Measures the spectrum of a terminal's bursts as computed, before any converter or amplifier.

python tools/measurements/spectrum.py
"""

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from dsp.waveform.fsk import Grid, modulate, modulate_ramped, tone_cycles
from dsp.waveform.slot import RAMP_SYMBOLS

SYMBOL_RATE_HZ = 62.5e3
SAMPLES_PER_SYMBOL = 128  # enough that no channel below is aliased
SYMBOLS = 8100


def channel_levels_db(samples: NDArray[np.complex64], width_tones: int) -> list[float]:
    """The energy in the first and second channels to one side, in dB over one symbol's."""
    energy = np.abs(np.fft.fft(samples, 2 * len(samples))) ** 2 / (2 * len(samples) * SAMPLES_PER_SYMBOL)
    channels = np.rint(np.fft.fftfreq(len(energy)) * SAMPLES_PER_SYMBOL / width_tones)
    return [10 * np.log10(energy[channels == number].sum()) for number in (1, 2)]


def occupied_tones(samples: NDArray[np.complex64], share: float) -> float:
    """The band that leaves equal parts of the rest of the power on each side."""
    tones, density = signal.welch(samples, SAMPLES_PER_SYMBOL, nperseg=1 << 14, detrend=False, return_onesided=False)
    below = np.cumsum(np.fft.fftshift(density), dtype=float)
    return float(np.ptp(np.interp([(1 - share) / 2, (1 + share) / 2], below / below[-1], np.fft.fftshift(tones))))


def main() -> None:
    print("| M | 99% of the power | 99.9% | Channel | Next channel | Second | Switching, next channel: hard | Ramped |")
    print("|---" * 8 + "|")
    grid, kilohertz = Grid(0.0, SAMPLES_PER_SYMBOL), SYMBOL_RATE_HZ / 1e3
    for order in (2, 4, 8, 16):
        cycles, width = tone_cycles(order), order + 2
        tones = np.random.default_rng(1).integers(0, order, SYMBOLS, np.uint8)
        samples = modulate_ramped(tones, cycles, grid, RAMP_SYMBOLS)[1]
        outer = np.full(64, order - 1, np.uint8)  # one steady tone has no spectrum of its own beside the edges'
        edges = modulate(outer, cycles, grid)[1], modulate_ramped(outer, cycles, grid, RAMP_SYMBOLS)[1]
        cells = [f"{occupied_tones(samples, share) * kilohertz:.0f} kHz" for share in (0.99, 0.999)]
        cells.append(f"{width * kilohertz:.0f} kHz")
        cells += [f"{level - 10 * np.log10(SYMBOLS):.1f} dB" for level in channel_levels_db(samples, width)]
        cells += [f"{channel_levels_db(edge, width)[0]:.0f} dB" for edge in edges]
        print(f"| {order} |", " | ".join(cells).replace("-", "−"), "|")


if __name__ == "__main__":
    main()
