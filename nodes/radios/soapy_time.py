"""A SoapySDR device's time, as a count of samples."""


class TimeBase:
    """Sample offsets as the device's time in ns, from the stamps of one unbroken receive stream.

    The length of a sample comes from the stamps too. LimeSuite counts at the rate that was asked for, and the others
    at the rate that they made, and a difference of 1 ppm would come to a whole sample each second.
    """

    def __init__(self, offset: int, time_ns: int, rate_hz: float) -> None:
        self._first = self._last = (offset, time_ns)
        self._nominal_ns = 1e9 / rate_hz

    def follow(self, offset: int, time_ns: int) -> bool:
        """Takes the next stamp. False if samples were skipped or repeated since the last."""
        last_offset, last_ns = self._last
        if abs((time_ns - last_ns) / self._nominal_ns - (offset - last_offset)) > 0.9:
            return False  # and it keeps to the old stamps, for a burst that is still being written
        self._last = (offset, time_ns)
        return True

    @property
    def sample_ns(self) -> float:
        """The length of a sample on the device's clock."""
        (first_offset, first_ns), (last_offset, last_ns) = self._first, self._last
        span = last_offset - first_offset
        return (last_ns - first_ns) / span if span else self._nominal_ns

    def time_ns(self, offset: int) -> int:
        """The device's time at that many samples into the stream."""
        last_offset, last_ns = self._last
        return last_ns + round((offset - last_offset) * self.sample_ns)
