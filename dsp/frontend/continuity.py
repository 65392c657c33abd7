"""Follows a probe through received samples, to find where any were lost or repeated.

Each piece is placed in the probe to a fraction of a sample. A slip moves that place by a whole number of samples, so
only a difference in rate moves the fraction. That tells one sample lost in 20,000 from a rate that is 50 ppm off.
"""

from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from dsp.frontend.probe import PILOT_SHARE, Pilots, Probe

_PIECES_SAMPLES = (512, 1024, 2048, 4096, 8192)
_PLACE_SCATTER_SAMPLES = 0.08  # the most that is allowed; half a sample is then six deviations away
_NEAR_SAMPLES = 6  # on each side of the last place, where the next piece is looked for first
_NEAR_SCORE, _FAR_SCORE = 14.0, 28.0  # noise alone passes a score s at one lag in e^s
_EAGER_SEARCHES = 4  # in a row; after those, the whole probe is searched ever more seldom
_MOST_SKIPPED_PIECES = 64
_MOST_SEARCHES = 120  # of the whole probe; a stream that needs more has shown its fault by then
_LEAST_SILENT_PIECES = 3  # a slip alone can spoil two


@dataclass(frozen=True)
class Slip:
    """A break in the stream. In a "dropout", that many samples held none of the probe."""

    kind: Literal["lost", "repeated", "dropout"]
    at_sample: int
    samples: int


@dataclass(frozen=True)
class Continuity:
    """What one unbroken stretch showed.

    Attributes:
        slips: In order. Sizes are known modulo the probe's period, and places to within a piece or a pause.
        rate_ratio: The transmitter's sample rate over the receiver's, apart from the slips.
        followed_samples: From the first place where the probe was recognised to the last.
    """

    slips: tuple[Slip, ...]
    rate_ratio: float
    followed_samples: int


class _Run(NamedTuple):
    """Pieces `first` to `last`, in which received sample n is the probe's sample n + `offset`."""

    first: int
    last: int
    offset: int


def piece_samples(probe: Probe, snr: float) -> int | None:
    """The shortest piece that can be placed well enough at that SNR, or None if the probe is too weak."""
    # The Cramér–Rao bound on a delay, for a flat band: 1 / (2 N SNR (2π B)² / 12).
    needed = 6 / (2 * np.pi * probe.bandwidth_cycles * _PLACE_SCATTER_SAMPLES) ** 2 / (snr * (1 - PILOT_SHARE))
    return next((size for size in _PIECES_SAMPLES if size >= needed), None)


def follow(samples: NDArray[np.complex64], probe: Probe, pilots: Pilots) -> Continuity | None:
    """What happened to the probe in (n,) samples, or None if it cannot be followed. It may start late.

    It cannot be if it is too weak, if it slips within every three pieces, or if the rates differ by more than half a
    sample in a piece.
    """
    size = piece_samples(probe, pilots.snr)
    if size is None or len(samples) < 8 * size:
        return None
    pieces = samples[: len(samples) // size * size].reshape(-1, size)
    pieces = pieces - pieces.mean(axis=1, keepdims=True)
    pieces *= np.exp(-2j * np.pi * pilots.carrier_cycles * np.arange(size)).astype(np.complex64)
    pieces = pieces.conj() if pilots.mirrored else pieces
    powers = pieces.var(axis=1)
    offsets = _place(pieces, powers, probe)
    if len(placed := np.flatnonzero(~np.isnan(offsets))) < 4:
        return None
    # Somebody else's burst blurs a piece's place, or hides the probe, and neither is the radio's fault.
    drowned = powers[: len(offsets)] > 2 * np.median(powers[placed])
    silent, placed = np.isnan(offsets) & ~drowned, placed[~drowned[placed]]
    drift, start = _ramp(placed, offsets[placed])
    runs = _runs(placed, np.rint(offsets[placed] - start - drift * placed).astype(int))
    if sum(np.count_nonzero((run.first <= placed) & (placed <= run.last)) for run in runs) < 0.6 * len(placed):
        return None
    slips = _slips(runs, silent, probe, size, drift)
    return Continuity(tuple(slips), 1 + drift / size, (runs[-1].last + 1 - runs[0].first) * size)


def _place(pieces: NDArray[np.complex64], powers: NDArray[np.float32], probe: Probe) -> NDArray[np.float64]:
    """Each piece's offset in the probe, or NaN. It stops short once it has run out of searches."""
    period, size, near = len(probe.noise), pieces.shape[1], _NEAR_SAMPLES
    looped, spectrum = np.concatenate([probe.noise, probe.noise[: size + 2 * near]]), fft.fft(probe.noise)
    # The mean of |correlation|² with anything else of unit power in the probe's band.
    chance = size * np.var(probe.noise[: probe.burst_samples]) / probe.bandwidth_cycles

    def look_near(index: int, offset: int) -> float:
        start = (index * size + offset - near) % period
        match = np.abs(np.correlate(looped[start : start + size + 2 * near], pieces[index]))
        peak = int(match.argmax())
        # The correlation's own side lobes are 13 dB down, and must not pass for the probe after a short slip.
        least = max(_NEAR_SCORE * chance * powers[index] * probe.bandwidth_cycles, strength / 5)
        if not (0 < peak < 2 * near and match[peak] ** 2 > least):
            return np.nan
        before, top, after = match[peak - 1 : peak + 2]
        return float(offset - near + peak + (before - after) / (2 * (before - 2 * top + after)))

    offsets, offset, strength, searches, misses = np.full(len(pieces), np.nan), 0, 0.0, 0, 0
    for index in range(len(pieces)):
        if not powers[index] or (strength and _in_pause(probe, index * size + offset, size)):
            continue
        if strength:
            offsets[index] = look_near(index, offset)
        if np.isnan(offsets[index]):
            misses += 1
            if misses > _EAGER_SEARCHES and misses % min(1 << (misses.bit_length() - 2), _MOST_SKIPPED_PIECES):
                continue
            if (searches := searches + 1) > _MOST_SEARCHES:
                return offsets[: index - misses + 1]
            match = np.abs(fft.ifft(spectrum * fft.fft(pieces[index], period).conj())) ** 2
            if match.max() <= max(_FAR_SCORE * match.mean(), strength / 5):
                continue
            strength = max(strength, min(float(match.max()), 2 * strength or np.inf))
            moved = (int(match.argmax()) - index * size - offset + period // 2) % period - period // 2
            for back in range(index, -1, -1):  # over those that were not searched
                if not np.isnan(offsets[back]) or np.isnan(place := look_near(back, offset + moved)):
                    break
                offsets[back] = place
        if not np.isnan(offsets[index]):
            offset, misses = round(offsets[index]), 0
    return offsets


def _in_pause(probe: Probe, first: int, size: int) -> bool:
    """Whether any of that many samples of the probe, from `first` on, lie in its pause."""
    return first % len(probe.noise) + size > probe.burst_samples


def _ramp(placed: NDArray[np.intp], offsets: NDArray[np.float64]) -> tuple[float, float]:
    """The line that the offsets follow modulo one sample: its rise in each piece, and its value at piece 0."""
    turns = np.zeros(fft.next_fast_len(16 * (placed[-1] + 1)), complex)
    turns[placed] = np.exp(2j * np.pi * offsets)
    spectrum = fft.fft(turns)
    peak = int(np.abs(spectrum).argmax())
    return float(fft.fftfreq(len(turns))[peak]), float(np.angle(spectrum[peak]) / (2 * np.pi))


def _runs(placed: NDArray[np.intp], offsets: NDArray[np.int64]) -> list[_Run]:
    """Neighbouring pieces with one offset. A piece that stands alone straddles a slip, or is wrong."""
    runs = []
    for (offset, _), group in groupby(enumerate(placed), lambda entry: (offsets[entry[0]], entry[1] - entry[0])):
        if len(members := [int(index) for _, index in group]) > 1:
            runs.append(_Run(members[0], members[-1], int(offset)))
    return runs


def _slips(runs: list[_Run], silent: NDArray[np.bool_], probe: Probe, size: int, drift: float) -> list[Slip]:
    slips, burst_offset = [], runs[0].offset
    for before, after in pairwise([*runs, _Run(len(silent), len(silent), runs[-1].offset)]):
        between, step = range(before.last + 1, after.first), after.offset - before.offset
        paused = [
            any(_in_pause(probe, round(index * (size + drift)) + run.offset, size) for run in (before, after))
            for index in between
        ]
        missing = sum(silent[index] and not pause for index, pause in zip(between, paused, strict=True))
        if any(paused):
            # A radio with timed bursts starts each on time, which undoes the last one's slips and is not another.
            step, burst_offset = step * (step * (before.offset - burst_offset) >= 0), after.offset
        if step > 0:
            slips.append(Slip("lost", between.start * size, step))
        elif missing >= _LEAST_SILENT_PIECES or (step < 0 and missing and missing * size >= -step / 2 >= size):
            slips.append(Slip("dropout", between.start * size, -step or int(missing) * size))
        elif step:
            slips.append(Slip("repeated", between.start * size, -step))
    # Among many slips, several fall within one pause, which is then not where it was expected.
    others = [slip for slip in slips if slip.kind != "dropout"]
    return others if len(others) > 0.8 * len(slips) else slips
