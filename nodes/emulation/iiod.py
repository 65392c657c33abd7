"""An emulated Pluto: enough of iiod's text protocol for the real libiio 0.x and pyadi-iio."""

import errno
import threading
import time
from collections.abc import Iterable
from io import BufferedIOBase

import numpy as np

from nodes.emulation.ad9361 import LEFTOVERS, PHY, RX, RX_GAIN, TX, TX_GAIN, TX_POWERDOWN, Key, Transceiver
from nodes.emulation.front_end import FrontEnd
from nodes.emulation.iiod_buffer import ALIGN_BYTES, SAMPLE_BYTES, SharedBuffer, whole_words
from nodes.emulation.server import DeviceServer, read_payload
from nodes.radios import pluto

__all__ = ["RX_GAIN", "TX_GAIN", "TX_POWERDOWN", "Iiod"]

_BUFFER_TIMEOUT_S = 2.0
# An estimate from two users' reports. A log of an Ethernet clone shows 1 ms to read an attribute (sdroxide, issue 470).
# A Pluto on USB needs 2.6 ms for a block of 20 kB (srsran/zynq_timestamping, issue 35), which takes two trips to send.
ROUND_TRIP_S = 0.001
USB_BYTES_PER_S = 30e6  # 7.5 MS/s, the low end of Analog Devices' figure. That both directions share it is a guess.
_NAMES = {PHY: "ad9361-phy", RX: "cf-ad9361-lpc", TX: "cf-ad9361-dds-core-lpc"}  # any other goes by its id
_FORMATS = {RX: "le:S12/16&gt;&gt;0", TX: "le:S16/16&gt;&gt;0"}
_REGISTERS, _ALIGNMENT = ("DEBUG", "direct_reg_access"), ("BUFFER", "length_align_bytes")


def _context_xml(attributes: Iterable[Key], serial: str) -> bytes:
    keys = [*attributes, *((core, *name) for core in _FORMATS for name in (_REGISTERS, _ALIGNMENT))]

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
        + f"{listed('attribute', device)}{listed('buffer-attribute', device, 'BUFFER')}"
        + f"{listed('debug-attribute', device, 'DEBUG')}</device>"
        for device in sorted({key[0] for key in keys})
    )
    fields = {
        "context": "name",
        "context-attribute": "name value",
        "buffer-attribute": "name",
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
    about = f'<context-attribute name="hw_serial" value="{serial}"/>'
    return f'{heading}<context name="network">{about}{devices}</context>'.encode()


def _number(value: int) -> bytes:
    return b"%d\n" % value


def _text(value: bytes) -> bytes:
    return b"%d\n%s\n" % (len(value), value)


class Iiod(DeviceServer):
    """At the back end's default gains, signals are at the air's levels.

    It starts with those entries of LEFTOVERS done to it: by default, all of them. On the wall clock, each
    request takes as long as it would over USB.
    """

    def __init__(self, front_end: FrontEnd, leftovers: Iterable[str] = tuple(LEFTOVERS)) -> None:
        self.chip = Transceiver(leftovers)
        self.attributes = self.chip.attributes
        self.buffers = {RX: SharedBuffer(), TX: SharedBuffer()}
        self.underflow_stuck = False  # as firmware 0.39 has been seen to be
        self.version = "0.24"  # only what it says: it always behaves as 0.x
        self.round_trips = 0
        self._bus, self._bus_free_s = threading.Lock(), 0.0
        self._apply(front_end)
        super().__init__(front_end)
        self.uri, self.serial = f"ip:127.0.0.1:{self.port}", f"emulated{self.port}"

    def answer(self, words: list[str], source: BufferedIOBase, sink: BufferedIOBase) -> bytes:
        for device, buffer in self.buffers.items():
            if buffer.leave():
                self._rebuild(device)
        reply = self._reply(words, source, sink)
        if words[0] != "WRITEBUF":  # which has crossed before its samples were queued
            self._cross_usb(len(reply))
        return reply

    def _reply(self, words: list[str], source: BufferedIOBase, sink: BufferedIOBase) -> bytes:
        front_end = self.front_end
        match words:
            case ["PRINT"]:
                return _text(_context_xml(self.attributes, self.serial))
            case ["VERSION"]:
                return f"{self.version}.emulate\n".encode()
            case ["TIMEOUT", _]:
                pass
            case ["READ", device, "DEBUG", "direct_reg_access"]:
                raised = front_end.overflowed if device == RX else front_end.underflowed or self.underflow_stuck
                return _text(b"0x%X" % (raised * (pluto.OVERFLOW if device == RX else pluto.UNDERFLOW)))
            case ["READ", _, "BUFFER", "length_align_bytes"]:
                return _text(b"%d" % ALIGN_BYTES)
            case ["READ", *key]:
                value = self.attributes.get(tuple(key))
                return _number(-errno.ENOENT) if value is None else _text(value.encode())
            case ["WRITE", *key, size]:
                value = read_payload(source, int(size)).rstrip(b"\0").decode().strip()
                return _number(self._write(tuple(key), value) or int(size))
            case ["SET", device, "BUFFERS_COUNT", count]:
                return _number(self.buffers[device].set_blocks(int(count)))
            case ["OPEN", device, samples, _] if whole_words(int(samples)) > 0:
                self.buffers[device].join(source, int(samples))
                self._rebuild(device)
            case ["CLOSE", device]:
                if not self.buffers[device].leave(source):
                    return _number(-errno.ENXIO)
                self._rebuild(device)
            case ["READBUF" | "WRITEBUF", device, _] if source not in self.buffers[device]:
                return _number(-errno.EBADF)
            case ["READBUF", _, size]:
                return self._read_blocks(int(size))
            case ["WRITEBUF", _, size]:
                self._cross_usb(0)
                sink.write(_number(0))
                return _number(self._write_block(read_payload(source, int(size))))
            case ["EXIT"]:
                return b""
            case _:
                return _number(-errno.EINVAL)
        return _number(0)

    def _rebuild(self, device: str) -> None:
        """Whenever a client comes or goes, rw_thd makes the buffer anew. What was queued is lost, with no flag."""
        buffer, front_end = self.buffers[device], self.front_end
        if is_open := bool(buffer.block_samples):
            front_end.depths_samples["rx" if device == RX else "tx"] = buffer.depth_samples * self.chip.factors[device]
        if device == RX:
            front_end.switch_receiver(is_open)
        else:
            front_end.stop_sending()
            self.chip.switch_buffer(is_open)

    def _read_blocks(self, size: int) -> bytes:
        """rw_thd refills until the request is met, and send_data drops the rest of the last block."""
        reply, mask = b"", b"00000003\n"
        while size >= SAMPLE_BYTES:
            count = whole_words(self.buffers[RX].block_samples) * self.chip.factors[RX]
            _, heard = self.front_end.read(count, _BUFFER_TIMEOUT_S)
            if not len(heard):
                return reply + _number(-errno.ETIMEDOUT)
            counts = np.rint(self.chip.to_host(heard).view(np.float32) * pluto.RX_FULL_SCALE).clip(-2048, 2047)
            part = counts.astype("<i2").tobytes()[:size]
            reply, mask, size = reply + _number(len(part)) + mask + part, b"", size - len(part)
        return reply or _number(0)

    def _write_block(self, block: bytes) -> int:
        """Its length, even if the DMA drops its last sample; or a negative error number."""
        self._cross_usb(len(block))
        top_bits = np.frombuffer(block, "<i2")[: 2 * whole_words(len(block) // SAMPLE_BYTES)] & ~0xF
        wave = self.chip.from_host((top_bits * np.float32(1 / pluto.TX_AMPLITUDE)).view(np.complex64))
        return len(block) if self.front_end.write(wave, _BUFFER_TIMEOUT_S) else -errno.ETIMEDOUT

    def _cross_usb(self, size: int) -> None:
        """One round trip. Transfers take turns on the bus, while the waits of different connections overlap."""
        with self._bus:
            self.round_trips += 1
            now_s = time.monotonic()
            self._bus_free_s = max(self._bus_free_s, now_s) + size / USB_BYTES_PER_S
            wait_s = self._bus_free_s - now_s + ROUND_TRIP_S
        if self.front_end.wall_clock:
            time.sleep(wait_s)

    def _write(self, key: Key, value: str) -> int:
        """0, or an error number."""
        if key[1:] == _REGISTERS:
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
