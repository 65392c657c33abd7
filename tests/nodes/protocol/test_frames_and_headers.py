import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsp.waveform.slot import DOWNLINK_HEADER_BITS, UPLINK_HEADER_BITS
from nodes.protocol.frames import linear_crc, pack_frame, unpack_frame
from nodes.protocol.headers import AlignmentReport, DownlinkHeader, FrameName, Kind, UplinkHeader

seeded = settings(derandomize=True, max_examples=100, deadline=None, database=None)
names = st.builds(FrameName, st.sampled_from([Kind.DATA, Kind.TEST]), st.integers(0, 4095))
reports = st.builds(
    AlignmentReport,
    st.integers(0, 63),
    st.integers(-(2**27), 2**27 - 1).map(lambda steps: steps / 512),
    st.integers(-4096, 4095).map(lambda steps: steps / 4096),
)
terminals = st.sampled_from(["a", "b"])


def test_crc_is_plain_polynomial_division():
    data, register = b"123456789", 0
    for bit in np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little").tolist():
        register = (register >> 1) ^ (0xEDB88320 if (register ^ bit) & 1 else 0)
    assert linear_crc(data) == register.to_bytes(4, "little")


@pytest.mark.parametrize("n_bits", [9720, 1003])
def test_relay_can_check_the_xor_of_two_frames(n_bits):
    both = pack_frame(b"hello", "a", 7, n_bits) ^ pack_frame(b"\x01\x01", "b", 4095, n_bits)
    assert unpack_frame(both, {"a": 7, "b": 4095}) == (b"idllo".ljust(n_bits // 8 - 4, b"\0"), True)
    assert not unpack_frame(both, {"a": 8, "b": 4095})[1]
    both[500] ^= 1
    assert not unpack_frame(both, {"a": 7, "b": 4095})[1]


def test_zeros_and_equal_messages_look_random_and_the_zero_word_fails():
    a, b = (pack_frame(b"", terminal, 3, 9720) for terminal in "ab")
    for bits in (a, b, a ^ b):
        assert abs(int(bits.sum()) - 4860) < 4 * np.sqrt(9720) / 2
    assert not unpack_frame(np.zeros(9720, np.uint8), {"a": 3, "b": 3})[1]


@seeded
@given(
    st.builds(UplinkHeader, st.integers(0, 65535), names, st.integers(0, 16383))
    | st.builds(
        DownlinkHeader,
        st.integers(0, 65535),
        st.dictionaries(terminals, names),
        st.dictionaries(terminals, reports),
        st.booleans(),
    ),
    st.integers(0, UPLINK_HEADER_BITS - 1),
)
def test_headers_come_back_whole_or_not_at_all(header, flipped):
    bits = header.to_bits()
    assert len(bits) == (UPLINK_HEADER_BITS if isinstance(header, UplinkHeader) else DOWNLINK_HEADER_BITS)
    assert type(header).from_bits(bits) == header
    bits[flipped] ^= 1
    assert type(header).from_bits(bits) is None


@seeded
@given(st.binary(max_size=20), st.sampled_from([0, UPLINK_HEADER_BITS, DOWNLINK_HEADER_BITS]))
def test_stray_bits_are_no_header(data, length):
    bits = np.unpackbits(np.frombuffer(data, np.uint8))[:length]
    assert UplinkHeader.from_bits(bits) is None
    assert DownlinkHeader.from_bits(bits) is None
