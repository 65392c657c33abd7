"""An emulated SoapySDR device. The test driver in tools/soapy_driver passes each of the library's calls to it.

A request is a line of words, and a reply is a line that starts with a result. Samples follow either as complex64.
"""

import os
import sys
from collections import deque
from io import BufferedIOBase
from pathlib import Path

import numpy as np

from nodes.emulation.front_end import FrontEnd
from nodes.emulation.server import DeviceServer, read_payload
from nodes.radios import soapy_library as soapy
from nodes.radios.base import RadioError
from nodes.radios.soapy import TX_AMPLITUDE, parse_pairs
from nodes.radios.soapy_library import RX, TX

MTU_SAMPLES = 4096
TRAITS = ("timed", "half_duplex", "receive_only", "coarse_rate")
_DRIVER = "libpnctest.so"
_SHORTEST_TRANSFER = 1500
_EPOCH_NS = 1_700_000_000_123_456_789  # a device's clock starts anywhere
_GAINS_DB = {RX: {"LNA": 30.0, "VGA": 45.0}, TX: {"PAD": 40.0, "AMP": 12.0}}  # each from 0 to this
_NOMINAL_DB = {RX: 30.0, TX: 20.0}  # these put signals at the air's levels; the transmitter can be no louder


def find_test_driver() -> Path | None:
    folders = [*os.environ.get("SOAPY_SDR_PLUGIN_PATH", "").split(os.pathsep), f"{sys.prefix}/lib/pnc-soapy"]
    return next((path for folder in folders if folder and (path := Path(folder, _DRIVER)).is_file()), None)


def load_test_driver() -> None:
    library = soapy.load_library()
    if (path := find_test_driver()) is None:
        raise RadioError(
            "soapy-emulated needs the test driver; install g++ and libsoapysdr-dev, then run `make soapy-driver`"
        )
    library.load_only(str(path))


def inspect(traits: str) -> tuple[dict[str, str], tuple[float, float] | None]:
    """As `nodes.radios.soapy.inspect`, for an emulated device, which need not be running."""
    span_db = None if "receive_only" in parse_pairs(traits) else (0.0, sum(_GAINS_DB[TX].values()))
    return {"driver": "pnctest", "hardware": "emulated SoapySDR device"}, span_db


class SoapyServer(DeviceServer):
    """`traits` is a list such as "timed,half_duplex". Transfers are short, and only whole ones are sent."""

    def __init__(self, front_end: FrontEnd, traits: str = "") -> None:
        self._traits = set(parse_pairs(traits))
        if unknown := self._traits - set(TRAITS):
            raise RadioError(f"an emulated device's traits are {', '.join(TRAITS)}, not {', '.join(sorted(unknown))}")
        self.results: dict[str, deque[int]] = {"READ": deque(), "WRITE": deque()}  # to give instead of the real ones
        self.values = {(str(way), name): 0.0 for way in (RX, TX) for name in ("rate", "frequency", *_GAINS_DB[way])}
        self.is_open = False
        self.last_sample = 0j
        self._partial = np.empty(0, np.complex64)
        self._burst_count: int | None = None
        self._calls = 0
        super().__init__(front_end)
        self.arguments = f"driver=pnctest,port={self.port}"

    def answer(self, words: list[str], source: BufferedIOBase, sink: BufferedIOBase) -> bytes:
        result: object = 0
        match words:
            case ["MAKE" | "UNMAKE" as verb]:
                self.is_open = verb == "MAKE"
                self._apply()
            case ["HAS", trait]:
                result = int(trait in self._traits)
            case ["GAINS", way]:
                result = " ".join(f"{name} {most_db}" for name, most_db in _GAINS_DB[int(way)].items())
            case ["GET", way, name]:
                result = self.values[way, name]
            case ["SET", way, name, value]:
                coarse = name == "rate" and "coarse_rate" in self._traits
                self.values[way, name] = 48e6 / (48e6 // float(value) + 1) if coarse else float(value)
                self._apply()
            case ["ACTIVE", way, on]:
                self._switch(int(way), on == "1")
            case ["READ", count, timeout_us]:
                return self._read(int(count), int(timeout_us) / 1e6)
            case ["WRITE", count, flags, time_ns, timeout_us]:
                samples = np.frombuffer(read_payload(source, 8 * int(count)), np.complex64)
                result = self._write(samples, int(flags), int(time_ns), int(timeout_us) / 1e6)
            case ["STATUS"]:
                result = self._status()
            case _:
                result = soapy.NOT_SUPPORTED
        return f"{result}\n".encode()

    def _apply(self) -> None:
        rx_gain, tx_gain = (
            10 ** ((sum(self.values[str(way), name] for name in _GAINS_DB[way]) - _NOMINAL_DB[way]) / 20)
            for way in (RX, TX)
        )
        self.front_end.rx_gain, self.front_end.tx_gain = rx_gain, self.is_open * min(tx_gain, 1.0)
        if "timed" in self._traits:  # the host's lead is all that keeps its bursts ahead of the air
            self.front_end.depth_samples = MTU_SAMPLES

    def _switch(self, way: int, on: bool) -> None:
        if way == RX:
            self.front_end.overflowed = False
            self.front_end.switch_receiver(on)
        elif not on:
            self.front_end.stop_sending()
            self.front_end.underflowed = self.front_end.late = False
            self._partial, self._burst_count = self._partial[:0], None

    def _share(self, count: int) -> int:
        self._calls += 1
        return min(count, MTU_SAMPLES if self._calls % 5 else _SHORTEST_TRANSFER)

    def _read(self, count: int, timeout_s: float) -> bytes:
        if self.results["READ"]:
            return b"%d 0 0\n" % self.results["READ"].popleft()
        if self.front_end.overflowed:
            self.front_end.overflowed = False
            return b"%d 0 0\n" % soapy.OVERFLOW
        first, samples = self.front_end.read(self._share(count), timeout_s)
        time_ns = _EPOCH_NS + round(first * 1e9 / self.values[str(RX), "rate"])
        flags = soapy.HAS_TIME * ("timed" in self._traits)
        return b"%d %d %d\n%s" % (len(samples) or soapy.TIMEOUT, flags, time_ns, samples.tobytes())

    def _write(self, offered: np.ndarray, flags: int, time_ns: int, timeout_s: float) -> int:
        if self.results["WRITE"]:
            return self.results["WRITE"].popleft()
        samples = offered[: self._share(len(offered))] / np.float32(TX_AMPLITUDE)
        if flags & soapy.HAS_TIME:
            if "timed" not in self._traits:
                return soapy.NOT_SUPPORTED
            self._burst_count = round((time_ns - _EPOCH_NS) * self.values[str(TX), "rate"] / 1e9)
        if self._burst_count is not None:
            self.front_end.write_at(self._burst_count, samples)
            ends = flags & soapy.END_BURST and len(samples) == len(offered)
            self._burst_count = None if ends else self._burst_count + len(samples)
        else:
            pending = np.concatenate([self._partial, samples])
            whole = len(pending) // MTU_SAMPLES * MTU_SAMPLES
            if whole and not self.front_end.write(pending[:whole], timeout_s):
                return soapy.TIMEOUT
            self._partial = pending[whole:]
        self.last_sample = complex(samples[-1])
        return len(samples)

    def _status(self) -> int:
        front_end = self.front_end
        status = soapy.TIME_ERROR if front_end.late else soapy.UNDERFLOW if front_end.underflowed else soapy.TIMEOUT
        if status != soapy.TIMEOUT:
            front_end.late = front_end.underflowed = False
        return status
