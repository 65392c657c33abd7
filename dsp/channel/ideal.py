"""The channel of Ferrett and Valenti (2018), applied straight to correlator outputs.

Their equation (1) is Y = √E1·X1·H1 + √E2·X2·H2 + W. A column of X is a unit vector at the tone that is sent, H is
diagonal with each symbol's gain h = α·exp(jθ), and W is CN(0, N0). Here N0 = 1, and a `Fading` function draws h.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp.channel.fading import ClarkeFading, rayleigh_gains
from dsp.channel.registry import CHANNELS
from dsp.channel.state import ChannelState
from dsp.waveform.carrier import cos_sin

Fading = Callable[[tuple[int, int], np.random.Generator], ArrayLike]
"""Draws the complex gains h of one frame, given their shape (n_senders, n_symbols). E|h|² should be 1."""


@dataclass(frozen=True, eq=False)
class Reception:
    """One frame as received, and the channel that it met.

    Attributes:
        observations: (n_symbols, M) complex64, with noise of variance 1 per complex output.
        gains: (n_senders, n_symbols) complex64, the true √E·h.
        rms_gains: √E of each sender.
    """

    observations: NDArray[np.complex64]
    gains: NDArray[np.complex64]
    rms_gains: tuple[float, ...]

    def state(self, csi: str) -> ChannelState:
        """What a receiver with "none", "partial" or "full" CSI is told."""
        if csi == "auto":
            raise ValueError("csi 'auto' needs samples to estimate from; use 'full' (known phases) or 'partial'")
        if csi == "none":
            return ChannelState(csi, 1.0, self.rms_gains)
        return ChannelState(csi, 1.0, tuple(self.gains if csi == "full" else np.abs(self.gains)))


def transmit(
    tones: ArrayLike, order: int, esn0_db: ArrayLike, channel: str | Fading, rng: np.random.Generator
) -> Reception:
    """Send one frame from one or two senders at once: y = Σ √E·h·x + w, with x a unit vector at the tone.

    Args:
        tones: (n_symbols,) for one sender, or (n_senders, n_symbols), each from 0 to M − 1.
        order: M, the number of tones.
        esn0_db: Es/N0 of each sender, or one figure that holds for each. −inf is silence.
        channel: "awgn" has |h| = 1 and a new uniform phase each symbol. "rayleigh" has a new complex
            Gaussian h each symbol. "block" keeps one Rayleigh amplitude for the frame; its phase is still new
            each symbol, as the noncoherent likelihoods assume. Or give a `Fading` of your own.

    >>> heard = transmit([[0, 3], [2, 3]], 4, 40.0, "awgn", np.random.default_rng(1))
    >>> (abs(heard.observations) > 10).astype(int).tolist()
    [[1, 0, 1, 0], [0, 0, 0, 1]]
    """
    fading = fading_function(channel)
    sent = np.atleast_2d(tones)
    if sent.ndim != 2 or len(sent) not in (1, 2) or not sent.size:
        raise ValueError(f"tones must be (n_symbols,) or (1 or 2 senders, n_symbols), got {np.shape(tones)}")
    if sent.dtype.kind not in "iu" or sent.min() < 0 or sent.max() >= order:
        raise ValueError(f"tones must be integers from 0 to {order - 1}, got {sent.min()} to {sent.max()}")
    levels_db = np.asarray(esn0_db, float)
    if levels_db.shape not in ((), (len(sent),)) or not (levels_db <= 200).all():
        raise ValueError(f"esn0_db must be one number up to 200, or one per sender, got {levels_db}")

    rms_gains = np.broadcast_to(10 ** (levels_db / 20), len(sent))
    gains = draw_gains(fading, (len(sent), sent.shape[1]), rng) * rms_gains.astype(np.float32)[:, None]
    observations = symbol_rayleigh((sent.shape[1], order), rng)
    _add_tones(observations, np.array(sent, np.uint8, order="C"), np.ascontiguousarray(gains))
    return Reception(observations, gains, tuple(rms_gains.tolist()))


def fading_function(channel: str | Fading) -> Fading:
    """The function that a name in `CHANNELS` stands for; a function is returned as it is."""
    if not callable(channel) and channel not in CHANNELS:
        raise ValueError(f"channel must be one of {', '.join(CHANNELS)}, got {channel!r}")
    fading = channel if callable(channel) else CHANNELS[channel].load()
    if fading is Doppler:
        raise ValueError("channel 'doppler' needs each sender's spread; give Doppler(cycles_per_symbol) in its place")
    return fading


def draw_gains(fading: Fading, shape: tuple[int, int], rng: np.random.Generator) -> NDArray[np.complex64]:
    """What the function returns, as (n_senders, n_symbols) complex64. Raises ValueError for another shape."""
    drawn = np.asarray(fading(shape, rng), np.complex64)
    if drawn.shape != shape:
        raise ValueError(f"a channel must return gains of shape {shape}, got {drawn.shape}")
    return drawn


@dataclass(frozen=True)
class Doppler:
    """A `Fading` with h[i] = g(i)·exp(jθ[i]), where θ is uniform and new each symbol.

    g is Rayleigh with Clarke's spectrum: E[g(i + d)·g*(i)] = J0(2π·f·d), for a spread of f cycles a symbol.
    """

    cycles_per_symbol: tuple[float, ...]  # each sender's Doppler spread

    def __call__(self, shape: tuple[int, int], rng: np.random.Generator) -> NDArray[np.complex64]:
        if len(self.cycles_per_symbol) < shape[0]:
            raise ValueError(f"{shape[0]} senders need a Doppler spread each, got {self.cycles_per_symbol}")
        gains = random_phases(shape, rng)
        for row, spread in zip(gains, self.cycles_per_symbol, strict=False):
            ClarkeFading.draw(spread, rng).apply(row, 0)
        return gains


def symbol_rayleigh(shape: tuple[int, int], rng: np.random.Generator) -> NDArray[np.complex64]:
    """The `Fading` "rayleigh": h ~ CN(0, 1), new each symbol. It is the fading of the paper's section II-B."""
    return rayleigh_gains(int(rng.integers(2**63)), 0, shape[0] * shape[1]).reshape(shape)


def random_phases(shape: tuple[int, int], rng: np.random.Generator) -> NDArray[np.complex64]:
    """The `Fading` "awgn": h = exp(jθ), with θ uniform and new each symbol."""
    return _phasors(rng.random(shape[0] * shape[1], np.float32)).view(np.complex64).reshape(shape)


def block_rayleigh(shape: tuple[int, int], rng: np.random.Generator) -> NDArray[np.complex64]:
    """The `Fading` "block": h = g·exp(jθ), with one g ~ CN(0, 1) for a sender's frame and a new θ each symbol."""
    return random_phases(shape, rng) * symbol_rayleigh((shape[0], 1), rng)


@numba.njit(cache=True, nogil=True, fastmath=True)
def _phasors(cycles: NDArray[np.float32]) -> NDArray[np.float32]:
    parts = np.empty(2 * len(cycles), np.float32)
    for i in range(len(cycles)):
        parts[2 * i], parts[2 * i + 1] = cos_sin(cycles[i])
    return parts


@numba.njit(cache=True, nogil=True)
def _add_tones(observations: NDArray[np.complex64], tones: NDArray[np.uint8], gains: NDArray[np.complex64]) -> None:
    for sender in range(len(tones)):
        for symbol in range(tones.shape[1]):
            observations[symbol, tones[sender, symbol]] += gains[sender, symbol]
