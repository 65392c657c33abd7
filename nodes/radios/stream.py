"""Makes a `Radio` of any device that can only read and write the next samples.

Each stream has a thread, so that decoding never holds up the hardware. After any loss both streams start afresh:
the node has to synchronise again anyway, and a new start restores the transmit queue's full lead.

Once `keep_time` has been called, the transmit stream does not wait for the node either. It stays a third of the lead
ahead of the samples received, with zeros if need be, so a node that is late loses a burst and not its alignment.
"""

import bisect
import math
import queue
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from nodes.protocol.streams import Block, Burst
from nodes.radios.base import RadioError

_POLL_S = 0.05  # how soon a waiting thread notices that it should stop
_RETRY_S = 0.25  # between attempts to open a lost device
_BACKLOG_BLOCKS = 64  # beyond the lead, that may wait for a node that keeps time
_FASTEST_CLOCK = 1.01  # against the host's; samples that come sooner than this are from no radio
_FRUITLESS_STARTS = 20  # in a row, each lost before two leads' worth of samples had come


class SamplesLost(Exception):
    """An overflow, an underflow or a late burst. The device itself still answers."""


class DeviceLost(RadioError):
    """The device does not answer. It may come back."""


class Device(Protocol):
    """`read` and `write` each run on a thread of their own, and raise SamplesLost or DeviceLost.

    A timed device may also have `burst_gap_samples`. Bursts closer than that come to it as one, with zeros between.
    """

    block_samples: int
    timed: bool  # it sends each burst at its time, so no zeros need go between
    notes: list[str]  # for the user: what it is, and anything odd

    def start_receiving(self) -> None:
        """Begins a new receive stream, without any samples left over from an earlier one."""

    def read(self) -> NDArray[np.complex64]:
        """The next samples, (n,) complex64 with full scale at 1. After a short wait it may return none."""

    def write(self, samples: NDArray[np.complex64], offset: int) -> None:
        """One block; or if `timed`, one burst for `offset` samples after the first that `read` gave."""

    def stop_sending(self) -> None:
        """Ends the transmit stream on zeros. The next `write` starts a new one."""

    def stop_receiving(self) -> None:
        """Ends the receive stream."""

    def silence(self) -> None:
        """Turns the transmitter right down, even while the streams run. Raises nothing."""

    def close(self) -> None:
        """Silences the transmitter first, and raises nothing."""


def least_lead_samples(lead_samples: int, block_samples: int) -> int:
    """How far a stream that keeps time stays ahead of the samples received, whatever its node does."""
    return min(max(lead_samples // 3, 2 * block_samples), lead_samples - 2 * block_samples)


class _Streams:
    """One unbroken stretch of both streams, from a count on."""

    def __init__(self, device: Device, count: int, lead_samples: int, transmits: bool, rate_hz: float | None) -> None:
        self.fault: Exception | None = None
        size = device.block_samples
        # So much may wait here. Past that the device overflows, and says so.
        waiting = lead_samples // size + _BACKLOG_BLOCKS if rate_hz else max(2, lead_samples // 2 // size)
        self.blocks: queue.Queue[NDArray[np.complex64]] = queue.Queue(waiting)
        self.first_count = self._sent_count = self._horizon = self._read_count = count
        self._rate_hz = rate_hz  # if it keeps time
        self._least_lead = least_lead_samples(lead_samples, size)
        self._started_s = self._read_s = time.monotonic()
        self._device = device
        self._bursts: deque[Burst] = deque()
        self._changed = threading.Condition()
        self._sending, self._receiving = transmits, True
        self._wanted = True
        device.start_receiving()
        self._reader, self._writer = (
            self._start(self._read),
            self._start(self._write_timed if device.timed else self._write),
        )

    def promise(self, horizon: int) -> None:
        with self._changed:
            self._horizon = max(self._horizon, horizon)
            self._changed.notify()

    def open_count(self) -> float:
        """Where the stream must have been promised to by now, whether or not the node has."""
        now_s, rate_hz = time.monotonic(), self._rate_hz or 0.0
        count = self._read_count + min((now_s - self._read_s) * rate_hz, 2 * self._device.block_samples)
        return min(count, self.first_count + (now_s - self._started_s) * rate_hz * _FASTEST_CLOCK) + self._least_lead

    def queue(self, burst: Burst) -> bool:
        with self._changed:
            if on_time := burst.count >= self._horizon:
                bisect.insort(self._bursts, burst, key=lambda queued: queued.count)
                self._changed.notify()
        return on_time

    def stop(self) -> None:
        """Sending stops first, while the reader still drains the device, so that neither waits on the other."""
        with self._changed:
            self._sending = self._wanted = False
            self._changed.notify()
        self._writer.join()
        try:
            self._device.stop_sending()
        finally:
            self._receiving = False
            self._reader.join()
            self._device.stop_receiving()

    def _start(self, work: Callable[[], None]) -> threading.Thread:
        def guarded() -> None:
            try:
                work()
            except Exception as error:
                self._fail(error)

        thread = threading.Thread(target=guarded, daemon=True)
        thread.start()
        return thread

    def _fail(self, error: Exception) -> None:
        """Hands it to the node's thread, which knows what to do with it. The first loss is the one to name."""
        if self.fault is None or (isinstance(self.fault, SamplesLost) and not isinstance(error, SamplesLost)):
            self.fault = error

    def _read(self) -> None:
        while self._receiving:
            try:
                samples = self._device.read()
            except SamplesLost as loss:  # it goes on draining the device, while the writer finishes its burst
                self._wanted = False
                self._fail(loss)
                continue
            if self._rate_hz and len(samples) and self._wanted:
                self._read_s = time.monotonic()
                self._read_count += len(samples)
                self.promise(math.floor(self.open_count()))
            while len(samples) and self._wanted:
                try:
                    self.blocks.put(samples, timeout=_POLL_S)
                    break
                except queue.Full:
                    continue

    def _write(self) -> None:
        size = self._device.block_samples
        while True:
            with self._changed:
                self._changed.wait_for(lambda: not self._sending or self._sent_count + size <= self._horizon)
                if not self._sending:
                    return
                block = self._next_block(size)
            self._device.write(block, self._sent_count - self.first_count)
            self._sent_count += size

    def _next_block(self, size: int) -> NDArray[np.complex64]:
        """The bursts of nodes that share the radio may overlap, and are added."""
        block, end = np.zeros(size, np.complex64), self._sent_count + size
        for burst in self._bursts:
            if (start := burst.count - self._sent_count) < size:
                part = burst.samples[max(-start, 0) : size - start]
                block[max(start, 0) :][: len(part)] += part
        self._bursts = deque(burst for burst in self._bursts if burst.count + len(burst.samples) > end)
        return block

    def _write_timed(self) -> None:
        while True:
            with self._changed:
                # Once the horizon has passed a burst, those that the node made along with it are here too.
                self._changed.wait_for(
                    lambda: not self._sending or (self._bursts and self._bursts[0].count < self._horizon)
                )
                if not self._sending:
                    return
                burst = self._next_burst()
            self._device.write(burst.samples, burst.count - self.first_count)

    def _next_burst(self) -> Burst:
        burst, least_gap = self._bursts.popleft(), getattr(self._device, "burst_gap_samples", 0)
        while self._bursts and 0 <= (gap := self._bursts[0].count - burst.count - len(burst.samples)) < least_gap:
            parts = [burst.samples, np.zeros(gap, np.complex64), self._bursts.popleft().samples]
            burst = Burst(burst.count, np.concatenate(parts))
        return burst


class StreamRadio:
    """Implements `Radio`. A device that cannot be opened at first is an error; one that goes later is waited for."""

    def __init__(self, open_device: Callable[[], Device], lead_samples: int, transmits: bool = True) -> None:
        self.late_bursts = 0
        self._open_device, self._lead_samples, self._transmits = open_device, lead_samples, transmits
        self._count = 0
        self._gap = False
        self._rate_hz: float | None = None
        self._fruitless_starts = 0
        self._retry_at_s = 0.0
        self._refusal = ""  # why the device last failed to open again
        self._streams: _Streams | None = None
        self._device: Device | None = open_device()
        self._events: list[str] = []

    def keep_time(self, sample_rate_hz: float) -> Callable[[], float]:
        """From now on the streams never wait for the node. Returns the clock for its `Deadline`."""
        self._rate_hz = sample_rate_hz
        return lambda: self._streams.open_count() if self._streams else math.inf

    def receive(self, timeout_s: float, horizon: int | None = None) -> Block | None:
        """The next block, or None if none came in time. It starts the streams, and restarts them after a loss.

        No burst will start before `horizon`, which by default is a lead past the samples received.
        """
        try:
            if self._streams and self._streams.fault:
                raise self._streams.fault
            streams = self._streams or self._start()
            if streams is None:
                time.sleep(timeout_s)
                return None
            streams.promise(self._count + self._lead_samples if horizon is None else horizon)
            samples = streams.blocks.get(timeout=min(timeout_s, _POLL_S))
        except queue.Empty:
            return None
        except (SamplesLost, DeviceLost) as fault:
            self._recover(fault)
            return None
        block, self._gap = Block(self._count, samples, self._gap), False
        self._count += len(samples)
        return block

    def transmit(self, burst: Burst) -> None:
        """Queues a burst without blocking, or counts it in `late_bursts` if its time has passed."""
        if self._transmits and not (self._streams and self._streams.queue(burst)):
            self.late_bursts += 1

    def take_events(self) -> list[str]:
        """What has happened to the radio since the last call, for the user."""
        if self._device:
            self._events += self._device.notes
            self._device.notes.clear()
        taken, self._events = self._events, []
        return taken

    def close(self) -> None:
        """Silences the transmitter, stops both streams and closes the device."""
        try:
            if self._device:
                self._device.silence()  # first, since a stream may take seconds to stop
            self._stop_streams()
        finally:
            self._close_device()

    def _start(self) -> _Streams | None:
        if self._device is None:
            if time.monotonic() < self._retry_at_s:
                return None
            try:
                self._device = self._open_device()
            except RadioError as error:
                if str(error) != self._refusal:
                    self._refusal = str(error)
                    self._events.append(f"still trying to reopen the radio: {error}")
                self._retry_at_s = time.monotonic() + _RETRY_S
                return None
            self._refusal = ""
            self._events.append("the radio is back")
        self._streams = _Streams(self._device, self._count, self._lead_samples, self._transmits, self._rate_hz)
        return self._streams

    def _recover(self, fault: Exception) -> None:
        fruitful = self._streams and self._count - self._streams.first_count > 2 * self._lead_samples
        self._fruitless_starts = 0 if fruitful else self._fruitless_starts + isinstance(fault, SamplesLost)
        self._gap = True
        self._events.append(str(fault))
        if not self._stop_streams() or isinstance(fault, DeviceLost):
            self._close_device()
            self._retry_at_s = time.monotonic() + _RETRY_S
        if self._fruitless_starts >= _FRUITLESS_STARTS:
            raise RadioError(
                f"{fault}, {_FRUITLESS_STARTS} times in a row; lower --sample-rate or raise link.lead_slots"
            )

    def _stop_streams(self) -> bool:
        """False if the device did not answer."""
        streams, self._streams = self._streams, None
        try:
            if streams:
                streams.stop()
        except (SamplesLost, DeviceLost):
            return False
        return True

    def _close_device(self) -> None:
        device, self._device = self._device, None
        if device:
            device.close()
