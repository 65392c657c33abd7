"""A frame's message bits: data, zero padding and a linear CRC, all whitened.

The CRC of an XOR is the XOR of the CRCs, so the relay can check two frames' XOR without knowing either.
Whitening covers the CRC too, so a decoder that falls to the all-zero word does not pass the check.
"""

import zlib
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from dsp.waveform.sequences import random_bytes
from nodes.settings import TerminalName

CRC_BYTES = 4


def linear_crc(data: bytes) -> bytes:
    """CRC-32 with its register starting at zero and no final inversion, least significant byte first."""
    return (zlib.crc32(data, 0xFFFFFFFF) ^ 0xFFFFFFFF).to_bytes(CRC_BYTES, "little")


def pack_frame(data: bytes, terminal: TerminalName, number: int, n_bits: int) -> NDArray[np.uint8]:
    """The (n_bits,) message that carries `data` in that terminal's frame of that number."""
    padded = data.ljust(n_bits // 8 - CRC_BYTES, b"\0")
    plain = np.frombuffer((padded + linear_crc(padded)).ljust(-(-n_bits // 8), b"\0"), np.uint8)
    return np.unpackbits(plain ^ _whitening(terminal, number, len(plain)), count=n_bits)


def unpack_frame(bits: NDArray[np.uint8], numbers: Mapping[TerminalName, int]) -> tuple[bytes, bool]:
    """The padded data, or XOR of data, in the XOR of the named frames; and whether its CRC is good."""
    plain = np.packbits(bits)[: len(bits) // 8]
    for terminal, number in numbers.items():
        plain ^= _whitening(terminal, number, len(plain))
    data = plain[:-CRC_BYTES].tobytes()
    return data, linear_crc(data) == plain[-CRC_BYTES:].tobytes()


def syndrome(bits: NDArray[np.uint8]) -> int:
    """How far the CRC is off, with the whitening left in. It is the XOR of each frame's `whitening_syndrome`."""
    return _crc_error(np.packbits(bits)[: len(bits) // 8])


@lru_cache(maxsize=512)
def whitening_syndrome(terminal: TerminalName, number: int, n_bits: int) -> int:
    """The `syndrome` of any intact frame with that number."""
    return _crc_error(_whitening(terminal, number, n_bits // 8))


def _crc_error(packed: NDArray[np.uint8]) -> int:
    return int.from_bytes(linear_crc(packed[:-CRC_BYTES].tobytes())) ^ int.from_bytes(packed[-CRC_BYTES:].tobytes())


def known_data(terminal: TerminalName, number: int, length: int) -> bytes:
    """What a test frame carries. Any receiver can work it out from the header, and so count errors."""
    return random_bytes(f"test/{terminal}/{number}", length).tobytes()


@lru_cache(maxsize=16)  # a node uses each two or three times, within a few slots
def _whitening(terminal: TerminalName, number: int, length: int) -> NDArray[np.uint8]:
    return random_bytes(f"whitening/{terminal}/{number}", length)
