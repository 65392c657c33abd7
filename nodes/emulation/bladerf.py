"""A bladeRF 2.0 as SoapyBladeRF (commit 3d36e42) and libbladeRF (4494aa41) present it.

Comments name the functions that it follows.
"""

from collections import deque
from typing import ClassVar

import numpy as np

from nodes.emulation.front_end import Samples
from nodes.emulation.soapy_server import NO_SAMPLES, Reading, SoapyServer, Span
from nodes.radios import soapy_library as soapy
from nodes.radios.soapy_library import RX, TX

_BUFFER_SAMPLES = 2 * 2044  # sync_init: two messages of 8192 bytes, each less a header of 16
_BUFFERS, _MOST_TRANSFERS = 32, 32  # bladeRF_SoapySDR::setupStream
_TRANSFER_TIMEOUT_S = 1.0  # likewise
_MUTED_DB = -89.75  # txmute_set; and ad9361_set_tx_atten refuses anything lower
_TRACKING_REGISTER = 0x169  # ad9361_tracking_control, whose two lowest bits track the two receivers
_INITIAL_DB = -10.0  # bladerf2_rfic_init_params


class BladeRf(SoapyServer):
    """Its streams run from their set-up to their close, whether they are active or not."""

    hardware = "emulated bladeRF 2.0"
    like = "like=bladerf"
    fixed_traits = ("timed",)
    epoch_ns = 31_000_250  # setSampleRate carries the time over as an offset
    # bladerf2_rx_gain_ranges below 1.3 GHz, bladerf2_tx_gain_ranges and bladerf2_bandwidth_range.
    stages_db: ClassVar[dict[int, dict[str, Span]]] = {RX: {"full": (1, 77)}, TX: {"dsa": (-89.75, 0)}}
    gain_offset_db: ClassVar[dict[int, float]] = {RX: -17, TX: 66}
    gain_step_db: ClassVar[dict[int, float]] = {RX: 1, TX: 1}  # bladeRF_SoapySDR::setGain rounds
    bandwidths_hz: ClassVar[dict[int, Span]] = {RX: (200e3, 56e6), TX: (200e3, 56e6)}
    antennas: ClassVar[dict[int, str]] = {RX: "RX", TX: "TX"}
    # nios_get_timestamp and an SPI access are each one nios_access. The others are guesses.
    round_trips: ClassVar[dict[str, int]] = {"TIME": 1, "REGISTER": 1, "SET": 20, "GET": 2, "SETUP": 40, "SETTING": 8}
    claims_usb = True  # the libusb back end's open_device
    _muted = False  # tx_mute_state belongs to the process, and so outlives a device

    def _make(self, arguments: dict[str, str]) -> None:
        super()._make(arguments)
        self._reset()
        for way in (RX, TX):
            self._set(way, "bandwidth", 18e6)  # bladerf2_rfic_init_params
        self._set(RX, "agc", 1)
        self.values[str(TX), "dsa"] = self._cached_db = _INITIAL_DB
        self._mute(True)  # _rfic_host_initialize
        self._enabled = self.front_end.loopback = False
        self._recalibrate()  # ad9361_init sets quad_track_en
        self._ring = dict.fromkeys((RX, TX), (_BUFFERS, _BUFFERS // 2))  # each stream's buffers and transfers
        self._listening = self._started = self._overrun = False
        self._driver_in_burst = self._library_in_burst = self._transfer_failed = False
        self._next_count = 0  # the library's curr_timestamp
        self._acknowledgements: deque[int] = deque()

    def _set(self, way: int, name: str, value: float) -> None:
        if way == TX and name == "gain" and self._muted:  # _rfic_host_set_gain, after clamp_to_range rounds too
            self._cached_db = min(max(round(value) - self.gain_offset_db[TX], round(_MUTED_DB)), 0)
            return
        if name in ("rate", "frequency", "bandwidth"):
            self._recalibrate()
        # setSampleRate keeps time at the rate that reads back, a whole number. One short stands for its rounding.
        super()._set(way, name, int(value) - 1 if name == "rate" else value)

    def _recalibrate(self) -> None:
        """A calibration ends by restoring the tracking that the library believes in. Any retuning may run one."""
        self._tracking_bits, self.tracks_quadrature = 0xCF, True

    def _answer_chip(self, words: list[str]) -> object:
        if words == ["CHIPS"]:  # listRegisterInterfaces
            return "RFIC"
        if words[:3] != ["REGISTER", "RFIC", str(_TRACKING_REGISTER)]:
            return super()._answer_chip(words)
        if words[3:]:
            self._tracking_bits = int(words[3])
            self.tracks_quadrature = bool(self._tracking_bits & 1)
        return self._tracking_bits

    def _queue_samples(self, way: int) -> int:
        """rx_callback needs an empty buffer for each transfer."""
        buffers, transfers = self._ring[way]
        return (buffers - transfers * (way == RX)) * _BUFFER_SAMPLES

    def _gain_db(self, way: int) -> float:
        """_rfic_host_get_gain: while it is muted, the gain that it would return to."""
        return round(self.gain_offset_db[TX] + self._cached_db if way == TX and self._muted else super()._gain_db(way))

    def _radiated_gain_db(self) -> float:
        return super()._gain_db(TX) if self._enabled else -np.inf

    def _mute(self, on: bool) -> None:
        """txmute_set. Unmuting fails if the cached gain is too low, and _rfic_host_enable_module ignores that."""
        if on and not self._muted:
            self._muted, self._cached_db, self.values[str(TX), "dsa"] = True, self.values[str(TX), "dsa"], _MUTED_DB
        elif self._muted and not on and self._cached_db >= _MUTED_DB:
            self._muted, self.values[str(TX), "dsa"] = False, self._cached_db

    def _setting(self, key: str, value: str) -> str:
        """writeSetting takes an unknown mode for "none". The mode "firmware" is not emulated."""
        if key != "loopback":
            return ""
        if value:
            self.front_end.loopback = value == "rf_bist"
        return "rf_bist" if self.front_end.loopback else "none"

    def _close_stream(self, way: int) -> None:
        if way == TX:  # bladerf_enable_module, whose sync_deinit drops what is queued
            self._enabled = False
            self._mute(True)
            self.front_end.stop_sending()

    def _set_up_stream(self, way: int, arguments: dict[str, str]) -> None:
        buffers = int(arguments.get("buffers", _BUFFERS))
        self._ring[way] = buffers, min(int(arguments.get("transfers", buffers // 2)), _MOST_TRANSFERS)
        self._recalibrate()  # _rfic_host_enable_module tunes again
        if way == TX:
            self._enabled = True
            self._mute(False)

    def _switch(self, way: int, on: bool) -> None:
        """activateStream and deactivateStream touch only the driver's own commands, and end an open burst."""
        if way == RX:
            self._listening = on
            self.front_end.leave_unread(None if on else self._queue_samples(RX))
        elif not on:
            if self._driver_in_burst:
                self._write(np.zeros(1, np.complex64), None, True, 0.1)
            self._driver_in_burst = False
            self.front_end.stop_sending(flush=False)

    def _read(self, count: int, timeout_s: float) -> Reading:
        if not self._listening:
            return soapy.TIMEOUT, 0, NO_SAMPLES
        if not self._started:  # sync_rx starts the worker
            self._started = True
            self.front_end.switch_receiver(True)
        if self._overrun:
            self._overrun = False
            return soapy.OVERFLOW, 0, NO_SAMPLES
        # sync_rx stops at a loss, and readStream reports it next time. One between two reads is never reported.
        count = min(count, self.mtu_samples)
        first, samples = self.front_end.read(count, timeout_s, unbroken=True)
        self._overrun = 0 < len(samples) < count
        return 0, first, samples

    def _write(self, offered: Samples, count: int | None, ends: bool, timeout_s: float) -> int:
        samples, ends = offered[: self.mtu_samples], ends and len(offered) <= self.mtu_samples  # writeStream
        if not self._driver_in_burst:  # handle_tx_parameters
            if self._library_in_burst:
                return soapy.STREAM_ERROR
            if count is not None and count < self._next_count:
                return soapy.TIME_ERROR
            self._library_in_burst, self._burst_count = True, count
        if self._burst_count is None:
            if self._stream(samples, _BUFFER_SAMPLES, timeout_s) < 0:
                return soapy.TIMEOUT
        elif not self._fill(self._burst_count, samples, ends, timeout_s):
            return soapy.TIMEOUT
        self._driver_in_burst = self._library_in_burst = not ends
        if ends:
            self._partial = NO_SAMPLES
            self._acknowledgements.append(self._next_count)
        return len(samples)

    def _fill(self, count: int, samples: Samples, ends: bool, timeout_s: float) -> bool:
        """sync_tx. False if it timed out, by when it may have copied some. `count` is that of the open buffer."""
        front_end, (buffers, transfers) = self.front_end, self._ring[TX]
        if ends:  # it fills the last buffer with zeros, and they take their time
            samples = np.pad(samples, (0, -(len(self._partial) + len(samples)) % _BUFFER_SAMPLES))
        while len(samples):
            if not len(self._partial):
                failed, self._transfer_failed = self._transfer_failed, False
                if failed or not front_end.wait_for_room((buffers - 1) * _BUFFER_SAMPLES + 1, timeout_s):
                    return False
            room = _BUFFER_SAMPLES - len(self._partial)
            self._partial, samples = np.concatenate([self._partial, samples[:room]]), samples[room:]
            if len(self._partial) < _BUFFER_SAMPLES:
                break
            buffer, self._partial, last = self._partial, NO_SAMPLES, ends and not len(samples)
            wait_s = (count - front_end.clock_count) / self.values[str(TX), "rate"]
            if wait_s > _TRANSFER_TIMEOUT_S and front_end.timed_samples < transfers * _BUFFER_SAMPLES:
                self._transfer_failed = True  # the libusb back end's stream callback, on LIBUSB_TRANSFER_TIMED_OUT
            elif not front_end.write_at(count, buffer, last):
                front_end.write_at(None, buffer, last)  # fifo_reader.vhd sends a late message at once
            self._burst_count = self._next_count = count = count + _BUFFER_SAMPLES
        return True

    def _status(self) -> int:
        """readStreamStatus acknowledges each burst. Nothing in libbladeRF sets BLADERF_META_STATUS_UNDERRUN."""
        self._cross_usb(bool(self._acknowledgements))  # it asks for the time
        if self._acknowledgements and self._acknowledgements[0] < self.front_end.clock_count:
            self._acknowledgements.popleft()
            return 0
        return soapy.TIMEOUT
