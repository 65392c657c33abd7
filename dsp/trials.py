"""Frames of the multiple-access stage on ideal correlator outputs, as the paper simulates them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dsp.channel.ideal import Doppler, Fading, transmit
from dsp.detection import CodedModulation, PairReceiver, SingleReceiver
from dsp.detection.receivers import Likelihood
from dsp.waveform.snr import esn0_db
from ldpc import Code

TRIALS_VERSION = 1  # changes whenever a seed would give other frames, so that a sweep cannot resume across it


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
        point = round(ebn0_db * 1e6) % 2**32
        counts = [self._frame(levels_db, np.random.default_rng([point, frame, self.seed])) for frame in frames]
        return np.array(counts, np.int64).reshape(-1, 3)

    @cached_property
    def _receiver(self) -> PairReceiver | SingleReceiver:
        modulation, limits = CodedModulation(self.code, self.order), (self.max_iterations, self.feedback)
        if self.scheme == "lnc":
            return SingleReceiver(modulation, self.decoder, *limits)
        return PairReceiver(modulation, self.receiver, self.decoder, *limits)

    def _frame(self, levels_db: NDArray[np.float64], rng: np.random.Generator) -> tuple[int, int, bool]:
        receiver, k = self._receiver, self.code.k
        messages = np.unpackbits(np.frombuffer(rng.bytes(k // 4 + 1), np.uint8), count=2 * k).reshape(2, k)
        tones = receiver.modulation.encode(messages)
        wrong, iterations, converged = messages[0] ^ messages[1], 0, True
        for senders in (slice(0, 1), slice(1, 2)) if self.scheme == "lnc" else (slice(0, 2),):
            channel = self.channel
            if isinstance(channel, Doppler):
                channel = Doppler(channel.cycles_per_symbol[senders])
            heard = transmit(tones[senders], self.order, levels_db[senders], channel, rng)
            decoded = receiver.decode(heard.observations, heard.state(self.csi))
            wrong ^= decoded.bits
            iterations, converged = iterations + decoded.iterations, converged and decoded.converged
        return int(np.count_nonzero(wrong)), iterations, converged
