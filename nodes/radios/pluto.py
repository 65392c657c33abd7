"""An ADALM-Pluto with stock firmware, through pyadi-iio and libiio 0.x."""

import errno
import gc
import threading
import traceback
from collections.abc import Hashable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.radios import pluto_address, pluto_buffers, pluto_state
from nodes.radios.base import RadioError, check_setting
from nodes.radios.pluto_address import check_uri, identity
from nodes.radios.pluto_claim import claim
from nodes.radios.pluto_library import import_adi
from nodes.radios.stream import DeviceLost, SamplesLost
from nodes.settings import LinkSettings, NodeSettings

__all__ = ["DEFAULT_TX_GAIN_DB", "LEAST_TX_GAIN_DB", "Pluto", "check_uri", "identity", "import_adi"]

DEFAULT_TX_GAIN_DB, DEFAULT_RX_GAIN_DB, LEAST_TX_GAIN_DB = -40.0, 30.0, -89.75
TX_AMPLITUDE, RX_FULL_SCALE = 2**14, 2**11  # the DAC reads a word's top 12 bits, and the ADC fills the bottom 12
LOOPBACK_GAIN = TX_AMPLITUDE / 16 / RX_FULL_SCALE  # the DAC's 12 bits come back as the ADC's
STATUS_REGISTER, OVERFLOW, UNDERFLOW = 0x80000088, 4, 1
_RATES_HZ = (521e3, 7.5e6)  # the least that the filters allow, and the most that USB has been seen to carry
_TIMEOUT_MS = 4000  # a Pluto that does not answer for this long counts as lost; not measured on a real one
_LO_TOLERANCE_HZ, _RATE_TOLERANCE_HZ = 10, 2


@dataclass(frozen=True)
class _Lost:
    serial: str
    calibrated: bool


_lost: dict[Hashable, _Lost] = {}  # by the identity of the URI given, until that Pluto is open again


class Pluto:
    """Implements `Device`.

    Its `block_samples` may differ from the one given. After a loss, the same `uri` opens only the same Pluto.

    With `loopback`, the chip hands what is written back to `read`, at LOOPBACK_GAIN. The transmitter stays as a
    listener's does, whatever `transmits` says: uncalibrated, at its least gain, and with its LO powered down.
    """

    timed = False

    def __init__(
        self,
        uri: str,
        link: LinkSettings,
        node: NodeSettings,
        block_samples: int,
        transmits: bool,
        loopback: bool = False,
    ) -> None:
        check_uri(uri)
        if not _RATES_HZ[0] <= link.sample_rate_hz <= _RATES_HZ[1]:
            raise RadioError(f"a Pluto streams 0.521 to 7.5 MS/s, not {link.sample_rate_hz / 1e6:g}; set --sample-rate")
        tx_gain_db = _or(node.tx_gain_db, DEFAULT_TX_GAIN_DB) if transmits and not loopback else None
        if tx_gain_db is not None and not LEAST_TX_GAIN_DB <= tx_gain_db <= 0:  # before any calibration tone
            raise RadioError(f"a Pluto's tx_gain_db is from {LEAST_TX_GAIN_DB:g} to 0, not {tx_gain_db:g}; change it")
        self._buffers = pluto_buffers.plan(link, block_samples)
        self.block_samples, self._loopback = self._buffers.block_samples, loopback
        self._sends = transmits or loopback
        self._registers = threading.Lock()
        self._blocks_sent = self._blocks_read = 0
        self._underflow_clears = self._told_stuck = self._calibrated = self._ours = False
        self._identity = identity(uri)
        before = _lost.get(self._identity)
        self._awaited = before is not None  # whether a loss now would be followed by another opening
        self._held = ExitStack()
        self._uri = _find_again(uri, before.serial) if before else uri
        self._sdr = _connect(self._uri)
        try:
            self.serial = pluto_address.serial_of(self._sdr.ctx)
            if before and self.serial != before.serial:
                raise RadioError(
                    f"the Pluto at {self._uri} has serial {self.serial or 'none'}, and the one that was lost had "
                    f"{before.serial or 'none'}; plug that one in, or start the node again"
                )
            with self._talking():
                self._take()
                self._set_up(link, node, tx_gain_db, bool(before and before.calibrated))
        except BaseException as error:
            traceback.clear_frames(error.__traceback__)  # they hold the context, and with it the USB interface
            self.close()
            raise
        if self._sends:
            self.notes += pluto_buffers.slack_notes(link, block_samples)
        self._awaited = True
        _lost.pop(self._identity, None)

    def _take(self) -> None:
        """Comes before any setting, which would spoil another program's streams."""
        described = f"the Pluto at {self._uri} (serial {self.serial or 'none'})"
        self._held.enter_context(claim(self.serial or repr(self._identity), described))
        self._sdr.ctx.set_timeout(_TIMEOUT_MS)
        if self._sends and self._sdr.ctx.version[0] >= 1:  # its rw_thd queues every block, whole, on opening
            raise RadioError(
                f"{described} runs libiio 1.x, which sends a whole queue of blank blocks ahead of ours, "
                "too long a delay for the link; install firmware with libiio 0.x"
            )
        try:
            for converter in (self._sdr._rxadc, self._sdr._txdac):
                converter.set_kernel_buffers_count(self._buffers.kernel_blocks)
        except OSError as error:
            if error.errno != errno.EBUSY:  # iiod's answer while any client has that buffer open
                raise
            raise RadioError(
                f"another program or node is streaming with {described}; "
                "stop it, or give each node a Pluto with an address of its own"
            ) from error
        self._ours = True

    def _set_up(self, link: LinkSettings, node: NodeSettings, tx_gain_db: float | None, was_calibrated: bool) -> None:
        """With no `tx_gain_db`, the transmitter stays off."""
        sdr, rate_hz, carrier_hz = self._sdr, round(link.sample_rate_hz), round(link.carrier_hz)
        undone = pluto_state.wake(sdr)
        self._silence()  # an earlier program may have left it sending
        notes = pluto_state.restore(sdr, self._uri, undone)
        self._calibrated = (  # a Pluto that lost its power has gone back to another rate
            was_calibrated
            and abs(sdr.sample_rate - rate_hz) <= _RATE_TOLERANCE_HZ
            and abs(sdr.tx_lo - carrier_hz) <= _LO_TOLERANCE_HZ
        )
        with pluto_state.calibration_held(sdr) as firmware_notes:
            self._set("sample_rate", rate_hz, _RATE_TOLERANCE_HZ, "link.sample_rate_hz")
            for side in ("rx",) if tx_gain_db is None else ("rx", "tx"):
                self._set(f"{side}_lo", carrier_hz, _LO_TOLERANCE_HZ, "link.carrier_hz")
            for side in ("rx", "tx"):
                self._set(f"{side}_rf_bandwidth", rate_hz, 0, "link.sample_rate_hz")
        sdr.gain_control_mode_chan0 = "manual"  # automatic gain climbs in each silence, and clips the next burst
        self._set("rx_hardwaregain_chan0", _or(node.rx_gain_db, DEFAULT_RX_GAIN_DB), 1, "rx_gain_db")
        sdr.rx_buffer_size, sdr.tx_cyclic_buffer = self.block_samples, False
        tone = ""
        if self._loopback:
            pluto_state.loop_back(sdr, self._uri)
        elif tx_gain_db is not None:
            # The LO stays powered down between programs, and setting its frequency does not wake it.
            sdr._set_iio_attr("altvoltage1", "powerdown", True, 0)
            check_setting("TX LO powerdown", 0, sdr._get_iio_attr("altvoltage1", "powerdown", True), 0)
            if not self._calibrated:
                # The gain is at its least, but one user has seen this tone at full drive all the same.
                sdr._ctrl.attrs["calib_mode"].value = "tx_quad"
                self._calibrated, tone = True, ", after one calibration tone that may have left at full power"
            self._set("tx_hardwaregain_chan0", tx_gain_db, 0.25, "tx_gain_db")
        self.notes = [
            f"Pluto at {self._uri}: {sdr.rx_lo / 1e6:g} MHz, {sdr.sample_rate / 1e6:g} MS/s, "
            f"RX gain {sdr.rx_hardwaregain_chan0:g} dB, TX gain {sdr.tx_hardwaregain_chan0:g} dB{tone}",
            *notes,
            *firmware_notes,
        ]

    def _set(self, attribute: str, value: float, tolerance: float, key: str) -> None:
        try:
            setattr(self._sdr, attribute, value)
        except OSError as error:
            if error.errno != errno.EINVAL:
                raise
            raise RadioError(f"the Pluto at {self._uri} refused {attribute} = {value:g}; change {key}") from error
        check_setting(key, value, getattr(self._sdr, attribute), tolerance)

    def start_receiving(self) -> None:
        """Begins a new receive stream.

        A transmit stream that began before it would lose as much lead, and one that began long after would gain as
        much latency. So both buffers are opened here, and the transmitter starts with the first `write`.
        """
        sdr = self._sdr
        self._blocks_read = 0
        with self._talking():
            sdr.rx_destroy_buffer()
            sdr._rxadc.set_kernel_buffers_count(self._buffers.kernel_blocks)  # fails if another has begun since
            if self._sends and not sdr._txbuf:
                sdr.disable_dds()
                sdr._tx_buffer_size = self.block_samples
                sdr._tx_init_channels()
            sdr._rx_init_channels()

    def read(self) -> NDArray[np.complex64]:
        """The next samples, (n,) complex64 with full scale at 1."""
        with self._talking():
            counts = self._sdr.rx()
            index, self._blocks_read = self._blocks_read, self._blocks_read + 1
            # Converters overflow while no buffer is open, so the first block's flag means nothing.
            if index % self._buffers.flag_blocks == 0 and self._take_flag(self._sdr._rxadc, OVERFLOW) and index:
                raise SamplesLost("the Pluto's receiver overflowed")
        return np.multiply(counts, 1 / RX_FULL_SCALE, dtype=np.complex64)

    def write(self, samples: NDArray[np.complex64], offset: int) -> None:
        """Sends (n,) complex64 samples with full scale at 1, as `Device.write` describes."""
        # pyadi-iio casts to int16 as it is: it neither rounds nor clips.
        words = np.rint(np.clip(samples.view(np.float32), -1, 1) * TX_AMPLITUDE).view(np.complex64)
        with self._talking():
            self._sdr.tx(words)
            self._blocks_sent += 1
            # It may underflow until its queue has filled. A node's first lead is all zeros, so no burst moves.
            primed_blocks = self._blocks_sent - self._buffers.lead_blocks
            if primed_blocks == 0:
                self._take_flag(self._sdr._txdac, UNDERFLOW)
            elif primed_blocks > 0 and primed_blocks % self._buffers.flag_blocks == 0 and self._underflowed():
                raise SamplesLost("the Pluto's transmitter underflowed")

    def _underflowed(self) -> bool:
        """An empty queue raises the flag again at once, so only a flag that has never been clear counts as stuck."""
        raised = self._take_flag(self._sdr._txdac, UNDERFLOW)
        if not raised or self._underflow_clears:
            self._underflow_clears = True
            return raised
        if self._told_stuck:
            return False
        self._told_stuck = all(self._take_flag(self._sdr._txdac, UNDERFLOW) for _ in range(3))
        if self._told_stuck:
            self.notes.append("this Pluto's underflow flag is stuck, so only the relay's reports will show one")
        return not self._told_stuck

    def stop_sending(self) -> None:
        """Ends the transmit stream on zeros."""
        sent, self._blocks_sent = self._blocks_sent, 0
        with self._talking():
            try:
                if sent:
                    self._sdr.tx(np.zeros(self.block_samples, np.complex64))
            finally:
                self._sdr.tx_destroy_buffer()

    def stop_receiving(self) -> None:
        """Ends the receive stream."""
        self._sdr.rx_destroy_buffer()

    def silence(self) -> None:
        """Turns the transmitter right down. Raises nothing."""
        with suppress(OSError), self._registers:
            self._silence()

    def close(self) -> None:
        """Silences the transmitter, and lets go of the device."""
        if self._sdr is None:
            return
        if self._ours:
            self.silence()
        # A Pluto that is collected with live buffers crashes the interpreter.
        self._sdr.tx_destroy_buffer()
        self._sdr.rx_destroy_buffer()
        if self._ours:
            pluto_state.hand_back(self._sdr, self._loopback)
        self._sdr = None
        gc.collect()  # lets go of the context now, so that USB can be claimed again
        self._held.close()

    def _silence(self) -> None:
        """Zeros alone still radiate the LO, which outlives the program."""
        try:
            for channel in self._sdr._ctrl.channels:  # a Rev. C can have a second transmitter, on the same LO
                if channel.output and "hardwaregain" in channel.attrs:
                    channel.attrs["hardwaregain"].value = str(LEAST_TX_GAIN_DB)
        finally:
            self._sdr._set_iio_attr("altvoltage1", "powerdown", True, 1)

    def _take_flag(self, converter: Any, flag: int) -> bool:
        with self._registers:
            if raised := bool(converter.reg_read(STATUS_REGISTER) & flag):
                converter.reg_write(STATUS_REGISTER, flag)
        return raised

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            traceback.clear_frames(error.__traceback__)  # they hold a buffer, which must not outlive the context
            if self._awaited:
                _lost[self._identity] = _Lost(self.serial, self._calibrated)
            busy = "; is another program using it?" if error.errno == errno.EBUSY else ""
            raise DeviceLost(f"lost the Pluto at {self._uri} ({error.strerror or error}){busy}") from error


def _connect(uri: str) -> Any:
    adi = import_adi()
    try:
        return adi.Pluto(uri)
    except Exception as error:  # pyadi-iio raises nothing more exact, and hides the reason in the context
        reason = error.__context__ or error
        busy = getattr(reason, "errno", None) == errno.EBUSY  # only one program can claim its USB interface
        mend = "stop the program or node that has it" if busy else f"check the cable, and `iio_info -u {uri}`"
        raise DeviceLost(f"no Pluto answers at {uri} ({reason}); {mend}") from error


def _find_again(uri: str, serial: str) -> str:
    """The URI of a lost Pluto. Only on USB does it change."""
    if not (serial and uri.startswith("usb:")):
        return uri
    try:
        uris = pluto_address.usb_uris(serial)
    except OSError as error:
        raise DeviceLost(f"cannot list the devices on USB ({error.strerror}); check `iio_info -S usb`") from error
    if len(uris) > 1:
        raise RadioError(f"{' and '.join(uris)} have one serial, {serial}; start the node again with the right uri")
    if not uris:
        raise DeviceLost(f"no Pluto on USB has serial {serial}; plug it in again")
    return uris[0]


def _or(value: float | None, default: float) -> float:
    return float(default if value is None else value)
