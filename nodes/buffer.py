"""The last few slots of a received stream."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.fsk import Grid, correlate
from dsp.interference import Carrier, cut_carriers, find_carriers


@dataclass(frozen=True)
class Window:
    """A stretch of a stream, with its DC removed. Grids given to it are in the stream's count."""

    count: int
    samples: NDArray[np.complex64]
    carriers: Sequence[Carrier] = ()  # that were cut out of it

    def without_carriers(self, samples_per_symbol: int, order: int) -> "Window":
        carriers = find_carriers(self.samples, samples_per_symbol, order)
        return (
            Window(self.count, cut_carriers(self.samples, samples_per_symbol, carriers), carriers) if carriers else self
        )

    def correlate(self, cycles: NDArray[np.int64], grid: Grid, n_symbols: int) -> NDArray[np.complex64]:
        return correlate(self.samples, cycles, grid.counted_from(self.count), n_symbols)


class SampleBuffer:
    def __init__(self, kept_samples: int) -> None:
        self._kept = kept_samples
        self._store = np.empty(2 * kept_samples, np.complex64)
        self._first = 0  # the count of the store's first sample
        self.end = 0  # the count after the newest sample

    def restart(self, count: int) -> None:
        self._first = self.end = count

    def append(self, samples: NDArray[np.complex64]) -> None:
        """Takes at most `kept_samples` at a time."""
        held = self.end - self._first
        if held + len(samples) > len(self._store):
            self._store[: self._kept] = self._store[held - self._kept : held]
            self._first, held = self.end - self._kept, self._kept
        self._store[held : held + len(samples)] = samples
        self.end += len(samples)

    def raw(self, start: float, stop: float) -> Window:
        """As much of the range as is held, with its DC, and only until the next `append`."""
        first = min(max(int(start), self._first), self.end)
        last = max(min(int(stop), self.end), first)
        return Window(first, self._store[first - self._first : last - self._first])

    def window(self, start: float, stop: float) -> Window:
        held = self.raw(start, stop)
        # One sample in seven is plenty for a mean, and no tone on frequency aliases to DC at that stride.
        some = held.samples[:: 7 if len(held.samples) > 50_000 else 1]
        return Window(held.count, held.samples - np.complex64(complex(some.sum()) / max(len(some), 1)))
