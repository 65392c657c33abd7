"""A LimeSDR as SoapyLMS7 and LimeSuite (commit 1851b85f) present it. Comments name the functions that it follows."""

from typing import ClassVar

from nodes.emulation.front_end import Samples
from nodes.emulation.lime_ng import LimeNg
from nodes.emulation.soapy_server import Reading, SoapyServer, Span
from nodes.radios import soapy_library as soapy
from nodes.radios.soapy_library import RX, TX

_PACKET_SAMPLES = 1020  # samples16InPkt
_FIFO_SAMPLES = 4 * 1024 * 1024  # StreamChannel::Setup
_USB_SAMPLES = 16 * 2 * _PACKET_SAMPLES  # TransmitPacketsLoop keeps this many in transfers, out of the FIFO
_IDLE_S = 0.1  # RingFIFO::pop_packet counts an underflow after waiting this long


class Lime(SoapyServer):
    """`calibrated_at_db` is the transmit gain at which it last calibrated itself."""

    hardware = "emulated LimeSDR"
    like = "like=lime"
    fixed_traits = ("timed", "goes_quiet")  # ReceivePacketsLoop just waits again when a transfer does not come
    mtu_samples = 2 * _PACKET_SAMPLES  # Streamer::SetupStream and GetStreamSize, up to 3 MS/s
    # LMS7_Device::GetGainRange, and SoapyLMS7::getBandwidthRange.
    stages_db: ClassVar[dict[int, dict[str, Span]]] = {
        RX: {"TIA": (0, 12), "LNA": (0, 30), "PGA": (-12, 19)},
        TX: {"PAD": (0, 52), "IAMP": (-12, 12)},
    }
    gain_step_db: ClassVar[dict[int, float]] = {RX: 1, TX: 0}  # LMS7_Device::SetGain: RX has a table, TX has IAMP
    bandwidths_hz: ClassVar[dict[int, Span]] = {RX: (1.4001e6, 130e6), TX: (5e6, 130e6)}
    antennas: ClassVar[dict[int, str]] = {RX: "NONE LNAH LNAL LNAW LB1 LB2", TX: "NONE BAND1 BAND2"}
    # Guesses. Streamer::GetHardwareTimestamp and the counts of losses are the host's copies, and cost none.
    round_trips: ClassVar[dict[str, int]] = {"SET": 40, "GET": 4, "ACTIVE": 20}
    variants: ClassVar[dict[str, type[SoapyServer]]] = {"limesuiteng": LimeNg}
    calibrated_at_db: float | None = None

    def _make(self, arguments: dict[str, str]) -> None:
        super()._make(arguments)
        self._reset()  # SoapyLMS7's constructor
        self._set(RX, "gain", 32)
        self._set(TX, "gain", 0)
        self._active: set[int] = set()
        self._uncalibrated = self._idled = self._timing = False
        self._empty_count = 0  # from when the FIFO is empty

    def _set(self, way: int, name: str, value: float) -> None:
        super()._set(way, name, value)
        if name == "rate":  # SoapyLMS7::setSampleRate
            super()._set(way, "bandwidth", max(value, self.bandwidths_hz[way][0]))

    def _queue_samples(self, way: int) -> int:
        return _FIFO_SAMPLES + _USB_SAMPLES

    def _set_up_stream(self, way: int, arguments: dict[str, str]) -> None:
        self._uncalibrated |= way == TX

    def _switch(self, way: int, on: bool) -> None:
        if on and self._uncalibrated:  # SoapyLMS7::activateStream calibrates both directions, whichever starts
            self.calibrated_at_db, self._uncalibrated = self._gain_db(TX), False
        if on and not self._active:  # Streamer::UpdateThreads resets the timestamp
            self.epoch_ns -= self._time_ns(self.front_end.count)
        self._active = self._active | {way} if on else self._active - {way}
        if way == TX:
            self._idled, self._timing, self._empty_count = False, False, self.front_end.clock_count
        super()._switch(way, on)  # StreamChannel::Start empties the FIFO

    def _read(self, count: int, timeout_s: float) -> Reading:
        # SoapyLMS7::readStream never returns OVERFLOW, and RingFIFO::pop_samples reads straight across a loss.
        return 0, *self.front_end.read(min(count, self.front_end.depths_samples["rx"]), timeout_s)

    def _write(self, offered: Samples, count: int | None, ends: bool, timeout_s: float) -> int:
        if count is None and not self._timing:
            return self._stream(offered, _PACKET_SAMPLES, timeout_s)
        if count is not None and self._time_ns(count) <= 0:  # SoapyLMS7::writeStream
            return soapy.TIME_ERROR
        front_end, self._timing = self.front_end, True
        if not front_end.wait_for_room(self._queue_samples(TX), timeout_s):
            return soapy.TIMEOUT
        self._note_idling()
        # TransmitPacketsLoop marks a packet with no time of its own to leave at once, even after a dropped one.
        front_end.write_at(count, offered, ends)
        backed_up = front_end.timed_samples > _USB_SAMPLES
        self._empty_count = front_end.free_count - _USB_SAMPLES if backed_up else front_end.clock_count
        return len(offered)

    def _note_idling(self) -> None:
        now = self.front_end.clock_count
        if self._timing and now - self._empty_count >= _IDLE_S * self.values[str(TX), "rate"]:
            self._idled, self._empty_count = True, now

    def _status(self) -> int:
        """SoapyLMS7::readStreamStatus: one code, dropped packets first, and StreamChannel::GetInfo clears them all."""
        self._note_idling()
        status, idled, self._idled = super()._status(), self._idled, False
        if self._timing and status != soapy.TIMEOUT:  # a starved burst's packets come late
            return soapy.TIME_ERROR
        return soapy.UNDERFLOW if idled else status
