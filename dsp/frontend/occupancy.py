"""Who else is in the channel, from samples in which the link itself is silent.

Frequencies are in tone spacings from the centre. Levels are over the noise in one tone's bandwidth, as Es/N0 is.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, signal

from dsp.frontend.interference import SEGMENT_SYMBOLS, find_carriers

WINDOW_SYMBOLS = 4 * SEGMENT_SYMBOLS  # one search for carriers, and the least that can be surveyed
_SAME_CARRIER_TONES = 0.02  # five bins of that search
_PIECE_SYMBOLS = 32  # one spectrum; 0.5 ms at the default rate
_BURST_RATIO = 3.0  # of a piece's power in the band to the usual; at M = 2, noise scatters by about 0.2
_QUIET_QUANTILE = 0.25  # which still finds the floor under bursts that are on half of the time
_RAISED_RATIO = 2.0  # 3 dB; the ripple of a receiver's passband is well below it
_FLAT_SHARE = 0.35  # of the sample rate on each side; further out, a radio's filters roll off


@dataclass(frozen=True)
class Occupant:
    """Somebody else's signal.

    Attributes:
        low_tones, high_tones: Its edges, which for a carrier are the same.
        level_db: A carrier's power, or the power of anything wider in one tone's bandwidth, while it is on.
        time_share: How much of the time it is on.
    """

    low_tones: float
    high_tones: float
    level_db: float
    time_share: float = 1.0


@dataclass(frozen=True)
class Occupancy:
    """Carriers anywhere in the samples, strongest first; and bursts and a raised floor in the link's band."""

    carriers: list[Occupant]
    bursts: Occupant | None
    raised_floor: Occupant | None


def band_edge_tones(order: int) -> float:
    """Where the outer tones' main lobes end."""
    return order / 2 + 1


def survey(samples: NDArray[np.complex64], samples_per_symbol: int, order: int) -> Occupancy:
    """Surveys `samples`, (n,), of at least `WINDOW_SYMBOLS`. A steady line at 0 Hz counts as the receiver's own."""
    windows, spectra, tones = _spectra(samples, samples_per_symbol)
    in_band = np.abs(tones) <= band_edge_tones(order)

    # A bin's noise power is exponential, so any quantile gives its mean.
    usual = np.quantile(spectra[:, in_band], _QUIET_QUANTILE, axis=0) / -math.log1p(-_QUIET_QUANTILE)
    ratios = (spectra[:, in_band] / usual).mean(axis=1)
    quiet = ratios <= max(_BURST_RATIO, ratios.min())
    steady = spectra[quiet].mean(axis=0)
    floor = ndimage.median_filter(steady, _PIECE_SYMBOLS + 1, mode="wrap")
    noise = float(floor[np.abs(tones) <= _FLAT_SHARE * samples_per_symbol].min())

    # A piece that only catches the edge of a burst would count as a whole one.
    within = ~quiet & (ratios >= ndimage.maximum_filter1d(ratios, 3) / 2)
    bursts = raised = None
    if within.sum() > 1:  # a lone click is not an occupant
        excess = ndimage.median_filter(spectra[within].mean(axis=0) - steady, _PIECE_SYMBOLS + 1, mode="wrap")
        if excess[in_band].max() > noise:  # or else it is a keyed carrier
            bursts = _extent(tones[in_band], excess[in_band] / noise, float(within.mean()))
    flat = in_band & (np.abs(tones) <= _FLAT_SHARE * samples_per_symbol)
    if floor[flat].max() > _RAISED_RATIO * noise:
        raised = _extent(tones[flat], floor[flat] / noise - 1, 1.0)
    return Occupancy(_carriers(windows, samples_per_symbol, order), bursts, raised)


def taken_parts(samples: NDArray[np.complex64], samples_per_symbol: int) -> list[Occupant]:
    """The parts of the whole sampled band in which wide signals raise the mean power by 3 dB, lowest first."""
    _, spectra, tones = _spectra(samples, samples_per_symbol)
    mean = ndimage.median_filter(spectra.mean(axis=0), _PIECE_SYMBOLS // 2 + 1, mode="wrap")
    levels = mean / mean[np.abs(tones) <= _FLAT_SHARE * samples_per_symbol].min()
    raised = ndimage.grey_closing(levels > _RAISED_RATIO, _PIECE_SYMBOLS // 2 + 1)  # across a skirt's ripple
    runs = (run for (run,) in ndimage.find_objects(ndimage.label(raised)[0]))
    return [
        Occupant(float(tones[run][0]), float(tones[run][-1]), 10 * math.log10(levels[run].max() - 1)) for run in runs
    ]


def _spectra(samples: NDArray[np.complex64], samples_per_symbol: int) -> tuple[NDArray[Any], ...]:
    """Windows without their DC, each short piece's power spectrum, and the frequency of its bins."""
    size = WINDOW_SYMBOLS * samples_per_symbol
    if len(samples) < size:
        raise ValueError(f"a survey takes at least {size} samples, got {len(samples)}")
    windows = samples[: len(samples) // size * size].reshape(-1, size)
    windows = windows - windows.mean(axis=1, keepdims=True)
    pieces = windows.reshape(-1, _PIECE_SYMBOLS * samples_per_symbol)
    # Sidelobes of −92 dB keep a strong carrier to a quarter of a tone spacing, which a median then passes over.
    taper = signal.get_window("blackmanharris", pieces.shape[1]).astype(np.float32)
    spectra = fft.fftshift(np.abs(fft.fft(pieces * taper)) ** 2, axes=1).astype(float) + 1e-30
    return windows, spectra, fft.fftshift(fft.fftfreq(pieces.shape[1], 1 / samples_per_symbol))


def _extent(tones: NDArray[np.float64], levels: NDArray[np.float64], time_share: float) -> Occupant:
    """The part of a spectrum that is within 6 dB of its top."""
    high = levels >= levels.max() / 4
    level_db = 10 * math.log10(np.median(levels[high]))
    return Occupant(float(tones[high][0]), float(tones[high][-1]), level_db, time_share)


def _carriers(windows: NDArray[np.complex64], samples_per_symbol: int, order: int) -> list[Occupant]:
    """Each window's carriers, joined by frequency."""
    detections = sorted(
        (carrier.frequency_tones, carrier.level_db, number)
        for number, window in enumerate(windows)
        for carrier in find_carriers(window, samples_per_symbol, order)
    )
    if not detections:
        return []
    table, carriers = np.array(detections), []
    for group in np.split(table, 1 + np.flatnonzero(np.diff(table[:, 0]) > _SAME_CARRIER_TONES)):
        frequency_tones, level_db, _ = np.median(group, axis=0).tolist()
        carriers.append(Occupant(frequency_tones, frequency_tones, level_db, len(set(group[:, 2])) / len(windows)))
    return sorted(carriers, key=lambda carrier: -carrier.level_db)
