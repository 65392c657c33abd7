import struct

import numpy as np
import pytest

from nodes.air import wire
from nodes.protocol.streams import Block, Burst, SymbolGrid

SAMPLES = np.array([1 - 0.5j, 0.25j], np.complex64)
SAMPLE_BYTES = struct.pack("<4f", 1, -0.5, 0, 0.25)
BLOCK_HEADER = b"PNCA\x01\x05" + struct.pack("<q", 7)


def test_a_block_carries_only_its_count_and_samples():
    assert [bytes(frame) for frame in wire.encode(Block(7, SAMPLES))] == [BLOCK_HEADER, SAMPLE_BYTES]


@pytest.mark.parametrize(
    "message",
    [
        wire.Hello("b", 5, 900, 1e6, 915e6, 16),
        wire.Welcome(),
        wire.Refusal("±"),
        wire.Horizon(2**40),
        wire.Keepalive(),
    ],
)
def test_control_messages_survive_the_wire(message):
    assert wire.decode(wire.encode(message)) == message


@pytest.mark.parametrize("grid", [None, SymbolGrid(-0.5, 16.0003)])
def test_a_burst_survives_the_wire_without_a_copy(grid):
    burst = wire.decode(wire.encode(Burst(3, SAMPLES, grid)))
    assert (burst.count, burst.grid, list(burst.samples)) == (3, grid, list(SAMPLES))
    assert np.shares_memory(burst.samples, SAMPLES)


@pytest.mark.parametrize(
    ("frames", "cause"),
    [
        ([], "format"),
        ([SAMPLE_BYTES], "format"),
        ([b"PNCA\x02\x01"], "version 2"),
        ([b"PNCA\x01\x63"], "kind 99"),
        ([BLOCK_HEADER], "number of frames"),
        ([BLOCK_HEADER[:-1], SAMPLE_BYTES], "wrong length"),
        ([BLOCK_HEADER, SAMPLE_BYTES[:-1]], "whole number"),
        ([b"PNCA\x01\x03" + struct.pack("<q", -1)], "count"),
        ([b"PNCA\x01\x00" + struct.pack("<BqqddI", 3, 0, 1, 1, 1, 1)], "node number 3"),
    ],
)
def test_a_bad_message_is_named(frames, cause):
    with pytest.raises(wire.WireError, match=cause):
        wire.decode(frames)


def test_an_oversized_message_is_refused_both_ways():
    samples = np.zeros(wire.MAX_SAMPLES + 1, np.complex64)
    with pytest.raises(wire.WireError, match="at most"):
        wire.encode(Burst(0, samples))
    with pytest.raises(wire.WireError, match="at most"):
        wire.decode([BLOCK_HEADER, samples.view(np.uint8).data])
