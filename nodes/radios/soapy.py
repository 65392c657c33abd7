"""Any SoapySDR device that can keep an unbroken sample count while it sends."""

import ctypes as c
import time
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from nodes.radios import soapy_library as soapy
from nodes.radios.base import RadioError
from nodes.radios.soapy_drivers import check_arguments, driver_of, has_digital_loopback, parse_pairs, with_defaults
from nodes.radios.soapy_library import RX, TX
from nodes.radios.soapy_time import TimeBase
from nodes.radios.soapy_tuner import Tuner
from nodes.radios.stream import DeviceLost, SamplesLost
from nodes.settings import LinkSettings, NodeSettings

__all__ = ["TX_AMPLITUDE", "Soapy", "check_arguments", "has_digital_loopback", "inspect", "parse_pairs"]

TX_AMPLITUDE = 0.5  # leaves the converter's filters room to overshoot
_CALL_TIMEOUT_US = 100_000  # of one read or write, so that a stream's thread can be stopped
_STALL_S = 4.0  # a stream that stands still for this long counts as lost; not measured on a real device
_CLOCK_POLL_S = 0.02
_MOST_STALE_S = 30.0  # far more than any queue
_TAIL_SAMPLES = 64  # of zeros after a timed burst; some devices hold the last sample as a carrier
_MOST_REPORTS = 1000  # that UHD queues
_LOSSES = {
    soapy.OVERFLOW: "overflowed",
    soapy.UNDERFLOW: "underflowed",
    soapy.CORRUPTION: "got corrupted samples",
    soapy.TIME_ERROR: "missed a burst's time; if that keeps happening, raise link.lead_slots or set timed = false",
}
_held: set[int] = set()  # the devices that this process streams on


def inspect(arguments: str) -> tuple[dict[str, str], tuple[float, float] | None]:
    """What the device says of itself, and its transmit gain's range in dB. It tunes nothing and opens no stream."""
    lib, device = _make(arguments)
    try:
        span = lib.getGainRange(device, TX, 0) if lib.getNumChannels(device, TX) else None
        return parse_pairs(arguments) | lib.describe(device), (span.minimum, span.maximum) if span else None
    finally:
        lib.unmake(device)


def _make(arguments: str) -> tuple[soapy.SoapyLibrary, int]:
    check_arguments(arguments)
    lib = soapy.load_library()
    if not (device := lib.makeStrArgs(with_defaults(arguments).encode())):
        raise DeviceLost(
            f"cannot open SoapySDR device {arguments} ({lib.error()}); "
            "is it plugged in, its module installed, and no other node or program using it?"
        )
    return lib, device


class Soapy:
    """Implements `Device`.

    With `loopback`, what it sends comes back inside the chip, at `TX_AMPLITUDE`, and the transmit gain stays at its
    least. That raises RadioError unless `has_digital_loopback`.
    """

    def __init__(
        self,
        arguments: str,
        link: LinkSettings,
        node: NodeSettings,
        block_samples: int,
        transmits: bool,
        loopback: bool = False,
    ) -> None:
        if loopback and not has_digital_loopback(arguments):
            raise RadioError(
                f"SoapySDR device {arguments} has no digital loopback; test it through a cable and an attenuator"
            )
        self._lib, self._device = _make(arguments)
        self._name = f"SoapySDR device {arguments}"
        if self._device in _held:  # USB keeps other processes out, but SoapySDR gives this one the same device again
            self._lib.unmake(self._device)
            raise RadioError(f"{self._name} is already open in this program; give each node a radio of its own")
        _held.add(self._device)
        self._driver = driver_of(arguments)
        self._tuner = Tuner(self._lib, self._device, self._name, self._driver)
        self._loopback = loopback
        self._rate_hz = link.sample_rate_hz
        self._streams: dict[int, int] = {}
        self._active: set[int] = set()
        self._time: TimeBase | None = None
        self._fresh_ns: int | None = None  # until a sample this late has come, all are left from an earlier stream
        self._busy_ns = 0  # the end of the last burst that the device took
        self._stream_ns = 0  # when the unbroken transmit stream began, if only the clock can show its underflows
        self._most_stale_s = _MOST_STALE_S
        self._read_samples = self._stale_samples = self._sent_samples = self._mtu = 0
        self.block_samples, self.timed = block_samples, False
        self.burst_gap_samples = self._driver.burst_gap_samples + _TAIL_SAMPLES
        try:
            self._set_up(link, node, transmits)
        except BaseException:
            self.close()
            raise

    def _set_up(self, link: LinkSettings, node: NodeSettings, transmits: bool) -> None:
        lib, device, tuner = self._lib, self._device, self._tuner
        if transmits and not lib.getNumChannels(device, TX):
            raise RadioError(f"{self._name} can only receive, so it cannot be a node; it can record, with --listen")
        tuner.silence()  # an earlier program may have left its gain high
        antennas = {RX: node.rx_antenna} | ({TX: node.tx_antenna} if transmits else {})
        tuner.tune(link, antennas)
        if self._loopback:
            tuner.switch_loopback(True)
        for direction in antennas:
            if not self._driver.sets_bandwidth:
                tuner.narrow(direction, link.sample_rate_hz)
            if not (stream := lib.open_stream(device, direction, self._driver.stream_arguments)):
                raise RadioError(f"{self._name} refused a stream of complex floats: {lib.error()}")
            self._streams[direction] = stream
        gains = [tuner.set_gain(RX, node.rx_gain_db, node.rx_gains)]
        if transmits:
            # A LimeSDR must not be tried here: it calibrates when a stream first starts, and needs its gains for that.
            self.timed = node.timed and (self._driver.keeps_time or self._can_time())
            if not (self.timed or lib.getFullDuplex(device, TX, 0)):
                raise RadioError(
                    f"{self._name} is half-duplex without timed transmission, so it loses its sample count whenever "
                    "it sends; it can record, with --listen"
                )
            # Nothing shows that a loopback also cuts the samples off from the antenna.
            gains.append("digital loopback" if self._loopback else tuner.set_gain(TX, node.tx_gain_db, node.tx_gains))
            # Asked once, since a driver may hold the reader's lock for it. Some send only whole transfers.
            self._mtu = max(1, lib.getStreamMTU(device, self._streams[TX]))
            self.block_samples = -(-self.block_samples // self._mtu) * self._mtu
        tuner.stop_tracking()
        how = "timed bursts" if self.timed else "one unbroken stream" if transmits else "receiving only"
        self.notes = [
            f"{self._name}: {link.carrier_hz / 1e6:g} MHz, {self._rate_hz / 1e6:g} MS/s, {', '.join(gains)}, {how}"
        ]

    def _can_time(self) -> bool:
        """A clock alone proves nothing: it must stamp what it receives, and report on what it sends."""
        if not self._lib.hasHardwareTime(self._device, b"") or self._status() == soapy.NOT_SUPPORTED:
            return False
        self.start_receiving()
        try:
            self.read()
        except SamplesLost:
            pass
        finally:
            self.stop_receiving()
        return self._time is not None

    @property
    def _trusts_stamps(self) -> bool:
        return self.timed or self._driver.keeps_time

    def start_receiving(self) -> None:
        """Begins a new receive stream."""
        self._time, self._fresh_ns, self._read_samples, self._stale_samples = None, None, 0, 0
        if self._trusts_stamps and not self._driver.starts_afresh:
            # Stopping flushed neither queue. The new stream begins once the old one's bursts have gone out too.
            self._fresh_ns = max(now_ns := self._now_ns(), self._busy_ns)
            self._most_stale_s = _MOST_STALE_S + (self._fresh_ns - now_ns) / 1e9
        self._activate(RX)

    def read(self) -> NDArray[np.complex64]:
        """The next samples, (n,) complex64 with full scale at 1."""
        block, done, stall_s = np.empty(self.block_samples, np.complex64), 0, time.monotonic() + _STALL_S
        while done < len(block):
            flags, time_ns = c.c_int(0), c.c_longlong(0)
            rest = block[done:]
            result = self._lib.readStream(
                self._device, self._streams[RX], _pointer(rest), len(rest), flags, time_ns, _CALL_TIMEOUT_US
            )
            stamped = result > 0 and flags.value & soapy.HAS_TIME
            if self._fresh_ns is not None and (result in _LOSSES or (stamped and time_ns.value < self._fresh_ns)):
                if stamped:
                    self._drop_stale(result)
                    return block[:0]
                result = 0
            if count := self._moved(result, stall_s):
                self._fresh_ns, stall_s = None, time.monotonic() + _STALL_S
            if flags.value & soapy.END_ABRUPT:
                raise SamplesLost(f"{self._name} overflowed")
            if stamped:
                self._follow_time(time_ns.value)
            done, self._read_samples = done + count, self._read_samples + count
        return block

    def _drop_stale(self, count: int) -> None:
        self._stale_samples += count
        if self._stale_samples > self._most_stale_s * self._rate_hz:
            raise RadioError(f"{self._name} stamps its samples with a time behind its clock; set timed = false")

    def _follow_time(self, time_ns: int) -> None:
        """A LimeSDR's overflows show nowhere else, nor do those of a bladeRF that fall between two reads."""
        if self._time is None:
            self._time = TimeBase(self._read_samples, time_ns, self._rate_hz)
        elif not self._time.follow(self._read_samples, time_ns) and self._trusts_stamps:
            raise SamplesLost(f"{self._name} overflowed, or otherwise skipped samples")

    def write(self, samples: NDArray[np.complex64], offset: int) -> None:
        """Sends (n,) complex64 samples with full scale at 1, as `Device.write` describes."""
        if TX not in self._active:
            self._activate(TX)
            self._take_losses()  # an earlier stream's
        scaled = samples * np.float32(TX_AMPLITUDE)
        if self.timed:
            self._send_burst(np.pad(scaled, (0, _TAIL_SAMPLES)), offset)
        else:
            self._send_block(scaled)
        self._sent_samples += len(samples)
        losses = self._take_losses()
        # An underflow before the queue has filled is only the stream's start.
        if losses and (self.timed or self._sent_samples > 3 * self.block_samples):
            raise SamplesLost(f"{self._name} {_LOSSES[losses[0]]}")

    def _send_block(self, samples: NDArray[np.complex64]) -> None:
        watch = not self._driver.reports_losses
        if watch and self._sent_samples:
            self._slack_s(self._stream_ns + round(self._sent_samples * self._sample_ns), soapy.UNDERFLOW)
        self._send(samples, None, ends=False)
        if watch and not self._sent_samples:
            self._stream_ns = self._now_ns()

    def _send_burst(self, samples: NDArray[np.complex64], offset: int) -> None:
        start_ns, end_ns = self._time_ns(offset), self._time_ns(offset + len(samples))
        if most_s := self._driver.most_ahead_s:
            before_ns, stall_s = 0, 0.0
            while start_ns - (now_ns := self._now_ns()) > most_s * 1e9:
                stall_s = stall_s if now_ns == before_ns and stall_s else time.monotonic() + _STALL_S
                self._moved(0, stall_s)
                before_ns = now_ns
                time.sleep(_CLOCK_POLL_S)
        self._send(samples, offset, ends=True)
        if not self._driver.reports_losses:
            self._slack_s(end_ns, soapy.UNDERFLOW)

    def _slack_s(self, due_ns: int, loss: int) -> float:
        """How long it is until that time on the device's clock. Raises that loss if it has passed."""
        if (slack_ns := due_ns - self._now_ns()) < 0:
            raise SamplesLost(f"{self._name} {_LOSSES[loss]}")
        return slack_ns / 1e9

    def _send(self, samples: NDArray[np.complex64], offset: int | None, ends: bool) -> None:
        once = self._driver.timeout_takes_samples
        timeout_us = round(_STALL_S * 1e6) if once else _CALL_TIMEOUT_US
        # A full queue has no room until the bursts in it are due.
        waiting_s = max(0.0, (offset - self._read_samples) / self._rate_hz) if offset is not None else 0.0
        done, stall_s = 0, time.monotonic() + _STALL_S + waiting_s
        safe_until_s = 0.0
        while done < len(samples):
            # A bladeRF sends a late piece at once, over another node's burst. Reading its clock costs a round trip.
            if offset is not None and not self._driver.reports_losses and (now_s := time.monotonic()) >= safe_until_s:
                loss = soapy.UNDERFLOW if done else soapy.TIME_ERROR
                safe_until_s = now_s + self._slack_s(self._time_ns(offset + done), loss) / 2
            piece, time_ns = samples[done : done + self._mtu], 0
            flags = c.c_int(soapy.END_BURST * (ends and done + len(piece) == len(samples)))
            if offset is not None and (not done or self._driver.stamps_every_write):
                time_ns = self._time_ns(offset + done)
                flags.value |= soapy.HAS_TIME
            result = self._lib.writeStream(
                self._device, self._streams[TX], _pointer(piece), len(piece), flags, time_ns, timeout_us
            )
            if once and result == soapy.TIMEOUT:
                raise DeviceLost(f"lost {self._name} (a write timed out)")
            done += (moved := self._moved(result, stall_s))
            stall_s = time.monotonic() + _STALL_S + waiting_s if moved else stall_s
            if offset is not None:
                self._busy_ns = max(self._busy_ns, self._time_ns(offset + done))

    @property
    def _sample_ns(self) -> float:
        return self._time.sample_ns if self._time else 1e9 / self._rate_hz

    def _time_ns(self, offset: int) -> int:
        if self._time is None:
            raise RadioError(f"{self._name} stamps no samples with their time; set timed = false")
        return self._time.time_ns(offset)

    def _now_ns(self) -> int:
        now_ns = int(self._lib.getHardwareTime(self._device, b""))
        if self._lib.lastStatus():
            raise DeviceLost(f"lost {self._name} ({self._lib.error()})")
        return now_ns

    def _take_losses(self) -> list[int]:
        """Empties the transmitter's queue of reports, in which 0 acknowledges a burst."""
        if self._driver.status_sticks:
            return []
        losses = []
        for _ in range(_MOST_REPORTS):
            if (status := self._status()) and status not in _LOSSES:
                break
            if status and not (status == soapy.UNDERFLOW and self.timed and self._driver.underflows_when_idle):
                losses.append(status)
        return losses

    def _status(self) -> int:
        ignored = (c.c_size_t(0), c.c_int(0), c.c_longlong(0))
        return int(self._lib.readStreamStatus(self._device, self._streams[TX], *ignored, 0))

    def _moved(self, result: int, stall_s: float) -> int:
        if result > 0:
            return result
        if result in _LOSSES:
            raise SamplesLost(f"{self._name} {_LOSSES[result]}")
        if result == soapy.NOT_SUPPORTED:
            raise RadioError(f"{self._name} does not support this kind of stream; try timed = false")
        if result not in (0, soapy.TIMEOUT):
            raise DeviceLost(f"lost {self._name} (stream error {result})")
        if time.monotonic() > stall_s:
            raise DeviceLost(f"lost {self._name} (no samples moved for {_STALL_S:g} s)")
        return 0

    def stop_sending(self) -> None:
        """Ends the transmit stream on zeros."""
        if TX in self._active:
            try:
                if not self.timed:
                    self._send(np.zeros(self.block_samples, np.complex64), None, ends=True)
            finally:
                if not self._driver.one_stream:  # or else the reader would lose its stream, and the buffer in its hands
                    self._deactivate(TX)
                self._sent_samples = 0

    def stop_receiving(self) -> None:
        """Ends the receive stream."""
        self._deactivate(RX)

    def silence(self) -> None:
        """Turns the transmitter right down. Raises nothing."""
        if self._device:
            self._tuner.silence()

    def close(self) -> None:
        """Silences the transmitter, and lets go of the device."""
        self.silence()
        lib, device, self._device = self._lib, self._device, 0
        if not device:
            return
        for direction, stream in self._streams.items():
            if direction in self._active:
                lib.deactivateStream(device, stream, 0, 0)
            lib.closeStream(device, stream)
        if self._loopback:  # only now, so that no queued burst reaches the antenna
            with suppress(RadioError):
                self._tuner.switch_loopback(False)
        _held.discard(device)
        lib.unmake(device)  # some devices go on sending until then

    def _activate(self, direction: int) -> None:
        if direction not in self._active:
            if self._lib.activateStream(self._device, self._streams[direction], 0, 0, 0):
                raise DeviceLost(f"lost {self._name} (its stream would not start: {self._lib.error()})")
            self._active.add(direction)

    def _deactivate(self, direction: int) -> None:
        if direction in self._active:
            self._active.remove(direction)
            self._lib.deactivateStream(self._device, self._streams[direction], 0, 0)


def _pointer(samples: NDArray[np.complex64]) -> c.Array[c.c_void_p]:
    return (c.c_void_p * 1)(samples.ctypes.data)
