"""A USRP B200 as SoapyUHD (commit 2a5d381) and UHD (1c0dfa23d) present it.

Comments name the functions that it follows.
"""

from collections import deque
from typing import ClassVar

from nodes.emulation.front_end import Samples
from nodes.emulation.soapy_server import NO_SAMPLES, Reading, SoapyServer, Span
from nodes.radios import soapy_library as soapy
from nodes.radios.soapy_library import RX, TX

_PACKET_SAMPLES = 2040  # b200_impl::get_tx_stream, with frames of 8176 bytes
_FRAMES = 16  # b200_impl's constructor, unless the device's arguments say
_COMMAND_SAMPLES = 500  # that pass between a stop and a start, at the least; a guess at two USB round trips
_IN_FLIGHT_WAIT_S = 0.2
_REPORTS = 1000  # b200_impl's constructor; handle_async_task drops the oldest


class Usrp(SoapyServer):
    """Stopping a stream flushes nothing: not the samples either way, nor the reports."""

    hardware = "emulated USRP B200"
    like = "like=uhd,type=b200"
    fixed_traits = ("timed",)
    mtu_samples = _PACKET_SAMPLES
    epoch_ns = 2_345_678_125  # it has counted since the FPGA started
    # ad9361_ctrl::get_gain_range and get_bw_filter_range. ad936x_manager starts the filters at their widest.
    stages_db: ClassVar[dict[int, dict[str, Span]]] = {RX: {"PGA": (0, 76)}, TX: {"PGA": (0, 89.75)}}
    gain_step_db: ClassVar[dict[int, float]] = {RX: 1, TX: 0.25}
    bandwidths_hz: ClassVar[dict[int, Span]] = {RX: (200e3, 56e6), TX: (200e3, 56e6)}
    antennas: ClassVar[dict[int, str]] = {RX: "TX/RX RX2", TX: "TX/RX"}
    # get_time_now reads one register. The others are guesses.
    round_trips: ClassVar[dict[str, int]] = {"TIME": 1, "ACTIVE": 3, "SET": 20, "SETUP": 10}
    claims_usb = True  # libusb_device_handle_impl::claim_interface, and b200_find passes over one that is claimed

    def _make(self, arguments: dict[str, str]) -> None:
        super()._make(arguments)
        self._reset()
        self.tracks_quadrature = True  # ad936x_manager::DEFAULT_AUTO_IQ_BALANCE
        keys = {RX: "num_recv_frames", TX: "num_send_frames"}
        self._frames = {way: int(arguments.get(key, _FRAMES)) for way, key in keys.items()}
        self._stale: deque[tuple[int, Samples]] = deque()  # packets, each with the count of its first sample
        self._reports: deque[tuple[int, int]] = deque(maxlen=_REPORTS)  # the count at which each is made, and its code
        self._skipping = self._timing = False

    def _queue_samples(self, way: int) -> int:
        return self._frames[way] * _PACKET_SAMPLES

    def _switch(self, way: int, on: bool) -> None:
        if way == TX:  # SoapyUHDDevice::activateStream and deactivateStream do nothing to it
            return
        # They only send a command, and recv_packet_handler::issue_stream_cmd leaves the packets that are on their way.
        most = self._frames[RX] if self.front_end.wall_clock else 1
        while not on and len(self._stale) < most:
            packet = self.front_end.read(_PACKET_SAMPLES, 0 if self._stale else _IN_FLIGHT_WAIT_S, unbroken=True)
            if not len(packet[1]):
                break
            self._stale.append(packet)
        self._skipping = on and bool(self._stale)
        super()._switch(way, on)

    def _read(self, count: int, timeout_s: float) -> Reading:
        front_end = self.front_end
        if self._stale:
            first, stale = self._stale.popleft()
            if len(stale) > count:
                self._stale.appendleft((first + count, stale[count:]))
            return 0, first, stale[:count]
        if self._skipping:
            self._skipping = not len(front_end.read(_COMMAND_SAMPLES, timeout_s)[1])
        if front_end.overflowed:  # b200_impl::handle_overflow flushes, and starts again
            super()._switch(RX, False)
            super()._switch(RX, True)
            return soapy.OVERFLOW, 0, NO_SAMPLES
        return 0, *front_end.read(min(count, front_end.depths_samples["rx"]), timeout_s, unbroken=True)

    def _write(self, offered: Samples, count: int | None, ends: bool, timeout_s: float) -> int:
        """send_packet_handler::send: whole packets, until one finds no frame in time."""
        front_end = self.front_end
        if count is None and not self._timing:
            result = self._stream(offered, 1, timeout_s)
            if ends and result > 0:
                front_end.stop_sending(flush=False)
            return result
        self._timing = True
        for done in range(0, len(offered), _PACKET_SAMPLES):
            if not front_end.wait_for_room(self._queue_samples(TX), timeout_s):
                return done or soapy.TIMEOUT
            packet, last = offered[done : done + _PACKET_SAMPLES], ends and done + _PACKET_SAMPLES >= len(offered)
            # new_tx_control.v drops a late packet with a report. By the policy "next_packet" it then takes the next
            # as a new burst, which leaves at once if it has no time.
            if not front_end.write_at(None if count is None else count + done, packet, last):
                self._reports.append((front_end.free_count, soapy.TIME_ERROR))
            elif last:
                self._reports.append((front_end.free_count, 0))
        return len(offered)

    def _status(self) -> int:
        """SoapyUHDDevice::readStreamStatus: one report at a time, each made as the FPGA comes to its packet."""
        front_end = self.front_end
        if front_end.underflowed:
            front_end.underflowed = False
            return soapy.UNDERFLOW
        if self._reports and self._reports[0][0] <= front_end.clock_count:
            return self._reports.popleft()[1]
        return soapy.TIMEOUT
