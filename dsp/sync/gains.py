"""Estimates the channel state of a payload, as far as its samples allow.

A sender's phase is continuous and it always sends exactly one tone, so the sum of a symbol's correlator outputs
holds each sender's gain whatever the data. The carrier split tells the senders apart. That follows slow fading
through the payload with no pilots. A gain that is new every symbol cannot be known, and gets the no-CSI state.
"""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from dsp.detection import ChannelState
from dsp.fsk import Grid
from dsp.sync.measure import Measurement

_WINDOW_SYMBOLS = 200  # applied twice; follows fading up to about 1/1000 of the symbol rate
_FADING_KURTOSIS = 1.35  # nearer 1 than 2, since the estimate scatters more in fading


def estimate_state(
    outputs: NDArray[np.complex64],
    cycles: NDArray[np.int64],
    grid: Grid,
    senders: Sequence[Measurement],
    csi: Literal["none", "partial", "full"],
) -> ChannelState:
    """The most that can be known, up to `csi`, of a payload correlated on `grid`.

    Each sender's measurement comes from its own preamble and header, with its grid moved to the payload.
    """
    noise_power = float(np.mean([sender.noise_power for sender in senders]))
    amplitudes = tuple(math.sqrt(sender.signal_power) for sender in senders)
    coherent = all(sender.coherent for sender in senders)
    kurtosis = np.average([s.kurtosis for s in senders], weights=[s.signal_power for s in senders])
    if csi == "none" or (not coherent and kurtosis > _FADING_KURTOSIS):
        return ChannelState("none", noise_power, amplitudes)

    window = _separating_window(senders)
    if not coherent or window is None or 4 * window > len(outputs):
        return ChannelState("partial", noise_power, amplitudes)
    gains = [_follow(outputs, cycles, grid, sender.grid, window) for sender in senders]
    if csi == "full":
        return ChannelState("full", noise_power, tuple(gains))
    scatter = math.sqrt(len(cycles) * noise_power / (3 * window))
    tracks = [np.abs(gain) for gain in gains]
    return ChannelState(
        "partial",
        noise_power,
        tuple(_steadied(track, steady, scatter) for track, steady in zip(tracks, amplitudes, strict=True)),
    )


def _separating_window(senders: Sequence[Measurement]) -> int | None:
    """A length in which the two senders' phases part by whole turns, so that each averages the other out."""
    if len(senders) == 1:
        return _WINDOW_SYMBOLS
    apart_tones = abs(senders[0].grid.carrier_tones - senders[1].grid.carrier_tones)
    turns = round(apart_tones * _WINDOW_SYMBOLS)
    return round(turns / apart_tones) if turns else None


def _follow(
    outputs: NDArray[np.complex64], cycles: NDArray[np.int64], grid: Grid, sender: Grid, window: int
) -> NDArray[np.complex64]:
    """One sender's complex gain in each symbol."""
    delay_symbols = (sender.start_samples - grid.start_samples) / grid.step_samples
    angles = (2 * np.pi * (sender.carrier_tones - grid.carrier_tones) * np.arange(len(outputs))).astype(np.float32)
    rotation = np.cos(angles) + np.complex64(1j) * np.sin(angles)
    gain = (outputs @ np.exp(2j * np.pi * cycles * delay_symbols).astype(np.complex64)) * rotation.conj()
    for _ in range(2):
        sums = np.cumsum(gain, dtype=np.complex128)
        gain = (sums[window:] - sums[:-window]) * (1 / window)
    return np.pad(gain.astype(np.complex64), window, mode="edge") * rotation


def _steadied(track: NDArray[np.float32], amplitude: float, scatter: float) -> NDArray[np.float32] | float:
    """The preamble's amplitude, unless the track strays from it by more than noise explains."""
    strays = math.sqrt(float(np.mean((track - amplitude) ** 2))) > 2 * scatter + 0.03 * amplitude
    return track if strays else amplitude
