"""The documented bytes, wrap-around, and payloads that break the format."""

import hashlib
import random
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nodes.transport import Endpoint, frames
from nodes.transport.channel import Channel
from nodes.transport.frames import Frame, MalformedError
from nodes.transport.streams import IncomingStream

repeatable = settings(derandomize=True, database=None, deadline=None, max_examples=40)


def sealed(body):
    return b"\1" + hashlib.sha256(body.rstrip(b"\0")).digest()[:2] + body


def test_payloads_match_the_documented_layout():
    def payload(text):
        return sealed(bytes.fromhex(text)).ljust(82, b"\0")

    channel = Channel(82, 0xAABBCCDD, lambda: None)
    assert channel.next_payload(waiting=True) == payload("20 aabbccdd 00000000 0001 0000 0000")
    # Segment 2 arrives before 0 and 1, from a peer that has heard our slot 1.
    assert channel.deliver(payload("c0 11223344 aabbccdd 0107 0001 0000 00000000 0002")) == []
    channel.outgoing.write(0x21, b"hi")
    assert channel.next_payload() == payload("c0 aabbccdd 11223344 0002 0107 0000 00000004 0000 21 0002 6869")


def test_records_stay_in_order_while_the_counters_wrap():
    ends = [Channel(82, incarnation, lambda: None) for incarnation in (0, 1)]
    ends[1].deliver(ends[0].next_payload(waiting=True))
    ends[0].deliver(ends[1].next_payload())
    # Start just short of the wrap, rather than spend 65,000 slots on getting there.
    start = frames.MODULUS - 200
    ends[0].outgoing._oldest = ends[0].outgoing._next = ends[1]._incoming.expected = start
    ends[0]._slot = ends[1]._slot = start
    rng = random.Random(3)
    records = [(rng.randrange(1, 256), rng.randbytes(rng.randrange(200))) for _ in range(400)]
    for record in records:
        ends[0].outgoing.write(*record)
    received = []
    for _ in range(2000):
        for side in (0, 1):
            if (payload := ends[side].next_payload()) and rng.random() < 0.7:
                received += ends[1 - side].deliver(payload)
    assert received == records
    assert ends[0].idle and ends[1]._incoming.expected > frames.MODULUS


@repeatable
@given(st.integers(0, 255), st.binary(min_size=14, max_size=14), st.binary(max_size=90))
def test_the_parser_refuses_a_payload_or_reads_every_bit_of_it(flags, header, rest):
    payload = sealed(bytes([flags]) + header + rest).ljust(108, b"\0")
    try:
        frame = frames.decode(payload)
    except MalformedError:
        assert flags & 0xC0 != 0xC0  # Any addressed segment is well formed.
    else:
        assert frames.encode(frame).ljust(108, b"\0") == payload


@repeatable
@given(st.lists(st.tuples(st.integers(1, 255), st.binary(max_size=40), st.integers(0, 3))), st.integers(1, 50))
def test_records_are_found_wherever_the_segments_are_cut(records, segment_bytes):
    data = b"".join(bytes([kind, 0, len(body)]) + body + bytes(padding) for kind, body, padding in records)
    stream, found = IncomingStream(), []
    for sequence, start in enumerate(range(0, len(data), segment_bytes)):
        found += stream.accept(sequence, data[start : start + segment_bytes])
    assert found == [(kind, body) for kind, body, _ in records]


@repeatable
@given(st.lists(st.tuples(st.integers(1, 9), st.binary(max_size=50)), max_size=8))
def test_arbitrary_records_are_survived_and_short_ones_counted(records):
    endpoint = Endpoint(600, [], None, 1)
    segment = b"".join(bytes([kind, 0, len(body)]) + body for kind, body in records)
    endpoint.deliver(frames.encode(Frame(2, 1, 0, segment=segment.ljust(576, b"\0"))))
    least_bytes = {1: 42, 2: 2, 3: 2, 4: 2, 5: 10, 6: 2, 7: 2}
    assert endpoint.malformed == sum(len(body) < least_bytes.get(kind, 0) for kind, body in records)
    assert endpoint.next_payload() is not None


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"", "0 bytes"),
        (bytes(101), "101 bytes"),
        (b"\2" + bytes(99), "version is 2"),
        (b"\1" * 100, "check"),
        (sealed(b"\1" * 97), "flags"),
    ],
)
def test_a_malformed_payload_is_counted_and_named(payload, cause):
    endpoint = Endpoint(100, [], None, 1)
    for _ in range(100):
        endpoint.deliver(payload)
    events = endpoint.take_events()
    assert (endpoint.malformed, len(events)) == (100, 7)
    assert cause in events[0]
    assert endpoint.next_payload() is None


def test_the_xor_of_three_good_payloads_is_refused(noise):
    for _ in range(20):  # Each passes by chance once in 65,536.
        a, b, c = (int.from_bytes(frames.encode(Frame(2, 1, 0, segment=noise(76)))) for _ in range(3))
        with pytest.raises(MalformedError, match="check"):
            frames.decode((a ^ b ^ c).to_bytes(100))


def test_damaged_payloads_are_dropped_and_the_transfer_goes_on(connect, noise):
    files = {"a": noise(100_000)}
    pipe = connect(files, files)
    pipe.step(20)
    for position in range(40):
        payload = bytearray(pipe.in_flight[0][0])
        payload[position] ^= 4
        pipe.in_flight[0][0] = bytes(payload)
        pipe.step()
    pipe.finish()
    assert pipe.stored(0) == pipe.stored(1) == files
    assert pipe.ends[1].malformed == 40


@pytest.mark.parametrize("lie", [{"source": 5}, {"expected": 9000}, {"held": 1 << 31}, {"sequence": 9000}])
def test_a_well_formed_lie_does_not_hang_a_transfer(connect, noise, lie):
    files = {"a": noise(40_000)}
    pipe = connect(files, files)
    pipe.step(25)
    pipe.in_flight[0][0] = frames.encode(replace(frames.decode(pipe.in_flight[0][0]), **lie))
    pipe.run_until(lambda: pipe.idle, limit_slots=500)
    assert pipe.stored(0) == pipe.stored(1) == files
    assert [end.sending[0].state for end in pipe.ends] == ["complete", "complete"]
    assert sum(end.malformed for end in pipe.ends) > 0
