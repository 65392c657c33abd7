"""An emulated radio's converters and queues, between a device protocol and the air.

The air supplies the crystal error, latency, DC and 12-bit ADC. This adds what a host sees: queued buffers with no
timestamps, a transmit stream that starts whenever its first samples come, LO leakage, and faults on demand.

With `air.wall_clock` it never waits for its host: a full receive queue overflows and an empty transmit queue
underflows, at once. Otherwise a host that is merely slow is waited for, and loses samples only after a second.
"""

import math
import threading
import time
from collections import deque

import numpy as np
from numpy.typing import NDArray

from dsp.heap import keep_freed_memory
from nodes.air.client import AirRadio
from nodes.emulation.silent_faults import OffRate, StreamFault
from nodes.protocol.link import Link
from nodes.protocol.streams import Block, Burst
from nodes.radios.base import RadioError
from nodes.settings import NodeName

LO_LEAKAGE = 10 ** (-50 / 20)
LOOPBACK_GAIN = 0.5  # both back ends send at half of the converter's full scale
OUTAGE_SLOTS = 3
_AIR_LEAD_BLOCKS = 3
_PATIENCE_S = 1.0
_POLL_S = 0.02
_BETWEEN_BURSTS_S = 0.05  # that a host may take from the end of one timed burst to the start of the next

Samples = NDArray[np.complex64]


class _Fifo:
    """Samples in the parts in which they came, each with the count of its first."""

    def __init__(self) -> None:
        self._parts: deque[tuple[int, Samples]] = deque()
        self.size = 0

    @property
    def first_count(self) -> int:
        return self._parts[0][0]

    @property
    def unbroken_size(self) -> int:
        """How many there are before the first that does not follow on."""
        size = 0
        for count, part in self._parts:
            if count != self.first_count + size:
                break
            size += len(part)
        return size

    def push(self, samples: Samples, count: int = 0) -> None:
        if len(samples):
            self._parts.append((count, samples))
            self.size += len(samples)

    def pop(self, count: int) -> Samples:
        """Up to that many."""
        parts = [np.empty(0, np.complex64)]
        while count and self._parts:
            first, part = self._parts.popleft()
            if len(part) > count:
                self._parts.appendleft((first + count, part[count:]))
            parts.append(part[:count])
            count, self.size = count - len(parts[-1]), self.size - len(parts[-1])
        return np.concatenate(parts)


class FrontEnd:
    """Gains are linear, and 1 puts the signal at the air's levels."""

    def __init__(self, link: Link, name: NodeName) -> None:
        keep_freed_memory()
        self.link = link
        self.tx_gain, self.rx_gain = 0.0, 1.0
        self.overflowed = self.underflowed = self.late = False  # set here, and cleared by whoever reports them
        self.wall_clock = link.settings.air.wall_clock
        self.depths_samples = dict.fromkeys(("rx", "tx"), 4 * link.block_samples)  # of the two queues
        self.loopback = False  # the converters are joined digitally, and nothing is radiated
        self.unread_samples: int | None = None  # if set, the host is not waited for, and this many are kept for it
        self.count = 0  # samples received, whether or not the host got them
        self.sent_peak = 0.0  # of the last samples that went out
        self.failure: RadioError | None = None
        self._lead_samples = _AIR_LEAD_BLOCKS * link.block_samples
        air = AirRadio(link.settings, name, self._lead_samples)
        hardware, rate_hz = getattr(link.settings.air, name), link.settings.link.sample_rate_hz
        self._air = OffRate(air, hardware.fault_ratio) if hardware.fault == "rate" else air
        if hardware.fault == "rate":
            self._lead_samples = math.ceil((self._lead_samples + 2) * hardware.fault_ratio)
        self._spoil_heard, self._spoil_sent = (StreamFault(hardware, way, rate_hz) for way in ("rx", "tx"))
        self._heard_skew = self._burst_skew = 0  # samples that such a fault has added, to the stream and to this burst
        faults = ((getattr(hardware, f"{kind}_at_s"), kind) for kind in ("overflow", "underflow", "disconnect"))
        self._faults = sorted((round(at_s * rate_hz), kind) for at_s, kind in faults if at_s is not None)
        self._changed = threading.Condition()
        self._heard: _Fifo | None = None  # each is None while its stream is closed
        self._unsent: _Fifo | None = None
        self._timed: deque[Burst] = deque()
        self._looped: _Fifo | None = None  # from `count` on
        self._patience_s = 0.0 if self.wall_clock else _PATIENCE_S
        self._in_burst, self._written_s = False, 0.0
        self._sent_count = self._dropping = self._starving = self._offline_until = 0
        self._awaited = self._running = True  # no time passes until the host first listens
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def online(self) -> bool:
        return self.count >= self._offline_until and self.failure is None

    @property
    def clock_count(self) -> int:
        """The transmit count that is leaving now. The samples that the host can read are older."""
        return self._sent_count

    @property
    def free_count(self) -> int:
        """The first transmit count that is neither past nor behind a queued timed burst."""
        with self._changed:
            return self._timed[-1].count + len(self._timed[-1].samples) if self._timed else self._sent_count

    @property
    def timed_samples(self) -> int:
        """Those of timed bursts that have yet to leave."""
        with self._changed:
            return sum(len(burst.samples) for burst in self._timed)

    def inject(self, kind: str) -> None:
        """An "overflow", an "underflow" or a "disconnect", now."""
        with self._changed:
            odd_samples = 2 * self.link.block_samples + 1237
            if kind == "overflow":
                self._dropping = odd_samples
            elif kind == "underflow":
                self._starving = odd_samples
            else:
                self._offline_until = self.count + OUTAGE_SLOTS * self.link.slot_samples
                self._heard = self._unsent = None
                self._in_burst = False
                self._timed.clear()
            self._changed.notify_all()

    def switch_receiver(self, on: bool) -> None:
        with self._changed:
            self._heard, self._awaited = (_Fifo(), False) if on else (None, self._awaited)
            self.unread_samples, self._heard_skew = None, 0
            if not on:  # a fault ends with its stream, so that it makes one break and not two
                self._dropping = 0
            self._changed.notify_all()

    def leave_unread(self, samples: int | None) -> None:
        """Lets the receiver run on with no host, keeping that many samples. None says that the host is back."""
        with self._changed:
            self.unread_samples, self._dropping, self._heard_skew = samples, 0, 0
            self._changed.notify_all()

    def read(self, count: int, timeout_s: float, unbroken: bool = False) -> tuple[int, Samples]:
        """That many samples and the count of the first; or none if they did not come in time.

        With `unbroken`, they stop short at any loss.
        """
        with self._changed:
            self._changed.wait_for(lambda: self._heard is None or self._heard.size >= count, timeout_s)
            if self._heard is None or self._heard.size < count or not count:
                return 0, np.empty(0, np.complex64)
            self._changed.notify_all()
            count = min(count, self._heard.unbroken_size) if unbroken else count
            return self._heard.first_count, self._heard.pop(count)

    def write(self, samples: Samples, timeout_s: float) -> bool:
        """Queues the next samples of the transmit stream. False if there was no room in time."""
        with self._changed:
            if not self._changed.wait_for(
                lambda: not self._unsent or self._unsent.size < self.depths_samples["tx"], timeout_s
            ):
                return False
            if self.online:
                self._unsent = self._unsent or _Fifo()
                self._unsent.push(self._spoil_sent(samples))
                self._changed.notify_all()
            return True

    def write_at(self, count: int | None, samples: Samples, ends: bool = True) -> bool:
        """Queues part of a timed burst, at `free_count` if it has no count. If it is `late`, it is dropped: False."""
        with self._changed:
            count = self.free_count if count is None else count + self._burst_skew
            spoilt = self._spoil_sent(samples)
            self._burst_skew = 0 if ends else self._burst_skew + len(spoilt) - len(samples)
            if on_time := count >= self.free_count:
                self._timed.append(Burst(count, spoilt))
            self.late |= not on_time
            self._in_burst, self._written_s = on_time and not ends, time.monotonic()
            self._changed.notify_all()
            return on_time

    def wait_for_room(self, queue_samples: int, timeout_s: float) -> bool:
        """Whether fewer than that many samples of timed bursts are queued, now or in time."""
        least = self.link.block_samples + 1  # the air takes a block at once
        with self._changed:
            return self._changed.wait_for(lambda: self.timed_samples < max(queue_samples, least), timeout_s)

    def stop_sending(self, flush: bool = True) -> None:
        """Ends the transmit stream. Without `flush`, timed bursts that are queued still leave."""
        with self._changed:
            self._unsent, self._starving, self._in_burst, self._burst_skew = None, 0, False, 0
            if flush:
                self._timed.clear()
            self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self._running = False
            self._changed.notify_all()
        self._thread.join()

    def _run(self) -> None:
        try:
            with self._changed:
                self._changed.wait_for(lambda: not (self._awaited and self._running))
            while self._running:
                self._send_until(self.count + self._lead_samples)
                if block := self._air.receive(_POLL_S):
                    self._hear(block)
        except RadioError as error:
            self.failure = error
            self.inject("disconnect")
        finally:
            self._air.close()

    def _send_until(self, horizon: int) -> None:
        if (count := horizon - self._sent_count) <= 0:
            return
        samples = np.zeros(count, np.complex64)
        with self._changed:
            if self._unsent:
                skipped = min(self._starving, count)
                self._starving -= skipped
                self._changed.wait_for(
                    lambda: not (self._running and self._unsent and self._unsent.size < count - skipped),
                    self._patience_s,
                )
                part = self._unsent.pop(count - skipped) if self._unsent else samples[:0]
                samples[skipped : skipped + len(part)] = part
                self.underflowed |= self._unsent is not None and len(part) < count
                self._changed.notify_all()
            self._add_timed(samples, horizon)
            start, self._sent_count = self._sent_count, horizon
        self._radiate(start, samples)

    def _add_timed(self, samples: Samples, horizon: int) -> None:
        def served() -> bool:
            return not self._running or self.free_count >= horizon

        while not served():
            wait_s = self._written_s + (_PATIENCE_S if self._in_burst else _BETWEEN_BURSTS_S) - time.monotonic()
            if wait_s <= 0 or self.wall_clock:
                self.underflowed, self._in_burst = self.underflowed or self._in_burst, False
                break
            self._changed.wait(wait_s)
        count, starved = len(samples), bool(self._starving)
        while self._timed and (start := self._timed[0].count - self._sent_count) < count:
            whole = self._timed.popleft().samples
            if starved:
                self.underflowed, self._starving = True, 0
            else:
                samples[start : start + len(whole)] = whole[: count - start]
            if start + len(whole) > count:
                self._timed.appendleft(Burst(horizon, whole[count - start :]))
        self._changed.notify_all()

    def _radiate(self, count: int, samples: Samples) -> None:
        self.sent_peak = 0.0
        if self.loopback:
            if self._looped is None:
                self._looped = _Fifo()
                self._looped.push(np.zeros(count - self.count, np.complex64))
            self._looped.push(samples * np.float32(LOOPBACK_GAIN))
            return
        self._looped = None
        if not self.tx_gain:
            return
        # The air deafens a node during loud bursts only, so silences with just the LO go as bursts of their own.
        edges = np.flatnonzero(np.diff(samples != 0)) + 1
        for start, run in zip([0, *edges.tolist()], np.split(samples, edges), strict=True):
            wave = (run + np.complex64(LO_LEAKAGE)) * np.float32(self.tx_gain)
            peak = float(np.abs(wave).max())
            self._air.transmit(Burst(count + start, wave))
            self.sent_peak = max(self.sent_peak, peak)

    @property
    def _full(self) -> bool:
        return bool(self._heard and self._heard.size >= (self.unread_samples or self.depths_samples["rx"]))

    def _hear(self, block: Block) -> None:
        while self._faults and self._faults[0][0] <= self.count:
            self.inject(self._faults.pop(0)[1])
        samples = block.samples
        if self._looped:
            samples = self._looped.pop(len(samples))
        elif self.rx_gain != 1:
            samples = np.clip(samples.view(np.float32) * np.float32(self.rx_gain), -1, 2047 / 2048).view(np.complex64)
        with self._changed:
            self._changed.wait_for(
                lambda: not (self._running and self.unread_samples is None and self._full), self._patience_s
            )
            was_online, lost = self.online, len(samples) if self._full else min(self._dropping, len(samples))
            self.count += len(samples)
            self._dropping = max(0, self._dropping - lost)
            if self._heard:
                spoilt = self._spoil_heard(samples[lost:])
                self._heard.push(spoilt, self.count - len(samples) + lost + self._heard_skew)
                self._heard_skew += len(spoilt) - len(samples[lost:])
                self.overflowed |= bool(lost) or block.gap
            self._changed.notify_all()
            if self.online and not was_online:  # a host takes the same time to come back, however fast the air runs
                self._changed.wait_for(lambda: self._heard or not self._running, 2 * self._patience_s)
            streaming = self._unsent is not None
        if not (streaming or self.wall_clock):  # nothing else holds the air back
            time.sleep(len(samples) / self.link.settings.link.sample_rate_hz / 2)
