"""The channel of Ferrett and Valenti (2018), equation (1), on waveforms and one step at a time."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp.arguments import complex_array, generator, number_within, whole_number
from dsp.channel.ideal import Fading, fading_function
from dsp.channel.noise import add_noise, noise_power

_MOST_DB = 200  # keeps the noise's variance within float32


def fading_gains(channel: str | Fading, shape: tuple[int, int], rng: np.random.Generator) -> NDArray[np.complex64]:
    """Draw the complex gain h = α·exp(jθ) of each sender in each symbol, with E|h|² = 1.

    Args:
        channel: "awgn" has α = 1, "rayleigh" a new Rayleigh α each symbol, and "block" one Rayleigh α for each
            sender. In all three, θ is uniform and new each symbol. Or give a `Doppler`, or a function of
            (shape, rng).
        shape: (n_senders, n_symbols), which is the shape of their tones.
        rng: The source of every random draw.

    Returns:
        (n_senders, n_symbols) complex64.

    >>> abs(fading_gains("awgn", (2, 3), np.random.default_rng(1))).round(3).tolist()
    [[1.0, 1.0, 1.0], [1.0, 1.0, 1.0]]
    """
    fading = fading_function(channel)
    if np.shape(shape) != (2,):
        raise ValueError(f"shape must be (n_senders, n_symbols), got {shape!r}")
    shape = whole_number("n_senders", shape[0], 1), whole_number("n_symbols", shape[1], 1)
    gains = complex_array("a channel's result", fading(shape, generator(rng)), "(n_senders, n_symbols)")
    if gains.shape != shape:
        raise ValueError(f"a channel must return gains of shape {shape}, got {gains.shape}")
    return gains


def superpose(waveforms: ArrayLike, gains: ArrayLike, samples_per_symbol: int) -> NDArray[np.complex64]:
    """Add the senders' waveforms as one antenna receives them, each scaled by its own gain in each symbol.

        r[n] = Σ_s gains[s, ⌊n / samples_per_symbol⌋] · waveforms[s, n]

    Args:
        waveforms: (n_senders, n_symbols · samples_per_symbol).
        gains: (n_senders, n_symbols), the paper's √E·h; or (n_senders, 1) for gains that hold still. Scale a row
            by 10^(dB/20) to make that sender stronger.
        samples_per_symbol: As given to the modulator.

    Returns:
        (n_symbols · samples_per_symbol,) complex64, without noise.

    >>> superpose([[1, 1, 1, 1], [1, -1, 1, -1]], [[1, 2], [1, 0]], samples_per_symbol=2).real.tolist()
    [2.0, 0.0, 2.0, 2.0]
    """
    step = whole_number("samples_per_symbol", samples_per_symbol, 1)
    sent = complex_array("waveforms", waveforms, "(n_senders, n_samples)")
    if sent.ndim != 2 or sent.shape[1] % step:
        raise ValueError(f"waveforms must be (n_senders, n_samples) in whole symbols of {step}, got {sent.shape}")
    shape, scales = (len(sent), sent.shape[1] // step), complex_array("gains", gains, "(n_senders, n_symbols)")
    if scales.shape not in (shape, (len(sent), 1)):
        raise ValueError(f"gains must be (n_senders, n_symbols) = {shape}, or {(len(sent), 1)}, got {scales.shape}")
    return (sent.reshape(*shape, step) * scales[..., None]).sum(axis=0).reshape(-1)


def add_awgn(
    samples: ArrayLike, esn0_db: float, samples_per_symbol: int, rng: np.random.Generator
) -> NDArray[np.complex64]:
    """Add white Gaussian noise that puts one sender of unit power at this Es/N0.

        σ² = samples_per_symbol · N0 per complex sample,   N0 = 10^(−esn0_db/10)

    The power of `samples` is not measured: as in the paper, Es is one terminal's energy however many are sending.
    The correlator's outputs then have the noise variance N0, which is the `noise_power` of a `ChannelState`.

    Args:
        samples: (..., n_samples). They are left as they are.
        esn0_db: Es/N0 in dB. `dsp.waveform.esn0_db` gives it from Eb/N0.
        samples_per_symbol: As given to the modulator.
        rng: The source of every random draw.

    Returns:
        The noisy samples, in the same shape, complex64.

    >>> round(float(add_awgn(np.zeros(100_000), 10.0, 8, np.random.default_rng(1)).var()), 1)
    0.8
    """
    step = whole_number("samples_per_symbol", samples_per_symbol, 1)
    power = noise_power(number_within("esn0_db", esn0_db, -_MOST_DB, _MOST_DB), step)
    noisy = np.array(complex_array("samples", samples, "(..., n_samples)"), order="C")
    add_noise(noisy.reshape(-1), power, int(generator(rng).integers(2**63)), 0)
    return noisy
