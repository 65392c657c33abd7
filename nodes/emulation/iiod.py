"""An emulated Pluto: enough of iiod's text protocol for the real libiio 0.x and pyadi-iio."""

import errno
from io import BufferedIOBase

import numpy as np

from nodes.emulation.front_end import FrontEnd
from nodes.emulation.server import DeviceServer, read_payload
from nodes.radios import pluto

_PHY, _RX, _TX = "iio:device0", "iio:device1", "iio:device2"
_BUFFER_TIMEOUT_S = 2.0
_WIDE_BANDWIDTH = "18000000"

# Device, direction, channel, attribute. It starts as an earlier program may have left it, with the TX LO off.
_RATE, _MODE = (_PHY, "INPUT", "voltage0", "sampling_frequency"), (_PHY, "INPUT", "voltage0", "gain_control_mode")
RX_GAIN, TX_GAIN = ((_PHY, way, "voltage0", "hardwaregain") for way in ("INPUT", "OUTPUT"))
_RX_LO, _TX_LO = ((_PHY, "OUTPUT", f"altvoltage{i}", "frequency") for i in (0, 1))
TX_POWERDOWN = (_PHY, "OUTPUT", "altvoltage1", "powerdown")
_DEFAULTS: dict[tuple[str, ...], str] = {
    _RATE: "30720000",
    _MODE: "slow_attack",
    RX_GAIN: "71.000000 dB",
    TX_GAIN: "-10.000000 dB",
    _RX_LO: "2400000000",
    _TX_LO: "2450000000",
    TX_POWERDOWN: "1",
    (_PHY, "INPUT", "voltage0", "rf_bandwidth"): _WIDE_BANDWIDTH,
    (_PHY, "OUTPUT", "voltage0", "rf_bandwidth"): _WIDE_BANDWIDTH,
    (_PHY, "INPUT", "out", "voltage_filter_fir_en"): "0",
    (_PHY, "filter_fir_config"): "FIR Rx: 0,0 Tx: 0,0",
    (_PHY, "tx_path_rates"): "BBPLL:983040000 DAC:245760000 T2:122880000 T1:61440000 TF:30720000 TXSAMP:30720000",
}
_RANGES: dict[tuple[str, ...], tuple[float, float]] = {
    _RATE: (520833, 61.44e6),
    RX_GAIN: (-3, 71),
    TX_GAIN: (pluto.LEAST_TX_GAIN_DB, 0),
    _RX_LO: (325e6, 3.8e9),
    _TX_LO: (325e6, 3.8e9),
    TX_POWERDOWN: (0, 1),
}


def _context_xml() -> bytes:
    def attributes(*place: str) -> str:
        return "".join(f'<attribute name="{key[-1]}"/>' for key in _DEFAULTS if key[:-1] == place)

    def converter(device: str, name: str, way: str, form: str) -> str:
        channels = (
            f'<channel id="voltage{i}" type="{way}"><scan-element index="{i}" format="{form}"/></channel>'
            for i in (0, 1)
        )
        register = '<debug-attribute name="direct_reg_access"/>'
        return f'<device id="{device}" name="{name}">{"".join(channels)}{register}</device>'

    channels = "".join(
        f'<channel id="{place[2]}" type="{place[1].lower()}">{attributes(*place)}</channel>'
        for place in dict.fromkeys(key[:-1] for key in _DEFAULTS if len(key) == 4)
    )
    fields = {
        "context": "name",
        "device": "id name",
        "channel": "id type",
        "scan-element": "index format",
        "attribute": "name",
        "debug-attribute": "name",
    }
    grammar = "".join(
        f"<!ELEMENT {element} ANY><!ATTLIST {element} {' '.join(f'{name} CDATA #IMPLIED' for name in names.split())}>"
        for element, names in fields.items()
    )
    return (
        f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{grammar}]><context name="network">'
        f'<device id="{_PHY}" name="ad9361-phy">{channels}{attributes(_PHY)}</device>'
        f"{converter(_RX, 'cf-ad9361-lpc', 'input', 'le:S12/16&gt;&gt;0')}"
        f"{converter(_TX, 'cf-ad9361-dds-core-lpc', 'output', 'le:S16/16&gt;&gt;0')}</context>"
    ).encode()


def _number(value: int) -> bytes:
    return b"%d\n" % value


def _text(value: bytes) -> bytes:
    return b"%d\n%s\n" % (len(value), value)


class Iiod(DeviceServer):
    """At the back end's default gains, signals are at the air's levels. The transmitter can be no louder."""

    def __init__(self, front_end: FrontEnd) -> None:
        self.attributes = dict(_DEFAULTS)
        self.kernel_buffers = {_RX: 4, _TX: 4}
        self.buffers_opened = {_RX: 0, _TX: 0}
        self.underflow_stuck = False  # as firmware 0.39 has been seen to be
        self._apply(front_end)
        super().__init__(front_end)
        self.uri = f"ip:127.0.0.1:{self.port}"

    def answer(self, words: list[str], source: BufferedIOBase, sink: BufferedIOBase) -> bytes:
        front_end = self.front_end
        match words:
            case ["PRINT"]:
                return _text(_context_xml())
            case ["VERSION"]:
                return b"0.24.emulate\n"
            case ["TIMEOUT", _]:
                pass
            case ["READ", device, "DEBUG", "direct_reg_access"]:
                raised = front_end.overflowed if device == _RX else front_end.underflowed or self.underflow_stuck
                return _text(b"0x%X" % (raised * (pluto.OVERFLOW if device == _RX else pluto.UNDERFLOW)))
            case ["READ", *key]:
                value = self.attributes.get(tuple(key))
                return _number(-errno.ENOENT) if value is None else _text(value.encode())
            case ["WRITE", *key, size]:
                value = read_payload(source, int(size)).rstrip(b"\0").decode().strip()
                return _number(self._write(tuple(key), value) or int(size))
            case ["SET", device, "BUFFERS_COUNT", count]:
                self.kernel_buffers[device] = int(count)
            case ["OPEN", device, samples, _]:
                self.buffers_opened[device] += 1
                front_end.depth_samples = min(self.kernel_buffers.values()) * int(samples)
                if device == _RX:
                    front_end.switch_receiver(True)
            case ["CLOSE", device]:
                front_end.switch_receiver(False) if device == _RX else front_end.stop_sending()
            case ["READBUF", _, size]:
                _, samples_heard = front_end.read(int(size) // 4, _BUFFER_TIMEOUT_S)
                if not len(samples_heard):
                    return _number(-errno.ETIMEDOUT)
                counts = np.rint(samples_heard.view(np.float32) * pluto.RX_FULL_SCALE).clip(-2048, 2047)
                return b"%s\n00000003\n%s" % (size.encode(), counts.astype("<i2").tobytes())
            case ["WRITEBUF", _, size]:
                sink.write(_number(0))
                top_bits = np.frombuffer(read_payload(source, int(size)), "<i2") & ~0xF
                wave = (top_bits * np.float32(1 / pluto.TX_AMPLITUDE)).view(np.complex64)
                return _number(int(size) if front_end.write(wave, _BUFFER_TIMEOUT_S) else -errno.ETIMEDOUT)
            case ["EXIT"]:
                return b""
            case _:
                return _number(-errno.EINVAL)
        return _number(0)

    def _write(self, key: tuple[str, ...], value: str) -> int:
        """0, or an error number."""
        if key[1:] == ("DEBUG", "direct_reg_access"):
            if " " in value:  # an address and a value: writing a flag back clears it
                setattr(self.front_end, "overflowed" if key[0] == _RX else "underflowed", False)
            return 0
        if key not in self.attributes:
            return -errno.ENOENT
        if key in _RANGES and not _RANGES[key][0] <= float(value) <= _RANGES[key][1]:
            return -errno.EINVAL
        if key == RX_GAIN and self.attributes[_MODE] != "manual":
            return -errno.EOPNOTSUPP
        if key in (RX_GAIN, TX_GAIN):
            steps_per_db = 4 if key == TX_GAIN else 1
            value = f"{round(float(value) * steps_per_db) / steps_per_db:.6f} dB"
        elif key in (_RX_LO, _TX_LO):  # the synthesiser falls a little short
            value = str(int(value) - 2)
        self.attributes[key] = value
        self._apply(self.front_end)
        return 0

    def _apply(self, front_end: FrontEnd) -> None:
        tx_db, rx_db = (float(self.attributes[key].split()[0]) for key in (TX_GAIN, RX_GAIN))
        powered = self.attributes[TX_POWERDOWN] == "0"
        front_end.tx_gain = powered * min(1.0, 10 ** ((tx_db - pluto.DEFAULT_TX_GAIN_DB) / 20))
        front_end.rx_gain = 10 ** ((rx_db - pluto.DEFAULT_RX_GAIN_DB) / 20)
