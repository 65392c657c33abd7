"""Frames of the multiple-access stage on ideal correlator outputs, as the paper simulates them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dsp.channel.ideal import Doppler, Fading, transmit
from dsp.channel.state import ChannelState
from dsp.detection import CodedModulation, PairReceiver, SingleReceiver
from dsp.detection.receivers import Likelihood
from dsp.waveform.snr import esn0_db
from ldpc import Code

TRIALS_VERSION = 1  # changes whenever a seed would give other frames, so that a sweep cannot resume across it
_BATCH_FRAMES = 512  # decoded in one call, which bounds the memory


@dataclass(frozen=True, eq=False)
class Trial:
    """Two terminals send random messages, and the relay's estimate of their XOR is scored. It serves one thread.

    The channel is equation (1) of Ferrett and Valenti (2018), as `dsp.channel.transmit` applies it.

    Attributes:
        code: The LDPC code of both terminals.
        order: M, the number of tones.
        scheme: "dnc" sends both frames at once, and "lnc" one after the other.
        receiver: A name in `dsp.registry`, or a `Likelihood`. LNC does not use it.
        decoder: "sum-product" or "min-sum".
        csi: What the receiver is told: "none" (mean energies), "partial" (amplitudes) or "full" (phases too).
        channel: A name in `dsp.channel.registry.CHANNELS`, or a `Fading` function.
        gains_db: Each terminal's level above the stated Eb/N0.
        max_iterations: Of the decoder, for one frame.
        feedback: The decoder feeds the demapper (BICM-ID).
        seed: Of the messages, the fading and the noise.

    >>> import ldpc
    >>> errors, iterations = Trial(ldpc.load("dvbs2-short-3/5")).run(8.0, range(3))
    >>> errors.tolist()
    [0, 0, 0]
    """

    code: Code
    order: int = 4
    scheme: str = "dnc"
    receiver: str | Likelihood = "joint"
    decoder: str = "sum-product"
    csi: str = "partial"
    channel: str | Fading = "awgn"
    gains_db: tuple[float, float] = (0.0, 0.0)
    max_iterations: int = 100
    feedback: bool = True
    seed: int = 1

    def __post_init__(self) -> None:
        if self.scheme not in ("dnc", "lnc"):
            raise ValueError(f"scheme must be dnc or lnc, got {self.scheme!r}")

    def run(self, ebn0_db: float, frames: Sequence[int]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The wrong message bits and the iterations of each numbered frame, both (frames,) int64.

        A frame depends on the seed, the Eb/N0 and its number alone, so frames can run anywhere in any order.
        """
        errors, iterations, _ = self.outcomes(ebn0_db, frames).T
        return errors, iterations

    def outcomes(self, ebn0_db: float, frames: Sequence[int]) -> NDArray[np.int64]:
        """(frames, 3): what `run` gives, and 1 where every parity check held, as it does for a wrong codeword."""
        levels_db = np.add(self.gains_db, esn0_db(ebn0_db, self.code.rate, self.order, self.scheme))
        point, parts = round(ebn0_db * 1e6) % 2**32, 2 if self.scheme == "lnc" else 1
        counts = np.empty((len(frames), 3), np.int64)
        for first in range(0, len(frames), _BATCH_FRAMES):
            rows, xors = counts[first : first + _BATCH_FRAMES], list[NDArray[np.uint8]]()
            rngs = (np.random.default_rng([point, frame, self.seed]) for frame in frames[first : first + len(rows)])
            heard = (each for rng in rngs for each in self._receptions(levels_db, rng, xors))
            decoded = self._receiver.decode_all(heard, parts * len(rows))
            found = np.bitwise_xor.reduce(decoded.bits.reshape(len(rows), parts, -1), axis=1)
            rows[:, 0] = np.count_nonzero(found != xors, axis=1)
            rows[:, 1] = decoded.iterations.reshape(-1, parts).sum(axis=1)
            rows[:, 2] = decoded.converged.reshape(-1, parts).all(axis=1)
        return counts

    @cached_property
    def _receiver(self) -> PairReceiver | SingleReceiver:
        modulation, limits = CodedModulation(self.code, self.order), (self.max_iterations, self.feedback)
        if self.scheme == "lnc":
            return SingleReceiver(modulation, self.decoder, *limits)
        return PairReceiver(modulation, self.receiver, self.decoder, *limits)

    def _receptions(
        self, levels_db: NDArray[np.float64], rng: np.random.Generator, xors: list[NDArray[np.uint8]]
    ) -> Iterator[tuple[NDArray[np.complex64], ChannelState]]:
        """What the relay hears of one frame: once in DNC, and twice in LNC. The true XOR is added to `xors`."""
        k = self.code.k
        messages = np.unpackbits(np.frombuffer(rng.bytes(k // 4 + 1), np.uint8), count=2 * k).reshape(2, k)
        tones = self._receiver.modulation.encode(messages)
        xors.append(messages[0] ^ messages[1])
        for senders in (slice(0, 1), slice(1, 2)) if self.scheme == "lnc" else (slice(0, 2),):
            channel = self.channel
            if isinstance(channel, Doppler):
                channel = Doppler(channel.cycles_per_symbol[senders])
            heard = transmit(tones[senders], self.order, levels_db[senders], channel, rng)
            yield heard.observations, heard.state(self.csi)
