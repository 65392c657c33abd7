"""An emulated Pluto: enough of iiod's text protocol for the real libiio 0.x and pyadi-iio."""

import errno
from collections.abc import Iterable
from io import BufferedIOBase

import numpy as np

from nodes.emulation.ad9361 import LEFTOVERS, PHY, RX, RX_GAIN, TX, TX_GAIN, TX_POWERDOWN, Key, Transceiver
from nodes.emulation.front_end import FrontEnd
from nodes.emulation.server import DeviceServer, read_payload
from nodes.radios import pluto

__all__ = ["RX_GAIN", "TX_GAIN", "TX_POWERDOWN", "Iiod"]

_BUFFER_TIMEOUT_S = 2.0
_NAMES = {PHY: "ad9361-phy", RX: "cf-ad9361-lpc", TX: "cf-ad9361-dds-core-lpc"}  # any other goes by its id
_FORMATS = {RX: "le:S12/16&gt;&gt;0", TX: "le:S16/16&gt;&gt;0"}


def _context_xml(attributes: Iterable[Key]) -> bytes:
    keys = [*attributes, *((core, "DEBUG", "direct_reg_access") for core in _FORMATS)]

    def listed(element: str, *place: str) -> str:
        return "".join(f'<{element} name="{key[-1]}"/>' for key in keys if key[:-1] == place)

    def channel(device: str, way: str, name: str) -> str:
        streams = device in _FORMATS and name.startswith("voltage")
        scan = f'<scan-element index="{name[-1]}" format="{_FORMATS[device]}"/>' if streams else ""
        return f'<channel id="{name}" type="{way.lower()}">{scan}{listed("attribute", device, way, name)}</channel>'

    channels = dict.fromkeys(key[:-1] for key in keys if len(key) == 4)
    devices = "".join(
        f'<device id="{device}" name="{_NAMES.get(device, device)}">'
        + "".join(channel(*place) for place in channels if place[0] == device)
        + f"{listed('attribute', device)}{listed('debug-attribute', device, 'DEBUG')}</device>"
        for device in sorted({key[0] for key in keys})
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
    heading = f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{grammar}]>'
    return f'{heading}<context name="network">{devices}</context>'.encode()


def _number(value: int) -> bytes:
    return b"%d\n" % value


def _text(value: bytes) -> bytes:
    return b"%d\n%s\n" % (len(value), value)


class Iiod(DeviceServer):
    """At the back end's default gains, signals are at the air's levels.

    It starts with those entries of LEFTOVERS done to it: by default, all of them.
    """

    def __init__(self, front_end: FrontEnd, leftovers: Iterable[str] = tuple(LEFTOVERS)) -> None:
        self.chip = Transceiver(leftovers)
        self.attributes = self.chip.attributes
        self.kernel_buffers = {RX: 4, TX: 4}
        self.buffers_opened = {RX: 0, TX: 0}
        self.underflow_stuck = False  # as firmware 0.39 has been seen to be
        self._apply(front_end)
        super().__init__(front_end)
        self.uri = f"ip:127.0.0.1:{self.port}"

    def answer(self, words: list[str], source: BufferedIOBase, sink: BufferedIOBase) -> bytes:
        front_end = self.front_end
        match words:
            case ["PRINT"]:
                return _text(_context_xml(self.attributes))
            case ["VERSION"]:
                return b"0.24.emulate\n"
            case ["TIMEOUT", _]:
                pass
            case ["READ", device, "DEBUG", "direct_reg_access"]:
                raised = front_end.overflowed if device == RX else front_end.underflowed or self.underflow_stuck
                return _text(b"0x%X" % (raised * (pluto.OVERFLOW if device == RX else pluto.UNDERFLOW)))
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
                depth_samples = self.kernel_buffers[device] * int(samples) * self.chip.factors[device]
                front_end.depths_samples["rx" if device == RX else "tx"] = depth_samples
                front_end.switch_receiver(True) if device == RX else self.chip.switch_buffer(True)
            case ["CLOSE", device]:
                if device == RX:
                    front_end.switch_receiver(False)
                else:
                    front_end.stop_sending()
                    self.chip.switch_buffer(False)
            case ["READBUF", _, size]:
                _, samples_heard = front_end.read(int(size) // 4 * self.chip.factors[RX], _BUFFER_TIMEOUT_S)
                if not len(samples_heard):
                    return _number(-errno.ETIMEDOUT)
                samples_heard = self.chip.to_host(samples_heard)
                counts = np.rint(samples_heard.view(np.float32) * pluto.RX_FULL_SCALE).clip(-2048, 2047)
                return b"%s\n00000003\n%s" % (size.encode(), counts.astype("<i2").tobytes())
            case ["WRITEBUF", _, size]:
                sink.write(_number(0))
                top_bits = np.frombuffer(read_payload(source, int(size)), "<i2") & ~0xF
                wave = self.chip.from_host((top_bits * np.float32(1 / pluto.TX_AMPLITUDE)).view(np.complex64))
                return _number(int(size) if front_end.write(wave, _BUFFER_TIMEOUT_S) else -errno.ETIMEDOUT)
            case ["EXIT"]:
                return b""
            case _:
                return _number(-errno.EINVAL)
        return _number(0)

    def _write(self, key: Key, value: str) -> int:
        """0, or an error number."""
        if key[1:] == ("DEBUG", "direct_reg_access"):
            if " " in value:  # an address and a value: writing a flag back clears it
                setattr(self.front_end, "overflowed" if key[0] == RX else "underflowed", False)
            return 0
        error = self.chip.write(key, value)
        self._apply(self.front_end)
        return error

    def _apply(self, front_end: FrontEnd) -> None:
        chip = self.chip
        front_end.loopback = chip.loops_back
        front_end.tx_gain = chip.radiates * 10 ** ((chip.number(TX_GAIN) - pluto.DEFAULT_TX_GAIN_DB) / 20)
        front_end.rx_gain = chip.receives * 10 ** ((chip.number(RX_GAIN) - pluto.DEFAULT_RX_GAIN_DB) / 20)
