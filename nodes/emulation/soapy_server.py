"""An emulated SoapySDR device. The test driver in tools/soapy_driver passes each of the library's calls to it.

A request is a line of words, and a reply is a line that starts with a result, or with "!" and the text of an exception.
Samples follow either as complex64. This device follows no one driver, and each of its subclasses follows one.
"""

import ctypes
import os
import sys
import time
from collections import Counter, deque
from io import BufferedIOBase
from pathlib import Path
from typing import ClassVar

import numpy as np

from nodes.emulation.front_end import FrontEnd, Samples
from nodes.emulation.server import DeviceServer, read_payload
from nodes.emulation.soapy_tracking import QuadratureTracker
from nodes.radios import soapy_library as soapy
from nodes.radios.base import RadioError
from nodes.radios.soapy import TX_AMPLITUDE
from nodes.radios.soapy_drivers import TEST_DRIVER, parse_pairs
from nodes.radios.soapy_library import RX, TX
from nodes.radios.soapy_tuner import RX_GAIN_SHARE

PROTOCOL = 3
MTU_SAMPLES = 4096
TRAITS = ("timed", "half_duplex", "receive_only", "coarse_rate")
NOMINAL_TX_GAIN_DB = 20.0  # puts signals at the air's levels, as the default RX gain does
NO_SAMPLES: Samples = np.empty(0, np.complex64)
_DRIVER = "libpnctest.so"
_SHORTEST_TRANSFER = 1500
_QUEUE_TRANSFERS = 64  # each way, on the wall clock; a guess
_ROUND_TRIP_S = 0.5e-3  # of a request on USB and its reply; a guess, at four of USB 2.0's microframes

Span = tuple[float, float]
Reading = tuple[int, int, Samples]  # an error code or 0, the count of the first sample, and the samples


def find_test_driver() -> Path | None:
    """The built SoapySDR test driver, or None if `make soapy-driver` has not made it."""
    folders = [*os.environ.get("SOAPY_SDR_PLUGIN_PATH", "").split(os.pathsep), f"{sys.prefix}/lib/pnc-soapy"]
    return next((path for folder in folders if folder and (path := Path(folder, _DRIVER)).is_file()), None)


def load_test_driver() -> None:
    """Raises RadioError if it has not been built, or was built from another version's source."""
    library = soapy.load_library()
    if (path := find_test_driver()) is None:
        raise RadioError(
            "emulated SoapySDR devices need the test driver; install g++ and libsoapysdr-dev, "
            "then run `make soapy-driver`"
        )
    library.load_only(str(path))
    if getattr(ctypes.CDLL(str(path)), "pnctest_protocol", lambda: 1)() != PROTOCOL:
        raise RadioError(f"the test driver {path} is from another version; delete it, and run `make soapy-driver`")


class SoapyServer(DeviceServer):
    """`traits` is a list such as "timed,half_duplex". Transfers are short, and only whole ones are sent."""

    hardware: ClassVar[str] = "emulated SoapySDR device"
    like: ClassVar[str] = ""  # the arguments that say which real driver it follows
    fixed_traits: ClassVar[tuple[str, ...]] = ()
    mtu_samples: ClassVar[int] = MTU_SAMPLES
    epoch_ns = 1_700_000_000_123_456_789  # a device's clock starts anywhere
    stages_db: ClassVar[dict[int, dict[str, Span]]] = {
        RX: {"LNA": (0, 30), "VGA": (0, 45)},
        TX: {"PAD": (0, 40), "AMP": (0, 12)},
    }
    gain_offset_db: ClassVar[dict[int, float]] = {RX: 0, TX: 0}  # of the overall gain, from the sum of the stages
    gain_step_db: ClassVar[dict[int, float]] = {RX: 0, TX: 0}
    bandwidths_hz: ClassVar[dict[int, Span]] = {RX: (1.5e6, 28e6), TX: (1.5e6, 28e6)}
    antennas: ClassVar[dict[int, str]] = {RX: "", TX: ""}
    round_trips: ClassVar[dict[str, int]] = {"SET": 4, "GET": 1, "TIME": 1, "ACTIVE": 2}  # by request; guesses
    claims_usb: ClassVar[bool] = False  # so that a second opening fails
    variants: ClassVar[dict[str, type["SoapyServer"]]] = {}  # the same board under another driver, by its trait

    def __new__(cls, front_end: FrontEnd, traits: str = "") -> "SoapyServer":
        variant = cls.variants.get(traits.strip())
        return variant(front_end) if variant else super().__new__(cls)

    def __init__(self, front_end: FrontEnd, traits: str = "") -> None:
        self._traits = self._parse_traits(traits)
        self.results: dict[str, deque[int]] = {"READ": deque(), "WRITE": deque()}  # to give instead of the real ones
        self.requests: Counter[str] = Counter()
        self.values: dict[tuple[str, str], float] = {}
        self.is_open = False
        self.tracks_quadrature = False
        self._tracker = QuadratureTracker()
        self.last_sample = 0j
        self._holder: BufferedIOBase | None = None  # the connection that opened it
        self._partial = NO_SAMPLES
        self._burst_count: int | None = None
        self._calls = 0
        self._reset()
        super().__init__(front_end)
        self.arguments = f"driver={TEST_DRIVER},port={self.port}{self.like and ','}{self.like}"

    @classmethod
    def inspect(cls, traits: str) -> tuple[dict[str, str], Span | None]:
        """As `nodes.radios.soapy.inspect`, for one that need not be running."""
        if variant := cls.variants.get(traits.strip()):
            return variant.inspect("")
        span_db = None if "receive_only" in cls._parse_traits(traits) else cls._gain_span_db(TX)
        return {"driver": TEST_DRIVER, **parse_pairs(cls.like), "hardware": cls.hardware}, span_db

    @classmethod
    def _parse_traits(cls, traits: str) -> set[str]:
        chosen = set(parse_pairs(traits))
        if chosen and cls.fixed_traits:
            but = "".join(f" but {name}" for name in cls.variants)
            raise RadioError(f"an {cls.hardware} takes no traits{but}; leave its device empty, not {traits!r}")
        if unknown := chosen - set(TRAITS):
            raise RadioError(f"an emulated device's traits are {', '.join(TRAITS)}, not {', '.join(sorted(unknown))}")
        return chosen | set(cls.fixed_traits)

    @classmethod
    def _gain_span_db(cls, way: int) -> Span:
        least, most = (cls.gain_offset_db[way] + sum(ends) for ends in zip(*cls.stages_db[way].values(), strict=True))
        return float(least), float(most)

    def answer(self, words: list[str], source: BufferedIOBase, sink: BufferedIOBase) -> bytes:
        result: object = 0
        self.requests[words[0]] += 1
        self._cross_usb(self.round_trips.get(words[0], 0))
        match words:
            case ["MAKE", *_] if self.claims_usb and self.is_open and self._holder and not self._holder.closed:
                result = "!its USB interface is claimed"
            case ["MAKE", *pairs]:
                self.is_open, self._holder = True, source
                self._make(parse_pairs("".join(pairs)))
                self._apply()
            case ["UNMAKE"]:
                self.is_open = False
                self.front_end.stop_sending()
                self.front_end.switch_receiver(False)
                self._apply()
            case ["HARDWARE"]:
                result = self.hardware
            case ["HAS", trait]:
                result = int(trait in self._traits)
            case ["GAINS", way]:
                result = " ".join(self.stages_db[int(way)])
            case ["ANTENNAS", way]:
                result = self.antennas[int(way)]
            case ["RANGE", way, name]:
                spans = {"gain": self._gain_span_db(int(way)), "bandwidth": self.bandwidths_hz[int(way)]}
                result = " ".join(map(str, (spans | self.stages_db[int(way)])[name]))
            case ["GET", way, name]:
                result = self._gain_db(int(way)) if name == "gain" else self.values[way, name]
            case ["SET", way, name, value]:
                self._set(int(way), name, float(value))
                self._apply()
            case ["SETUP", way, *pairs]:
                self._set_up_stream(int(way), parse_pairs("".join(pairs)))
                self._apply()
            case ["CLOSE", way]:
                self._close_stream(int(way))
                self._apply()
            case ["SETTING", key, *value]:
                result = self._setting(key, "".join(value))
            case ["MTU"]:
                result = self.mtu_samples
            case ["TIME"]:
                result = self._time_ns(self._clock_count())
            case ["ACTIVE", way, on]:
                self._switch(int(way), on == "1")
            case ["READ", count, timeout_us]:
                return self._answer_read(int(count), int(timeout_us) / 1e6)
            case ["WRITE", count, flags, time_ns, timeout_us]:
                samples = np.frombuffer(read_payload(source, 8 * int(count)), np.complex64) / np.float32(TX_AMPLITUDE)
                result = self._answer_write(samples, int(flags), int(time_ns), int(timeout_us) / 1e6)
            case ["STATUS"]:
                result = self._status()
            case _:
                result = self._answer_chip(words)
        return f"{result}\n".encode()

    def _answer_chip(self, words: list[str]) -> object:
        """Requests for the registers of a chip, which only some drivers reach."""
        return "" if words == ["CHIPS"] else soapy.NOT_SUPPORTED

    def _cross_usb(self, round_trips: int) -> None:
        if round_trips and self.front_end.wall_clock:
            time.sleep(round_trips * _ROUND_TRIP_S)

    def _reset(self) -> None:
        for way in (RX, TX):
            start = {"rate": 1e6, "frequency": 0.0, "agc": 0.0, "bandwidth": self.bandwidths_hz[way][1]}
            start |= {name: least_db for name, (least_db, _) in self.stages_db[way].items()}
            self.values |= {(str(way), name): value for name, value in start.items()}

    def _make(self, arguments: dict[str, str]) -> None:
        self._partial, self._burst_count = NO_SAMPLES, None
        self.front_end.overflowed = self.front_end.underflowed = self.front_end.late = False

    def _set(self, way: int, name: str, value: float) -> None:
        stages, step_db = self.stages_db[way], self.gain_step_db[way]
        if step_db and (name == "gain" or name in stages):
            value = round(value / step_db) * step_db
        if name == "gain":  # SoapySDR::Device::setGain fills the stages in their order
            rest_db = max(0.0, value - self._gain_span_db(way)[0])
            for stage, (least_db, most_db) in stages.items():
                self.values[str(way), stage] = least_db + (share_db := min(rest_db, most_db - least_db))
                rest_db -= share_db
        elif name in stages:
            self.values[str(way), name] = min(max(value, stages[name][0]), stages[name][1])
        elif name == "rate" and "coarse_rate" in self._traits:
            self.values[str(way), name] = 48e6 / (48e6 // value + 1)
        else:
            self.values[str(way), name] = value

    def _gain_db(self, way: int) -> float:
        return self.gain_offset_db[way] + sum(self.values[str(way), name] for name in self.stages_db[way])

    def _radiated_gain_db(self) -> float:
        return self._gain_db(TX)

    def _apply(self) -> None:
        least_db, most_db = self._gain_span_db(RX)
        nominal_db, step_db = least_db + RX_GAIN_SHARE * (most_db - least_db), self.gain_step_db[RX]
        nominal_db = round(nominal_db / step_db) * step_db if step_db else nominal_db
        self.front_end.rx_gain = 10 ** (round(self._gain_db(RX) - nominal_db, 6) / 20)
        self.front_end.tx_gain = self.is_open * 10 ** ((self._radiated_gain_db() - NOMINAL_TX_GAIN_DB) / 20)
        if self.front_end.wall_clock:
            self.front_end.depths_samples = {"rx": self._queue_samples(RX), "tx": self._queue_samples(TX)}
        elif "timed" in self._traits:  # the host's lead is all that keeps its bursts ahead of the air
            self.front_end.depths_samples["rx"] = MTU_SAMPLES

    def _queue_samples(self, way: int) -> int:
        """How many the driver holds for that stream."""
        return _QUEUE_TRANSFERS * MTU_SAMPLES

    def _clock_count(self) -> int:
        return self.front_end.clock_count

    def _set_up_stream(self, way: int, arguments: dict[str, str]) -> None:
        """This one takes no arguments."""

    def _close_stream(self, way: int) -> None:
        """This one has stopped by then."""

    def _setting(self, key: str, value: str) -> str:
        """Writes one of the driver's own settings if there is a value, and reads it. SoapySDR::Device has none."""
        return ""

    def _switch(self, way: int, on: bool) -> None:
        if way == RX:
            self.front_end.overflowed = False
            self.front_end.switch_receiver(on)
        elif not on:
            self.front_end.stop_sending()
            self.front_end.underflowed = self.front_end.late = False
            self._partial, self._burst_count = NO_SAMPLES, None

    def _time_ns(self, count: int) -> int:
        return self.epoch_ns + round(count * 1e9 / self.values[str(RX), "rate"])

    def _count(self, time_ns: int) -> int:
        return round((time_ns - self.epoch_ns) * self.values[str(RX), "rate"] / 1e9)

    def _share(self, count: int) -> int:
        self._calls += 1
        return min(count, MTU_SAMPLES if self._calls % 5 else _SHORTEST_TRANSFER)

    def _answer_read(self, count: int, timeout_s: float) -> bytes:
        if self.results["READ"]:
            return b"%d 0 0\n" % self.results["READ"].popleft()
        code, first, samples = self._read(count, timeout_s)
        if self.tracks_quadrature and not self.front_end.loopback:
            samples = self._tracker(samples)
        flags = soapy.HAS_TIME * ("timed" in self._traits)
        result = code or len(samples) or soapy.TIMEOUT
        return b"%d %d %d\n%s" % (result, flags, self._time_ns(first), samples.tobytes())

    def _read(self, count: int, timeout_s: float) -> Reading:
        if self.front_end.overflowed:
            self.front_end.overflowed = False
            return soapy.OVERFLOW, 0, NO_SAMPLES
        return 0, *self.front_end.read(self._share(count), timeout_s)

    def _answer_write(self, samples: Samples, flags: int, time_ns: int, timeout_s: float) -> int:
        if self.results["WRITE"]:
            return self.results["WRITE"].popleft()
        if flags & soapy.HAS_TIME and "timed" not in self._traits:
            return soapy.NOT_SUPPORTED
        count = self._count(time_ns) if flags & soapy.HAS_TIME else None
        result = self._write(samples, count, bool(flags & soapy.END_BURST), timeout_s)
        if result > 0:
            self.last_sample = complex(samples[result - 1])
        return result

    def _write(self, offered: Samples, count: int | None, ends: bool, timeout_s: float) -> int:
        """Returns how many it took, or an error code. `count` is when the first is to leave, if the host said."""
        samples = offered[: self._share(len(offered))]
        count = self._burst_count if count is None else count
        if count is None:
            return self._stream(samples, MTU_SAMPLES, timeout_s)
        ends = ends and len(samples) == len(offered)
        self.front_end.write_at(count, samples, ends)
        self._burst_count = None if ends else count + len(samples)
        return len(samples)

    def _stream(self, samples: Samples, packet_samples: int, timeout_s: float) -> int:
        """Takes the next samples of an unbroken stream, of which only whole packets leave."""
        pending = np.concatenate([self._partial, samples])
        whole = len(pending) // packet_samples * packet_samples
        if not self.front_end.wall_clock:
            self.front_end.depths_samples = dict.fromkeys(("rx", "tx"), 4 * self.front_end.link.block_samples)
        if whole and not self.front_end.write(pending[:whole], timeout_s):
            return soapy.TIMEOUT
        self._partial = pending[whole:]
        return len(samples)

    def _status(self) -> int:
        front_end = self.front_end
        status = soapy.TIME_ERROR if front_end.late else soapy.UNDERFLOW if front_end.underflowed else soapy.TIMEOUT
        if status != soapy.TIMEOUT:
            front_end.late = front_end.underflowed = False
        return status
