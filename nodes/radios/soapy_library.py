"""SoapySDR's C library through ctypes, since pip cannot install its Python binding."""

import ctypes as c
from functools import cache
from typing import Any

from nodes.radios.base import RadioError
from nodes.radios.shared_libraries import SOAPY

TX, RX = 0, 1
TIMEOUT, STREAM_ERROR, CORRUPTION, OVERFLOW, NOT_SUPPORTED, TIME_ERROR, UNDERFLOW = range(-1, -8, -1)
END_BURST, HAS_TIME, END_ABRUPT = 2, 4, 8

_P, _INT, _SIZE, _TEXT, _REAL = c.c_void_p, c.c_int, c.c_size_t, c.c_char_p, c.c_double


class Range(c.Structure):
    """The C API's SoapySDRRange, in the unit of the setting that it limits."""

    _fields_ = (("minimum", _REAL), ("maximum", _REAL), ("step", _REAL))


class _Pairs(c.Structure):
    _fields_ = (("size", _SIZE), ("keys", c.POINTER(_TEXT)), ("values", c.POINTER(_TEXT)))


_CHANNEL = (_P, _INT, _SIZE)  # device, direction, channel
_DEVICE_CALLS: dict[str, tuple[Any, ...]] = {  # the result, then the arguments
    "lastError": (_TEXT,),
    "lastStatus": (_INT,),
    "makeStrArgs": (_P, _TEXT),
    "unmake": (_INT, _P),
    "getHardwareKey": (_P, _P),
    "getHardwareInfo": (_Pairs, _P),
    "getNumChannels": (_SIZE, _P, _INT),
    "getFullDuplex": (c.c_bool, *_CHANNEL),
    "hasHardwareTime": (c.c_bool, _P, _TEXT),
    "getHardwareTime": (c.c_longlong, _P, _TEXT),
    "setSampleRate": (_INT, *_CHANNEL, _REAL),
    "getSampleRate": (_REAL, *_CHANNEL),
    "setFrequency": (_INT, *_CHANNEL, _REAL, _P),
    "getFrequency": (_REAL, *_CHANNEL),
    "setBandwidth": (_INT, *_CHANNEL, _REAL),
    "getBandwidth": (_REAL, *_CHANNEL),
    "getBandwidthRange": (c.POINTER(Range), *_CHANNEL, c.POINTER(_SIZE)),
    "listAntennas": (c.POINTER(_TEXT), *_CHANNEL, c.POINTER(_SIZE)),
    "setAntenna": (_INT, *_CHANNEL, _TEXT),
    "setGainMode": (_INT, *_CHANNEL, c.c_bool),
    "getGainMode": (c.c_bool, *_CHANNEL),
    "getGainRange": (Range, *_CHANNEL),
    "getGainElementRange": (Range, *_CHANNEL, _TEXT),
    "setGain": (_INT, *_CHANNEL, _REAL),
    "getGain": (_REAL, *_CHANNEL),
    "listGains": (c.POINTER(_TEXT), *_CHANNEL, c.POINTER(_SIZE)),
    "setGainElement": (_INT, *_CHANNEL, _TEXT, _REAL),
    "getGainElement": (_REAL, *_CHANNEL, _TEXT),
    "writeSetting": (_INT, _P, _TEXT, _TEXT),
    "readSetting": (_P, _P, _TEXT),
    "listRegisterInterfaces": (c.POINTER(_TEXT), _P, c.POINTER(_SIZE)),
    "writeRegister": (_INT, _P, _TEXT, c.c_uint, c.c_uint),
    "readRegister": (c.c_uint, _P, _TEXT, c.c_uint),
    "setupStream": (_P, _P, _INT, _TEXT, _P, _SIZE, _P),
    "getStreamMTU": (_SIZE, _P, _P),
    "activateStream": (_INT, _P, _P, _INT, c.c_longlong, _SIZE),
    "deactivateStream": (_INT, _P, _P, _INT, c.c_longlong),
    "closeStream": (_INT, _P, _P),
    "readStream": (_INT, _P, _P, _P, _SIZE, c.POINTER(_INT), c.POINTER(c.c_longlong), c.c_long),
    "writeStream": (_INT, _P, _P, _P, _SIZE, c.POINTER(_INT), c.c_longlong, c.c_long),
    "readStreamStatus": (_INT, _P, _P, c.POINTER(_SIZE), c.POINTER(_INT), c.POINTER(c.c_longlong), c.c_long),
}


class SoapyLibrary:
    """Each `SoapySDRDevice_` call is an attribute, without that prefix."""

    def __init__(self, path: str) -> None:
        self._dll = c.CDLL(path)
        abi = self._bind("SoapySDR_getABIVersion", _TEXT)().decode()
        if not abi.startswith("0.8"):  # earlier ones take other arguments, and would crash
            raise RadioError(f"{path} has SoapySDR ABI {abi}; install version 0.8")
        self.version: str = self._bind("SoapySDR_getLibVersion", _TEXT)().decode()
        self._calls = {name: self._bind(f"SoapySDRDevice_{name}", *types) for name, types in _DEVICE_CALLS.items()}
        self._loaded: set[str] = set()

    def __getattr__(self, name: str) -> Any:
        return self._calls[name]

    def error(self) -> str:
        """The reason that the driver gave for this thread's last failed call."""
        return str(self.lastError().decode(errors="replace")) or "the driver gave no reason"

    def gain_names(self, device: int, direction: int) -> list[str]:
        """The names of the device's gain stages in that direction."""
        return self._names(self.listGains, device, direction, 0)

    def antenna_names(self, device: int, direction: int) -> list[str]:
        """The names of the device's ports in that direction."""
        return self._names(self.listAntennas, device, direction, 0)

    def chip_names(self, device: int) -> list[str]:
        """The names of the chips whose registers the driver gives access to."""
        return self._names(self.listRegisterInterfaces, device)

    def setting(self, device: int, key: str) -> str:
        """One of the driver's own settings. Empty if it has no such key."""
        return self._take_text(self.readSetting(device, key.encode()))

    def bandwidth_ranges(self, device: int, direction: int) -> list[tuple[float, float]]:
        """The least and the most of each range of the analogue filter, in Hz. Empty if it cannot be set."""
        count = _SIZE()
        spans = self.getBandwidthRange(device, direction, 0, c.byref(count))
        found = [(spans[i].minimum, spans[i].maximum) for i in range(count.value)]
        self._bind("SoapySDR_free", None, _P)(spans)
        return found

    def open_stream(self, device: int, direction: int, arguments: str) -> int | None:
        """A stream of complex64 on channel 0, or None. `arguments` is "key=value,key=value"."""
        pairs = self._bind("SoapySDRKwargs_fromString", _Pairs, _TEXT)(arguments.encode())
        stream: int | None = self.setupStream(device, direction, b"CF32", None, 0, c.byref(pairs))
        self._bind("SoapySDRKwargs_clear", None, _P)(c.byref(pairs))
        return stream

    def _names(self, call: Any, *arguments: int) -> list[str]:
        count = _SIZE()
        names = call(*arguments, c.byref(count))
        found = [names[i].decode() for i in range(count.value)]
        self._bind("SoapySDRStrings_clear", None, _P, _SIZE)(c.byref(names), count)
        return found

    def _take_text(self, pointer: int | None) -> str:
        text = c.string_at(pointer).decode(errors="replace") if pointer else ""
        self._bind("SoapySDR_free", None, _P)(pointer)
        return text

    def describe(self, device: int) -> dict[str, str]:
        """The board's name as "hardware", and whatever else its driver tells, such as its serial and firmware."""
        found, pairs = {"hardware": self._take_text(self.getHardwareKey(device))}, self.getHardwareInfo(device)
        for i in range(pairs.size):
            found[pairs.keys[i].decode(errors="replace")] = pairs.values[i].decode(errors="replace")
        self._bind("SoapySDRKwargs_clear", None, _P)(c.byref(pairs))
        return found

    def load_only(self, module: str) -> None:
        """Loading one driver by hand stops SoapySDR from loading all the others."""
        if module not in self._loaded:
            if problem := self._bind("SoapySDR_loadModule", _TEXT, _TEXT)(module.encode()):
                raise RadioError(f"SoapySDR cannot load {module}: {problem.decode(errors='replace')}")
            self._loaded.add(module)

    def _bind(self, name: str, result: Any, *arguments: Any) -> Any:
        function = getattr(self._dll, name)
        function.restype, function.argtypes = result, arguments
        return function


@cache
def load_library() -> SoapyLibrary:
    """The system's libSoapySDR. Raises RadioError if there is none."""
    return SOAPY.load(SoapyLibrary)
