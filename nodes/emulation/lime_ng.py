"""A LimeSDR as LimeSuiteNG (commit 61a557f7) and its SoapySDR plugin present it.

Comments name the functions that it follows.
"""

from typing import ClassVar

from nodes.emulation.front_end import Samples
from nodes.emulation.soapy_server import Reading, SoapyServer, Span
from nodes.radios import soapy_library as soapy
from nodes.radios.soapy_library import RX, TX

_RX_BATCH_SAMPLES = 6 * 1020  # TRXLooper::Setup
_TX_BATCH_SAMPLES = 8 * 1020  # TRXLooper::TxSetup
_FIFO_BATCHES = 512  # RxSetup and TxSetup
_TRANSFERS = 15  # TransmitPacketsLoop leaves one of USBDMAEmulation's 16 free


class LimeNg(SoapyServer):
    """Its two streams are one: each starts and stops the other. Nothing but opening it clears its count of losses."""

    hardware = "emulated LimeSDR on LimeSuiteNG"
    like = "like=limesuiteng"
    fixed_traits = ("timed", "goes_quiet")  # ReceivePacketsLoop just waits again when a transfer does not come
    mtu_samples = _TX_BATCH_SAMPLES  # Soapy_limesuiteng::setupStream
    # SetGainInformationInDescriptor and GetDefaultLMS7002MDescriptor. The overall transmit gain is PAD alone.
    stages_db: ClassVar[dict[int, dict[str, Span]]] = {
        RX: {"TIA": (0, 12), "LNA": (0, 30), "PGA": (-12, 19)},
        TX: {"PAD": (0, 52)},
    }
    gain_step_db: ClassVar[dict[int, float]] = {RX: 1, TX: 0}
    bandwidths_hz: ClassVar[dict[int, Span]] = {RX: (1.4001e6, 130e6), TX: (5e6, 130e6)}
    antennas: ClassVar[dict[int, str]] = {RX: "None LNAH LNAL LNAW LB1 LB2", TX: "None Band1 Band2"}
    # Guesses. The clock and the counts of losses are the host's copies, and cost none.
    round_trips: ClassVar[dict[str, int]] = {"SET": 40, "GET": 4, "SETUP": 20, "ACTIVE": 4}

    def _make(self, arguments: dict[str, str]) -> None:
        super()._make(arguments)
        self._reset()
        self._running = self._timing = self._underran = False

    def _queue_samples(self, way: int) -> int:
        return _FIFO_BATCHES * _RX_BATCH_SAMPLES if way == RX else (_FIFO_BATCHES + _TRANSFERS) * _TX_BATCH_SAMPLES

    def _clock_count(self) -> int:
        """TRXLooper::GetHardwareTimestamp gives the end of the last batch that came."""
        return self.front_end.clock_count - _RX_BATCH_SAMPLES

    def _switch(self, way: int, on: bool) -> None:
        """activateStream and deactivateStream ignore the direction, and TRXLooper::Stop empties both FIFOs."""
        if on == self._running:
            return
        if on:  # Soapy_limesuiteng::readStream counts on a stream's time starting from 0
            self.epoch_ns -= self._time_ns(self.front_end.count)
        self._running, self._timing = on, False
        super()._switch(TX, on)
        super()._switch(RX, on)

    def _read(self, count: int, timeout_s: float) -> Reading:
        # StreamRxTemplate reads straight across a loss.
        return 0, *self.front_end.read(min(count, self.front_end.depths_samples["rx"]), timeout_s)

    def _write(self, offered: Samples, count: int | None, ends: bool, timeout_s: float) -> int:
        # TransmitPacketsLoop counts an underrun for each batch stamped in the past. One with no time is stamped 0.
        self._underran |= count is None or count <= self._clock_count()
        if count is None and not self._timing:
            return self._stream(offered, _TX_BATCH_SAMPLES, timeout_s)
        if count is not None and self._time_ns(count) < 0:  # Soapy_limesuiteng::writeStream
            return soapy.TIME_ERROR
        self._timing = True
        if not self.front_end.wait_for_room(self._queue_samples(TX), timeout_s):
            return soapy.TIMEOUT
        self.front_end.write_at(count, offered, ends)  # what the FPGA drops is counted only on the receive stream
        return len(offered)

    def _status(self) -> int:
        """Soapy_limesuiteng::readStreamStatus asks if the count is above 0, and TRXLooper::GetStats only copies it."""
        return soapy.UNDERFLOW if self._underran else soapy.TIMEOUT
