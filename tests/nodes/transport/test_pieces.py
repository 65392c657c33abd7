"""Version 2 of the transport, on a link that changes its capacity, and that delays, repeats and loses payloads."""

import hashlib
import random

import pytest

from nodes.transport import WIRE_FORMATS, Endpoint
from nodes.transport.channel import Channel
from nodes.transport.frames import MalformedError


def payload(text):
    body = bytes.fromhex(text)
    return (b"\2" + hashlib.sha256(body.rstrip(b"\0")).digest()[:2] + body).ljust(50, b"\0")


def test_pieces_match_the_documented_layout():
    channel = Channel(50, 0xAA, lambda: None, WIRE_FORMATS[2])
    start = "c8 00000011 000000aa 0001 0000 0000 00000000 0000"
    assert channel.deliver(payload(f"{start} 0016 0019 787878")) == []
    assert channel.deliver(payload(f"{start} 0000 0019 21 0016 {'78' * 19}")) == [(0x21, b"x" * 22)]
    with pytest.raises(MalformedError, match="beyond the end"):
        channel.deliver(payload(f"{start} 0019 0019 78"))


@pytest.mark.parametrize(("version", "capacities"), [(1, [150]), (2, [56, 76, 176, 208, 1796])])
@pytest.mark.parametrize("seed", range(3))
def test_files_cross_whole_and_nothing_restarts(tmp_path, version, capacities, seed):
    rng, ends, files = random.Random(seed), [], []
    for side in (0, 1):
        files.append(rng.randbytes(40_000))
        (source := tmp_path / f"file{side}").write_bytes(files[side])
        ends.append(Endpoint(capacities[0], [source], tmp_path / "got", side, None, WIRE_FORMATS[version], 10))
    under_way, capacity = [], capacities[0]
    for slot in range(5000):
        capacity = rng.choice(capacities) if rng.random() < 0.2 else capacity
        for side, end in enumerate(ends):
            if sent := end.next_payload(capacity):
                assert len(sent) <= capacity
                copies = rng.choice([0, 1, 1, 1, 2])
                under_way += [
                    (slot + rng.choice([3, 3, 6, 20]), side, sent.ljust(capacity, b"\0")) for _ in range(copies)
                ]
                if not copies and rng.random() < 0.5:
                    end.note_lost(sent)
        for _, side, arrived in [entry for entry in under_way if entry[0] == slot]:
            ends[1 - side].deliver(arrived)
        under_way = [entry for entry in under_way if entry[0] > slot]
        if all(end.idle for end in ends):
            break
    assert [(tmp_path / "got" / f"file{side}").read_bytes() for side in (0, 1)] == files
    assert [end.malformed for end in ends] == [0, 0]
    assert not any("restarted" in event for end in ends for event in end.take_events())
