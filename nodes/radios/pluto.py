"""An ADALM-Pluto with stock firmware, through pyadi-iio and libiio 0.x."""

import gc
import re
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.radios import pluto_state
from nodes.radios.base import RadioError, check_setting
from nodes.radios.stream import DeviceLost, SamplesLost
from nodes.settings import LinkSettings, NodeSettings

DEFAULT_TX_GAIN_DB, DEFAULT_RX_GAIN_DB, LEAST_TX_GAIN_DB = -40.0, 30.0, -89.75
TX_AMPLITUDE, RX_FULL_SCALE = 2**14, 2**11  # the DAC reads a word's top 12 bits, and the ADC fills the bottom 12
LOOPBACK_GAIN = TX_AMPLITUDE / 16 / RX_FULL_SCALE  # the DAC's 12 bits come back as the ADC's
STATUS_REGISTER, OVERFLOW, UNDERFLOW = 0x80000088, 4, 1
KERNEL_BUFFERS = 16  # the default of 4 has lost samples from 3 MS/s on
_RATES_HZ = (521e3, 7.5e6)  # the least that the filters allow, and the most that USB has been seen to carry
_TIMEOUT_MS = 4000  # a Pluto that does not answer for this long counts as lost; not measured on a real one
_PRIMING_BLOCKS = 3  # the transmitter underflows until its queue has filled


def import_adi() -> Any:
    """pyadi-iio, or a RadioError that says which library is missing or mismatched."""
    mend = 'install libiio 0.x (Debian: libiio0) and, in the checkout, run: pip install ".[pluto]"'
    try:
        import iio

        if iio.version[0] >= 1:
            raise RadioError(
                f"libiio {iio.version[0]}.{iio.version[1]} makes pyadi-iio send half of each block; {mend}"
            )
        import adi
    except (ImportError, OSError, AttributeError, TypeError) as error:
        cause = "is not installed" if isinstance(error, ImportError) else "does not match libiio, or cannot find it"
        raise RadioError(f"pyadi-iio or pylibiio {cause} ({error}); {mend}") from error
    return adi


def check_uri(uri: str) -> None:
    """With anything less, libiio would scan USB or the network, and open whatever it found."""
    if not re.fullmatch(r"ip:\S+|usb:\d+\.\d+(\.\d+)?|serial:\S+|local:", uri):
        raise RadioError(f'a Pluto needs a whole URI, such as "ip:192.168.2.1" or "usb:1.5.5", not {uri!r}')


class Pluto:
    """Implements `Device`.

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
        adi = import_adi()
        self.block_samples, self._uri, self._loopback = block_samples, uri, loopback
        self._registers = threading.Lock()
        self._blocks_sent = self._blocks_read = 0
        self._watches_underflow = True
        try:
            self._sdr = adi.Pluto(uri)
        except Exception as error:  # pyadi-iio raises nothing more exact, and hides the reason in the context
            reason = error.__context__ or error
            raise DeviceLost(
                f"no Pluto answers at {uri} ({reason}); check the cable, and `iio_info -u {uri}`"
            ) from error
        try:
            with self._talking():
                self._set_up(link, node, transmits)
        except BaseException:
            self.close()
            raise

    def _set_up(self, link: LinkSettings, node: NodeSettings, transmits: bool) -> None:
        sdr = self._sdr
        sdr.ctx.set_timeout(_TIMEOUT_MS)
        undone = pluto_state.wake(sdr)
        self._silence()  # an earlier program may have left it sending
        state_notes = pluto_state.restore(sdr, self._uri, undone) + self._tune(link)
        sdr.gain_control_mode_chan0 = "manual"  # automatic gain climbs in each silence, and clips the next burst
        self._set("rx_hardwaregain_chan0", float(_or(node.rx_gain_db, DEFAULT_RX_GAIN_DB)), 1, "rx_gain_db")
        sdr.rx_buffer_size, sdr.tx_cyclic_buffer = self.block_samples, False
        for converter in (sdr._rxadc, sdr._txdac):
            converter.set_kernel_buffers_count(KERNEL_BUFFERS)
        if self._loopback:
            pluto_state.loop_back(sdr, self._uri)
        elif transmits:
            self._set("tx_lo", round(link.carrier_hz), 10, "link.carrier_hz")
            # The LO stays powered down between programs, and setting its frequency does not wake it.
            sdr._set_iio_attr("altvoltage1", "powerdown", True, 0)
            check_setting("TX LO powerdown", 0, sdr._get_iio_attr("altvoltage1", "powerdown", True), 0)
            # Tuning calibrates only after a move of 100 MHz. This tone leaves at the least gain, on our own carrier.
            sdr._ctrl.attrs["calib_mode"].value = "tx_quad"
            self._set("tx_hardwaregain_chan0", float(_or(node.tx_gain_db, DEFAULT_TX_GAIN_DB)), 0.25, "tx_gain_db")
        self.notes = [
            f"Pluto at {self._uri}: {sdr.rx_lo / 1e6:g} MHz, {sdr.sample_rate / 1e6:g} MS/s, "
            f"RX gain {sdr.rx_hardwaregain_chan0:g} dB, TX gain {sdr.tx_hardwaregain_chan0:g} dB",
            *state_notes,
        ]

    def _tune(self, link: LinkSettings) -> list[str]:
        """Sets the rate, the filters and the RX LO, and returns any note for the user.

        Each change of rate or bandwidth would wake the TX LO, wherever it was left, to send a calibration tone.
        """
        calibration = self._sdr._ctrl.attrs["calib_mode"]
        calibration.value = "manual_tx_quad"
        held_back = calibration.value.startswith("manual_tx_quad")  # a driver that lacks this mode ignores it
        try:
            self._set("sample_rate", round(link.sample_rate_hz), 2, "link.sample_rate_hz")
            self._set("rx_lo", round(link.carrier_hz), 10, "link.carrier_hz")
            for side in ("rx", "tx"):
                self._set(f"{side}_rf_bandwidth", round(link.sample_rate_hz), 0, "link.sample_rate_hz")
        finally:
            calibration.value = "auto"  # as the next program will expect
        return [] if held_back else [pluto_state.OLD_FIRMWARE]

    def _set(self, attribute: str, value: float, tolerance: float, key: str) -> None:
        try:
            setattr(self._sdr, attribute, value)
        except OSError as error:
            if error.errno != 22:
                raise
            raise RadioError(f"the Pluto at {self._uri} refused {attribute} = {value:g}; change {key}") from error
        check_setting(key, value, getattr(self._sdr, attribute), tolerance)

    def start_receiving(self) -> None:
        """Begins a new receive stream."""
        self._blocks_read = 0

    def read(self) -> NDArray[np.complex64]:
        """The next samples, (n,) complex64 with full scale at 1."""
        with self._talking():
            if not self._blocks_read:
                self._take_flag(self._sdr._rxadc, OVERFLOW)
            counts = self._sdr.rx()
            self._blocks_read += 1
            # Converters overflow while no buffer is open, so the first block's flag means nothing.
            if self._take_flag(self._sdr._rxadc, OVERFLOW) and self._blocks_read > 1:
                raise SamplesLost("the Pluto's receiver overflowed")
        return np.multiply(counts, 1 / RX_FULL_SCALE, dtype=np.complex64)

    def write(self, samples: NDArray[np.complex64], offset: int) -> None:
        """Sends (n,) complex64 samples with full scale at 1, as `Device.write` describes."""
        # pyadi-iio casts to int16 as it is: it neither rounds nor clips.
        words = np.rint(np.clip(samples.view(np.float32), -1, 1) * TX_AMPLITUDE).view(np.complex64)
        with self._talking():
            self._sdr.tx(words)
            self._blocks_sent += 1
            if not self._watches_underflow or not self._take_flag(self._sdr._txdac, UNDERFLOW):
                return
            if self._blocks_sent <= _PRIMING_BLOCKS:
                return
            if all(self._take_flag(self._sdr._txdac, UNDERFLOW) for _ in range(3)):
                self._watches_underflow = False
                self.notes.append("this Pluto's underflow flag is stuck, so only the relay's reports will show one")
                return
        raise SamplesLost("the Pluto's transmitter underflowed")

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
        self.silence()
        # A Pluto that is collected with live buffers crashes the interpreter.
        self._sdr.tx_destroy_buffer()
        self._sdr.rx_destroy_buffer()
        if self._loopback:
            with suppress(OSError, KeyError):
                self._sdr.loopback = 0
        self._sdr = None
        gc.collect()  # lets go of the context now, so that USB can be claimed again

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
            busy = "; is another program using it?" if error.errno == 16 else ""
            raise DeviceLost(f"lost the Pluto at {self._uri} ({error.strerror or error}){busy}") from error


def _or(value: float | None, default: float) -> float:
    return default if value is None else value
