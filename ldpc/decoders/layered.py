"""What the layered decoders share, and what an iterative receiver needs of one."""

from abc import ABC, abstractmethod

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
    def message(self) -> NDArray[np.uint8]:
        """Hard decisions on the message bits, (k,) uint8."""

    @abstractmethod
    def _take_channel(self) -> None: ...

    @abstractmethod
    def _give_extrinsic(self) -> None: ...
