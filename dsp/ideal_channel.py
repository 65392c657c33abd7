"""The channel of Ferrett and Valenti (2018), applied straight to correlator outputs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp.detection.channel_state import ChannelState

CHANNELS = ("awgn", "rayleigh", "block")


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
        if csi == "none":
            return ChannelState(csi, 1.0, self.rms_gains)
        return ChannelState(csi, 1.0, tuple(self.gains if csi == "full" else np.abs(self.gains)))


def transmit(
    tones: ArrayLike, order: int, esn0_db: float | Sequence[float], channel: str, rng: np.random.Generator
) -> Reception:
    """Send one frame from one or two senders at once: y = Σ √E·h·x + w, with x a unit vector at the tone.

    Args:
        tones: (n_symbols,) for one sender, or (n_senders, n_symbols).
        esn0_db: Es/N0 of each sender, or one figure that holds for each. −inf is silence.
        channel: "awgn" has |h| = 1 and a new uniform phase each symbol. "rayleigh" has a new complex
            Gaussian h each symbol. "block" keeps one Rayleigh amplitude for the frame; its phase is still new
            each symbol, as the noncoherent likelihoods assume.

    >>> heard = transmit([[0, 3], [2, 3]], 4, 40.0, "awgn", np.random.default_rng(1))
    >>> (abs(heard.observations) > 10).astype(int).tolist()
    [[1, 0, 1, 0], [0, 0, 0, 1]]
    """
    if channel not in CHANNELS:
        raise ValueError(f"channel must be one of {', '.join(CHANNELS)}, got {channel!r}")
    sent = np.atleast_2d(tones)
    if sent.ndim != 2 or len(sent) not in (1, 2) or not sent.size:
        raise ValueError(f"tones must be (n_symbols,) or (1 or 2 senders, n_symbols), got {np.shape(tones)}")
    if sent.dtype.kind not in "iu" or sent.min() < 0 or sent.max() >= order:
        raise ValueError(f"tones must be integers from 0 to {order - 1}, got {sent.min()} to {sent.max()}")
    levels_db = np.asarray(esn0_db, float)
    if levels_db.shape not in ((), (len(sent),)) or not (levels_db <= 200).all():
        raise ValueError(f"esn0_db must be one number up to 200, or one per sender, got {esn0_db}")

    rms_gains = np.broadcast_to(10 ** (levels_db / 20), len(sent))
    gains = _fading(channel, sent.shape, rng) * rms_gains.astype(np.float32)[:, None]
    symbols = np.arange(sent.shape[1])
    observations = _complex_gaussian((len(symbols), order), rng)
    for sender_tones, sender_gains in zip(sent, gains, strict=True):
        observations.reshape(-1)[symbols * order + sender_tones.astype(np.intp)] += sender_gains
    return Reception(observations, gains, tuple(rms_gains.tolist()))


def _fading(channel: str, shape: tuple[int, ...], rng: np.random.Generator) -> NDArray[np.complex64]:
    if channel == "rayleigh":
        return _complex_gaussian(shape, rng)
    amplitude = np.abs(_complex_gaussian((shape[0], 1), rng)) if channel == "block" else 1.0
    return _with_random_phase(amplitude, shape, rng)


def _complex_gaussian(shape: tuple[int, ...], rng: np.random.Generator) -> NDArray[np.complex64]:
    """Unit variance, by the Box–Muller method, which NumPy vectorises where its own normals are scalar.

    The uniform numbers behind the power are float64, so that the tail reaches 1e-16.
    """
    power = -np.log((1 - rng.random(shape)).astype(np.float32))
    return _with_random_phase(np.sqrt(power), shape, rng)


def _with_random_phase(
    amplitude: float | NDArray[np.floating], shape: tuple[int, ...], rng: np.random.Generator
) -> NDArray[np.complex64]:
    phase_rad = rng.random(shape, np.float32) * (2 * math.pi)
    values = np.empty(shape, np.complex64)
    np.multiply(amplitude, np.cos(phase_rad), out=values.real)
    np.multiply(amplitude, np.sin(phase_rad), out=values.imag)
    return values
