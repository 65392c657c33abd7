"""Any SoapySDR device that can keep an unbroken sample count while it sends."""

import ctypes as c
import time

import numpy as np
from numpy.typing import NDArray

from nodes.radios import soapy_library as soapy
from nodes.radios.base import RadioError, check_setting
from nodes.radios.soapy_library import RX, TX
from nodes.radios.stream import DeviceLost, SamplesLost
from nodes.settings import LinkSettings, NodeSettings

TX_AMPLITUDE = 0.5  # leaves the converter's filters room to overshoot
_CALL_TIMEOUT_US = 100_000
_STALL_S = 4.0
_TAIL_SAMPLES = 64  # of zeros after a timed burst; some devices hold the last sample as a carrier
_NEEDS_ADDRESS = {"plutosdr": ("uri", "hostname"), "remote": ("remote",), "netsdr": ("netsdr",)}
_LOSSES = {
    soapy.OVERFLOW: "overflowed",
    soapy.UNDERFLOW: "underflowed",
    soapy.CORRUPTION: "got corrupted samples",
    soapy.TIME_ERROR: "missed a burst's time; if that keeps happening, set timed = false",
}


def parse_pairs(text: str) -> dict[str, str]:
    """SoapySDR's "key=value, key=value"."""
    pairs = (part.partition("=") for part in text.split(",") if part.strip())
    return {key.strip(): value.strip() for key, _, value in pairs}


def check_arguments(arguments: str) -> None:
    """Without these, SoapySDR would run every driver's discovery, or one that scans the network."""
    pairs = parse_pairs(arguments)
    if not pairs.get("driver"):
        raise RadioError(f'a SoapySDR device needs its driver, as in "driver=lime,serial=1D3A", not {arguments!r}')
    keys = _NEEDS_ADDRESS.get(pairs["driver"], ())
    if keys and not any(map(pairs.get, keys)):
        raise RadioError(f"driver={pairs['driver']} would scan the network; add {keys[0]}=... to name the device")


def inspect(arguments: str) -> tuple[dict[str, str], tuple[float, float] | None]:
    """What the device says of itself, and its transmit gain's range in dB. It tunes nothing and opens no stream."""
    check_arguments(arguments)
    lib = soapy.load_library()
    if not (device := lib.makeStrArgs(arguments.encode())):
        raise DeviceLost(
            f"cannot open SoapySDR device {arguments} ({lib.error()}); is it plugged in, and its module installed?"
        )
    try:
        span = lib.getGainRange(device, TX, 0) if lib.getNumChannels(device, TX) else None
        return parse_pairs(arguments) | lib.describe(device), span and (span.minimum, span.maximum)
    finally:
        lib.unmake(device)


class Soapy:
    """Implements `Device`."""

    def __init__(
        self, arguments: str, link: LinkSettings, node: NodeSettings, block_samples: int, transmits: bool
    ) -> None:
        check_arguments(arguments)
        self._lib = lib = soapy.load_library()
        self._name = f"SoapySDR device {arguments}"
        self._driver = parse_pairs(arguments)["driver"]
        self._rate_hz = link.sample_rate_hz
        self._streams: dict[int, int] = {}
        self._active: set[int] = set()
        self._first_ns: int | None = None
        self._read_samples = self._sent_samples = 0
        self.block_samples, self.timed = block_samples, False
        self._device = lib.makeStrArgs(arguments.encode())
        if not self._device:
            raise DeviceLost(f"cannot open {self._name} ({lib.error()}); is it plugged in, and its module installed?")
        try:
            self._set_up(link, node, transmits)
        except BaseException:
            self.close()
            raise

    def _set_up(self, link: LinkSettings, node: NodeSettings, transmits: bool) -> None:
        lib, device = self._lib, self._device
        if transmits and not lib.getNumChannels(device, TX):
            raise RadioError(f"{self._name} can only receive, so it cannot be a node; it can record, with --listen")
        self.silence()  # an earlier program may have left its gain high
        self._tune(RX, link, node.rx_antenna)
        lib.setGainMode(device, RX, 0, False)
        gains = [f"RX gain {self._set_gain(RX, node.rx_gain_db, node.rx_gains, default_share=0.4)}"]
        self._open_stream(RX)
        if transmits:
            self._tune(TX, link, node.tx_antenna)
            self._open_stream(TX)
            self.timed = node.timed and self._can_time()
            if not (self.timed or lib.getFullDuplex(device, TX, 0)):
                raise RadioError(
                    f"{self._name} is half-duplex without timed transmission, so it loses its sample count whenever "
                    "it sends; it can record, with --listen"
                )
            gains.append(f"TX gain {self._set_gain(TX, node.tx_gain_db, node.tx_gains, default_share=0.0)}")
            # Some drivers send nothing until a whole transfer is full.
            mtu = max(1, lib.getStreamMTU(device, self._streams[TX]))
            self.block_samples = -(-self.block_samples // mtu) * mtu
        how = "timed bursts" if self.timed else "one unbroken stream" if transmits else "receiving only"
        self.notes = [
            f"{self._name}: {link.carrier_hz / 1e6:g} MHz, {self._rate_hz / 1e6:g} MS/s, {', '.join(gains)}, {how}"
        ]

    def _tune(self, direction: int, link: LinkSettings, antenna: str) -> None:
        lib, channel = self._lib, (self._device, direction, 0)
        if antenna:
            self._check(lib.setAntenna(*channel, antenna.encode()), f"antenna {antenna}")
        self._check(lib.setSampleRate(*channel, link.sample_rate_hz), "link.sample_rate_hz")
        self._check(lib.setFrequency(*channel, link.carrier_hz, None), "link.carrier_hz")
        # A driver may round either without complaint. Terminals take the two to share one error, to about 1 ppm.
        check_setting(
            "link.sample_rate_hz", link.sample_rate_hz, lib.getSampleRate(*channel), 2e-6 * link.sample_rate_hz
        )
        check_setting("link.carrier_hz", link.carrier_hz, lib.getFrequency(*channel), 1e-6 * link.carrier_hz)

    def _set_gain(self, direction: int, overall_db: float | None, named: str, default_share: float) -> str:
        lib, channel, side = self._lib, (self._device, direction, 0), "tx" if direction == TX else "rx"
        span = lib.getGainRange(*channel)
        wanted_db = span.minimum + default_share * (span.maximum - span.minimum) if overall_db is None else overall_db
        if not span.minimum <= wanted_db <= span.maximum:
            raise RadioError(f"{side}_gain_db must be from {span.minimum:g} to {span.maximum:g} on {self._name}")
        self._check(lib.setGain(*channel, wanted_db), f"{side}_gain_db")
        names = lib.gain_names(self._device, direction)
        for name, text in parse_pairs(named).items():
            if name not in names or not text.lstrip("+-").replace(".", "", 1).isdecimal():
                raise RadioError(
                    f"{side}_gains takes NAME=dB for {', '.join(names)} on {self._name}, not {name}={text}"
                )
            self._check(lib.setGainElement(*channel, name.encode(), float(text)), f"{side}_gains {name}")
        stages = " + ".join(f"{name} {lib.getGainElement(*channel, name.encode()):g}" for name in names)
        return f"{lib.getGain(*channel):g} dB ({stages})"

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
        return self._first_ns is not None

    def start_receiving(self) -> None:
        self._first_ns, self._read_samples = None, 0
        self._activate(RX)

    def read(self) -> NDArray[np.complex64]:
        block, done, stall_s = np.empty(self.block_samples, np.complex64), 0, time.monotonic() + _STALL_S
        while done < len(block):
            flags, time_ns = c.c_int(0), c.c_longlong(0)
            count = self._lib.readStream(
                self._device,
                self._streams[RX],
                _pointer(block[done:]),
                len(block) - done,
                flags,
                time_ns,
                _CALL_TIMEOUT_US,
            )
            count = self._moved(count, stall_s)
            if flags.value & soapy.END_ABRUPT:
                raise SamplesLost(f"{self._name} overflowed")
            if count and flags.value & soapy.HAS_TIME:
                self._follow_time(time_ns.value)
            done, self._read_samples = done + count, self._read_samples + count
        return block

    def _follow_time(self, time_ns: int) -> None:
        elapsed_ns = round(self._read_samples * 1e9 / self._rate_hz)
        if self._first_ns is None:
            self._first_ns = time_ns - elapsed_ns
        elif self.timed and abs(time_ns - self._first_ns - elapsed_ns) > 1.5e9 / self._rate_hz:
            raise SamplesLost(f"{self._name} skipped samples")

    def write(self, samples: NDArray[np.complex64], offset: int) -> None:
        self._activate(TX)
        if self.timed:
            time_ns = (self._first_ns or 0) + round(offset * 1e9 / self._rate_hz)
            self._send(np.pad(samples * np.float32(TX_AMPLITUDE), (0, _TAIL_SAMPLES)), time_ns, ends=True)
        else:
            self._send(samples * np.float32(TX_AMPLITUDE), None, ends=False)
        self._sent_samples += len(samples)
        while (status := self._status()) == 0:  # a burst was acknowledged
            pass
        # An underflow before the queue has filled is only the stream's start.
        if status in _LOSSES and (self.timed or self._sent_samples > 3 * self.block_samples):
            raise SamplesLost(f"{self._name} {_LOSSES[status]}")

    def _send(self, samples: NDArray[np.complex64], time_ns: int | None, ends: bool) -> None:
        mtu = max(1, self._lib.getStreamMTU(self._device, self._streams[TX]))
        done, stall_s = 0, time.monotonic() + _STALL_S
        while done < len(samples):
            piece = samples[done : done + mtu]
            flags = c.c_int(soapy.HAS_TIME * (time_ns is not None and not done))
            flags.value |= soapy.END_BURST * (ends and done + len(piece) == len(samples))
            count = self._lib.writeStream(
                self._device, self._streams[TX], _pointer(piece), len(piece), flags, time_ns or 0, _CALL_TIMEOUT_US
            )
            if count == 3 and len(piece) > 3 and self._driver == "plutosdr":  # how that driver reports a failed push
                count = soapy.STREAM_ERROR
            done += (moved := self._moved(count, stall_s))
            stall_s = time.monotonic() + _STALL_S if moved else stall_s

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
        if TX in self._active:
            try:
                if not self.timed:
                    self._send(np.zeros(self.block_samples, np.complex64), None, ends=True)
            finally:
                self._deactivate(TX)
                self._sent_samples = 0

    def stop_receiving(self) -> None:
        self._deactivate(RX)

    def silence(self) -> None:
        if self._device and self._lib.getNumChannels(self._device, TX):
            self._lib.setGain(self._device, TX, 0, self._lib.getGainRange(self._device, TX, 0).minimum)

    def close(self) -> None:
        self.silence()
        lib, device, self._device = self._lib, self._device, None
        if not device:
            return
        for direction, stream in self._streams.items():
            if direction in self._active:
                lib.deactivateStream(device, stream, 0, 0)
            lib.closeStream(device, stream)
        lib.unmake(device)  # some devices go on sending until then

    def _open_stream(self, direction: int) -> None:
        stream = self._lib.setupStream(self._device, direction, b"CF32", None, 0, None)
        self._check(not stream, "a stream of complex floats")
        self._streams[direction] = stream

    def _activate(self, direction: int) -> None:
        if direction not in self._active:
            if self._lib.activateStream(self._device, self._streams[direction], 0, 0, 0):
                raise DeviceLost(f"lost {self._name} (its stream would not start)")
            self._active.add(direction)

    def _deactivate(self, direction: int) -> None:
        if direction in self._active:
            self._active.remove(direction)
            self._lib.deactivateStream(self._device, self._streams[direction], 0, 0)

    def _check(self, failed: int, what: str) -> None:
        if failed:
            raise RadioError(f"{self._name} refused {what}: {self._lib.error()}")


def _pointer(samples: NDArray[np.complex64]) -> c.Array[c.c_void_p]:
    return (c.c_void_p * 1)(samples.ctypes.data)
