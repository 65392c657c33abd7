"""What the layered decoders share, and what an iterative receiver needs of one."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import NDArray


class Decoder(ABC):
    """A reusable decoder that can trade soft values with a demapper between iterations. It serves one thread.

    Soft values stay in the decoder's own order, so a caller folds `slots` into its interleaver's table.
    """

    slots: NDArray[np.int32]  # (n,), where each codeword bit is in `channel` and `extrinsic`
    channel: NDArray[np.float32]  # for the caller to write before `start` or `exchange`
    extrinsic: NDArray[np.float32]  # what the checks alone say of each bit, as of the last `exchange`
    zero_slot: int  # for padding: its extrinsic value is a certain 0, and its channel value is ignored

    @abstractmethod
    def start(self) -> bool:
        """Begin a new frame from `channel`. True if its hard decisions are a codeword already."""

    @abstractmethod
    def iterate(self) -> bool:
        """Visit every check once. True if the hard decisions are now a codeword."""

    def finish(self, max_iterations: int) -> tuple[int, bool]:
        """Iterates until the hard decisions are a codeword. Returns the iterations, and whether they are one."""
        for iterations in range(1, max_iterations + 1):
            if self.iterate():
                return iterations, True
        return max_iterations, False

    def exchange(self) -> bool:
        """Take in new `channel` values, `iterate`, and if that fails bring `extrinsic` up to date."""
        self._take_channel()
        if self.iterate():
            return True
        self._give_extrinsic()
        return False

    def beliefs(self) -> NDArray[np.float32]:
        """`extrinsic`, brought up to date however the last iteration was run."""
        self._give_extrinsic()
        return self.extrinsic

    @abstractmethod
    def doubt(self) -> float:
        """The share of the bits that a draw from the posteriors would get wrong, by the decoder's own belief.

        It is the mean of 1 − Σp², and falls towards 0 as a frame converges.
        """

    @cached_property
    def _bit_weights(self) -> NDArray[np.float32]:
        """For a mean over the codeword's bits, which leaves out the slots that are copies or padding."""
        weights = np.zeros(self.zero_slot, np.float32)
        weights[self.slots] = 1 / len(self.slots)
        return weights

    @abstractmethod
    def message(self) -> NDArray[np.uint8]:
        """Hard decisions on the message bits, (k,) uint8."""

    @abstractmethod
    def _take_channel(self) -> None: ...

    @abstractmethod
    def _give_extrinsic(self) -> None: ...
