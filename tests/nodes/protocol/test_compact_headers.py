"""The bits of waveform 2's headers, against the tables in docs/air-interface.md."""

import binascii

import numpy as np
import pytest

from nodes.protocol.compact_headers import CompactHeaders
from nodes.protocol.headers import AlignmentReport, DownlinkHeader, FrameName, FullHeaders, Kind, UplinkHeader

ADAPTIVE = CompactHeaders(tuple(range(100, 110)), slot_symbols=18_606)
FIXED = CompactHeaders((176,), slot_symbols=2_530)


def with_crc(text, fingerprint):
    fields = np.array([int(bit) for bit in text.replace(" ", "")], np.uint8)
    crc = binascii.crc_hqx(np.packbits(fields).tobytes(), 0xFFFF) ^ fingerprint
    return np.append(fields, [int(bit) for bit in f"{crc:016b}"]).astype(np.uint8)


@pytest.mark.parametrize(
    ("headers", "header", "text"),
    [
        (ADAPTIVE, UplinkHeader(7, FrameName(Kind.DATA, 5, 3), 103, 9, -1), "10 000000000101 1 001001 0011 0000"),
        (ADAPTIVE, UplinkHeader(7, FrameName(Kind.IDLE, 4095)), "01 111111111111 0 000000 0000 1111"),
        (FIXED, UplinkHeader(7, FrameName(Kind.TEST, 2), 176), "11 000000000010 0 000000"),
        (
            ADAPTIVE,
            DownlinkHeader(
                7,
                {"a": FrameName(Kind.DATA, 6, 9)},
                {"a": AlignmentReport(8, -0.25, 0.5, acknowledged=True), "b": AlignmentReport(63, 4096.5, -1 / 512)},
                intact=True,
                next_mode=2,
            ),
            "1  10 1 1 001000 000000000110 011000000 1100000000  00 1 0 111111 101000000000000100000 0111111111 "
            "1001 0010",
        ),
    ],
)
def test_headers_have_the_documented_bits(headers, header, text):
    bits, downlink = with_crc(text, 7), isinstance(header, DownlinkHeader)
    assert np.array_equal(headers.to_bits(header), bits)
    assert headers.from_bits(bits, downlink) == header
    for place in range(len(bits)):
        read = headers.from_bits(bits ^ (np.arange(len(bits)) == place).astype(np.uint8), downlink)
        assert read is None or read.fingerprint != 7


def test_a_report_that_does_not_fit_beside_a_frame_is_left_out_and_not_clipped():
    header = DownlinkHeader(7, {"a": FrameName(Kind.DATA, 6)}, {"a": AlignmentReport(8, 3.0, 0.0)})
    assert FIXED.from_bits(FIXED.to_bits(header), True) == DownlinkHeader(7, header.frames)


def test_waveform_1_asks_for_a_frame_with_a_length_that_no_frame_has():
    header = UplinkHeader(7, FrameName(Kind.DATA, 5), 1211, wanted=9)
    bits = FullHeaders(1211).to_bits(header)
    assert UplinkHeader.from_bits(bits) == UplinkHeader(7, header.frame, 16_320 + 9)
    assert FullHeaders(1211).from_bits(bits, False) == header
    assert FullHeaders(16_383).from_bits(bits, False).wanted is None
