"""The last few slots of a received stream."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.frontend.cancellation import cancel, narrow_stretches
from dsp.frontend.channel_filter import Band, filtered, without_neighbours
from dsp.frontend.interference import SETTLING_SYMBOLS, Carrier, cut_carriers, find_carriers
from dsp.waveform.fsk import Grid, correlate
from dsp.waveform.hopping import TonePlan


@dataclass(frozen=True)
class Window:
    """A stretch of a stream, with its DC removed. Grids given to it are in the stream's count."""

    count: int
    samples: NDArray[np.complex64]
    carriers: Sequence[Carrier] = ()  # that were cut out of it

    def cleaned(self, band: Band) -> "Window":
        """The same stretch with other people's signals notched, filtered or cancelled. A clear one stays as it is."""
        shape = band.samples_per_symbol, band.n_tones
        notched = self._without_carriers(band)
        samples = without_neighbours(notched.samples, band)
        if not band.hopping and (stretches := narrow_stretches(samples, *shape)):
            # A notch leaves some of its carrier at each end, and would break a moving signal's envelope.
            edge = SETTLING_SYMBOLS * band.samples_per_symbol * bool(notched.carriers)
            inner = [
                stretch for stretch in stretches if stretch.stop > 2 * edge and stretch.start < len(samples) - 2 * edge
            ]
            if inner and (rest := cancel(filtered(self.samples, band), *shape, inner)) is not None:
                return Window(self.count, rest)._without_carriers(band)
        return Window(self.count, samples, notched.carriers)

    def _without_carriers(self, band: Band) -> "Window":
        if carriers := find_carriers(self.samples, band.samples_per_symbol, band.n_tones):
            return Window(self.count, cut_carriers(self.samples, band.samples_per_symbol, carriers), carriers)
        return self

    def correlate(self, plan: TonePlan, part: str, grid: Grid, n_symbols: int) -> NDArray[np.complex64]:
        """Correlator outputs of that part of a slot, which starts on that grid, (n_symbols, M) complex64."""
        return plan.dehopped(correlate(self.samples, plan.cycles, grid.counted_from(self.count), n_symbols), part)


class SampleBuffer:
    """A ring that holds the newest samples, and at least `kept_samples` from before they were appended."""

    def __init__(self, kept_samples: int) -> None:
        self._kept = kept_samples
        self._ring = np.empty(kept_samples + kept_samples // 8 + 1, np.complex64)  # count n is at n mod its length
        self._first = 0  # the count of the oldest sample held
        self.end = 0  # the count after the newest sample

    def restart(self, count: int) -> None:
        """Drops everything. The next sample has that count."""
        self._first = self.end = count

    def append(self, samples: NDArray[np.complex64]) -> None:
        """Takes at most `kept_samples` at a time."""
        if self._kept + len(samples) > len(self._ring):
            held, self.end = self.raw(self._first, self.end).samples, self._first
            self._ring = np.empty(2 * self._kept, np.complex64)
            self._write(held)
        self._write(samples)

    def _write(self, samples: NDArray[np.complex64]) -> None:
        room = len(self._ring) - (at := self.end % len(self._ring))
        if len(samples) <= room:
            self._ring[at : at + len(samples)] = samples
        else:
            self._ring[at:], self._ring[: len(samples) - room] = samples[:room], samples[room:]
        self.end += len(samples)
        self._first = max(self._first, self.end - len(self._ring))

    def raw(self, start: float, stop: float) -> Window:
        """As much of the range as is held, with its DC, and only until the next `append`."""
        first = min(max(int(start), self._first), self.end)
        length, at = max(min(int(stop), self.end) - first, 0), first % len(self._ring)
        before = self._ring[at : at + length]
        after = self._ring[: length - len(before)]
        return Window(first, np.concatenate([before, after]) if len(after) else before)

    def window(self, start: float, stop: float) -> Window:
        """A copy of as much of that range of counts as is held, with its DC removed."""
        held = self.raw(start, stop)
        # One sample in seven is plenty for a mean, and no tone on frequency aliases to DC at that stride.
        some = held.samples[:: 7 if len(held.samples) > 50_000 else 1]
        return Window(held.count, held.samples - np.complex64(complex(some.sum()) / max(len(some), 1)))
