"""What `air.<node>.fault` does to an emulated radio's samples. No flag and no timestamp shows any of it."""

import math

import numpy as np
from numpy.typing import NDArray

from nodes.air.client import AirRadio
from nodes.protocol.streams import Block, Burst
from nodes.settings import Hardware

Samples = NDArray[np.complex64]


class _Resampler:
    """Makes `ratio` samples of each one in a stream. Straight lines are good enough for a fault."""

    def __init__(self, ratio: float) -> None:
        self._ratio, self._taken, self._made, self._last = ratio, 0, 0, np.zeros(1, np.complex64)

    def __call__(self, samples: Samples) -> Samples:
        joined, first = np.concatenate([self._last, samples]), self._taken - 1
        self._taken, self._last = self._taken + len(samples), joined[-1:]
        made, self._made = self._made, max(self._made, math.floor((self._taken - 1) * self._ratio) + 1)
        return _between(joined, np.arange(made, self._made) / self._ratio - first)


def _between(samples: Samples, places: NDArray[np.float64]) -> Samples:
    return np.interp(places, np.arange(len(samples)), samples).astype(np.complex64)


class StreamFault:
    """One direction of a radio, "rx" or "tx". Samples pass unchanged unless the fault is that direction's."""

    def __init__(self, hardware: Hardware, direction: str, sample_rate_hz: float) -> None:
        way, _, kind = hardware.fault.partition("-")
        self._kind = kind if way == direction else ""
        self._size = hardware.fault_samples
        self._interval = self._until_due = max(round(hardware.fault_interval_s * sample_rate_hz), self._size + 1)
        self._to_drop, self._recent = 0, np.empty(0, np.complex64)
        self._resample = _Resampler(1 / hardware.fault_ratio)

    def __call__(self, samples: Samples) -> Samples:
        """The stream's next samples, which may come out as more or fewer."""
        match self._kind:
            case "mute":
                return np.zeros_like(samples)
            case "mirrored":
                return samples.conj()
            case "rate":
                return self._resample(samples)
            case "lost" | "repeated":
                return self._slip(samples)
        return samples

    def _slip(self, samples: Samples) -> Samples:
        parts = [samples[:0]]
        while len(samples):
            part, samples = samples[: self._until_due], samples[self._until_due :]
            parts.append(part[self._to_drop :])
            self._to_drop, self._until_due = max(0, self._to_drop - len(part)), self._until_due - len(part)
            self._recent = np.concatenate([self._recent, part])[-self._size :]
            if not self._until_due:
                self._until_due = self._interval
                if self._kind == "lost":
                    self._to_drop = self._size
                else:
                    parts.append(self._recent)
        return np.concatenate(parts)


class OffRate:
    """The air, to a radio both of whose converters run at `ratio` times the link's rate. Counts are the radio's."""

    def __init__(self, air: AirRadio, ratio: float) -> None:
        self._air, self._ratio, self._resample, self._count = air, ratio, _Resampler(ratio), 0

    def receive(self, timeout_s: float) -> Block | None:
        """As `Radio.receive`."""
        if (block := self._air.receive(timeout_s)) is None:
            return None
        block = Block(self._count, self._resample(block.samples), block.gap)
        self._count += len(block.samples)
        return block

    def transmit(self, burst: Burst) -> None:
        """As `Radio.transmit`."""
        start, stop = (math.ceil(count / self._ratio) for count in (burst.count, burst.count + len(burst.samples)))
        if stop > start:
            self._air.transmit(
                Burst(start, _between(burst.samples, np.arange(start, stop) * self._ratio - burst.count))
            )

    def close(self) -> None:
        """Leaves the air."""
        self._air.close()
