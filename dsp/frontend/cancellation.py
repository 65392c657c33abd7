"""Finds a strong interferer of constant envelope, follows its phase and subtracts it: a chirp, a sweep or GFSK.

At any moment such a signal is narrow, while the link's own leaps among its tones. So a smooth phase fits the one and
not the other, and subtracting the fit takes from the link only what lies near the interferer's present frequency.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from dsp.waveform.fsk import tone_cycles

Samples = NDArray[np.complex64]

_BLOCK_SYMBOLS, _LEAST_BLOCKS = 8, 11  # a 125 kHz chirp of 1 ms moves by a quarter of a tone spacing in a block
_NARROW = 0.55  # the link's tones give about 0.3, and an interferer 10 dB above each terminal 0.8
_SMOOTHING_SYMBOLS = (0.6, 3, 12)  # for data at about the link's symbol rate, for fast chirps, and for slow ones
_LEVEL_SYMBOLS = 24
_SLOWER_MAY_LEAVE = 2.0  # times the residual of a quicker fit, which can swallow half of the link's own power
_MOST_LEAP_TONES = 0.43  # in a symbol, on average: GFSK makes 0.3, and the link's own tones 0.6 or more
_DC_TONES = 0.01  # what is left of DC is all that there is in digital silence
_LEAST_ON, _LEAST_EXPLAINED = 0.85, 0.6  # in a room that fades most tones the link is narrow too, but keyed


def narrow_stretches(samples: Samples, samples_per_symbol: int, n_tones: int) -> list[slice]:
    """Where most of the power is at one frequency at a time."""
    size = _BLOCK_SYMBOLS * samples_per_symbol
    lag, share = _blind_lag(samples_per_symbol, n_tones)
    edges = _narrow_runs(samples, size, max(samples_per_symbol // 2, 1) | 1, lag, np.float32(share))
    return [slice(first * size, last * size) for first, last in zip(edges[::2], edges[1::2], strict=True)]


def cancel(samples: Samples, samples_per_symbol: int, n_tones: int, stretches: list[slice]) -> Samples | None:
    """`samples`, (n,), less the interferer of each stretch; or None if none has one. They should be filtered first."""
    cleaned, margin, found = samples.copy(), 6 * _BLOCK_SYMBOLS * samples_per_symbol, False
    for core in stretches:
        whole = cleaned[(start := max(core.start - margin, 0)) : core.stop + margin]
        wave = _fit(whole, slice(core.start - start, core.stop - start), samples_per_symbol, n_tones)
        if wave is not None:
            whole -= wave
            found = True
    return cleaned if found else None


def _fit(samples: Samples, core: slice, samples_per_symbol: int, n_tones: int) -> Samples | None:
    quick, *slower = (max(round(symbols * samples_per_symbol), 2) for symbols in _SMOOTHING_SYMBOLS)
    lag = max(samples_per_symbol // (n_tones + 4), 1)  # short enough that no frequency in the band aliases
    turns = np.angle(_smooth(np.roll(samples, -(lag // 2)) * np.roll(samples, lag - lag // 2).conj(), quick)) / lag
    for _ in range(2):
        phasors, rest = _demodulated(samples, turns, quick)
        turns[1:] += np.angle(rest[1:] * rest[:-1].conj())
    amplitudes = np.abs(rest)
    # Where something much stronger begins, it is the link's burst beside a weak interferer.
    on = np.abs(amplitudes / (np.median(amplitudes[core][::quick]) + np.float32(1e-30)) - 1.1) < 0.5
    tones = _smooth(turns[core], quick // 2 + 1) * (samples_per_symbol / (2 * math.pi))
    leaps = np.abs(tones[samples_per_symbol:] - tones[:-samples_per_symbol])
    if on[core].mean() < _LEAST_ON or leaps.mean() > _MOST_LEAP_TONES:
        return None
    if np.median(np.abs(tones[::quick])) < _DC_TONES:
        return None
    on = (_smooth(on.astype(np.float32), slower[0]) > 0.5).astype(np.float32)
    span = _LEVEL_SYMBOLS * samples_per_symbol
    level = on * _smooth(amplitudes * on, span) / (_smooth(on, span) + np.float32(1e-6))

    def wave_of(phasors: Samples, rest: Samples) -> tuple[Samples, NDArray[np.float32]]:
        wave = phasors * rest * (level / (np.abs(rest) + np.float32(1e-30)))
        return wave, _smooth(np.abs(samples - wave) ** 2, slower[0])

    best, least = wave_of(phasors, rest)
    if least[core].sum() > (1 - _LEAST_EXPLAINED) * np.vdot(samples[core], samples[core]).real:
        return None
    for length in slower:
        wave, left = wave_of(*_demodulated(samples, _smooth(turns, length), length))
        np.copyto(best, wave, where=left < _SLOWER_MAY_LEAVE * least)
    return best


def _demodulated(samples: Samples, turns: NDArray[np.float32], length: int) -> tuple[Samples, Samples]:
    """The unit wave with those radians a sample, and the smoothed gain by which the samples differ from it."""
    phases = np.cumsum(turns, dtype=float)
    phases = (phases - 2 * np.pi * np.rint(phases / (2 * np.pi))).astype(np.float32)
    phasors = np.stack([np.cos(phases), np.sin(phases)], axis=1).view(np.complex64)[:, 0]
    return phasors, _smooth(samples * phasors.conj(), length)


def _smooth(values: NDArray[Any], length: int) -> NDArray[Any]:
    """The mean under a triangle that reaches `length` samples to each side."""
    width = values.itemsize // 4
    return _triangle(values.view(np.float32), width, length).view(values.dtype)


@lru_cache(maxsize=8)
def _blind_lag(samples_per_symbol: int, n_tones: int) -> tuple[int, float]:
    """Where the autocorrelation of the link's own tones first crosses zero: a lag, and the share of the next one."""

    def own(lag: int) -> float:
        return float(np.cos(2 * math.pi * tone_cycles(n_tones) * lag / samples_per_symbol).mean())

    lag = next(lag for lag in range(samples_per_symbol) if own(lag + 1) < 0)
    return lag, own(lag) / (own(lag) - own(lag + 1))


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _narrow_runs(samples: Samples, size: int, stride: int, lag: int, share: np.float32) -> list[int]:
    """The first block of each run of narrow ones, and the block after its last."""
    narrowness = np.zeros(max(len(samples) - lag - 1, 0) // size)
    for block in range(len(narrowness)):
        total = np.complex64(0)
        for n in range(block * size, (block + 1) * size, stride):
            later = samples[np.uintp(n + lag)] * (np.float32(1) - share) + samples[np.uintp(n + lag + 1)] * share
            turn = later * samples[np.uintp(n)].conjugate()
            # Each counts alike, or a room that favours some of the link's tones would make the link look narrow.
            total += turn * (np.float32(1) / np.sqrt(turn.real * turn.real + turn.imag * turn.imag + np.float32(1e-36)))
        narrowness[block] = np.abs(total) / -(-size // stride)
    edges, reach = [0][:0], _LEAST_BLOCKS // 2
    for block in range(reach, len(narrowness) - reach):
        if narrowness[block - reach : block + reach + 1].mean() > _NARROW:
            if edges and block <= edges[-1] + 2 * _LEAST_BLOCKS:
                edges[-1] = block + 1
            else:
                edges += [block, block + 1]
    return [edge for i, edge in enumerate(edges) if edges[i | 1] - edges[i & ~1] >= _LEAST_BLOCKS]


@njit(cache=True, nogil=True)
def _triangle(parts: NDArray[np.float32], width: int, length: int) -> NDArray[np.float32]:
    """A running mean forwards and one backwards, of each of `width` interleaved streams."""
    once, twice, reach, scale = np.empty_like(parts), np.empty_like(parts), width * length, 1 / length
    for stream in range(width):
        total = 0.0
        for i in range(stream, len(parts), width):
            total += np.float64(parts[i]) - (parts[i - reach] if i >= reach else np.float32(0))
            once[i] = total * scale
        total = 0.0
        for i in range(len(parts) - width + stream, -1, -width):
            total += np.float64(once[i]) - (once[i + reach] if i + reach < len(parts) else np.float32(0))
            twice[i] = total * scale
    return twice
