"""Packets between two endpoints on real UDP ports: every loss is told."""

import socket
import sys
from contextlib import ExitStack, closing

import pytest

from nodes.transport import Endpoint
from nodes.transport.bridges import Udp

CAPACITY_BYTES = 200


class Side:
    """A terminal's endpoint, and the program that uses its bridge."""

    def __init__(self, held, incarnation):
        self.user = held.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        self.user.bind(("127.0.0.1", 0))
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as spare:
            spare.bind(("127.0.0.1", 0))
            port = spare.getsockname()[1]
        bridge = Udp(str(port), str(self.user.getsockname()[1]))
        self.end = held.enter_context(closing(Endpoint(CAPACITY_BYTES, [], None, incarnation, bridge)))
        self.user.connect(("127.0.0.1", port))


@pytest.fixture
def start():
    with ExitStack() as held:
        yield lambda incarnation: Side(held, incarnation)


def exchange(a, b, slots):
    for _ in range(slots):
        for payload, receiver in ((a.end.next_payload(), b), (b.end.next_payload(), a)):
            if payload:
                receiver.end.deliver(payload.ljust(CAPACITY_BYTES, b"\0"))


def test_the_survivor_of_a_restart_counts_its_own_losses_and_places_the_others(start):
    a, b = start(1), start(2)
    for side, count in ((a, 2), (b, 5)):
        for _ in range(count):
            side.user.send(b"arrives")
    exchange(a, b, 20)
    for _ in range(3):
        a.user.send(b"leaves for a dead terminal")
    assert a.end.next_payload()
    exchange(a, start(3), 20)
    counts = a.end.packets
    assert (counts.sent, counts.unconfirmed, counts.received, counts.breaks) == (5, 3, 5, 1)
    told = " ".join(a.end.take_events())
    assert "3 packets were on their way" in told and "follows the 5 received" in told


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts what a socket's queue refuses")
def test_every_packet_of_a_flood_arrives_or_is_counted(start):
    a, b = start(1), start(2)
    for _ in range(2000):
        a.user.send(bytes(50))
    assert "lost to a full queue" in " ".join(a.end.take_events())  # even with the link down
    exchange(a, b, 700)
    assert 0 < b.end.packets.received == 2000 - a.end.packets.overflowed


def test_when_both_ends_restart_each_says_where_packets_start_and_none_comes_twice(start):
    a, b = start(1), start(2)
    a.user.send(b"arrives")
    exchange(a, b, 10)
    a.user.send(b"dies with its terminal")
    stale = a.end.next_payload()
    a, b = start(3), start(4)
    b.end.deliver(stale.ljust(CAPACITY_BYTES, b"\0"))  # it was still at the relay
    a.user.send(b"after")
    exchange(a, b, 10)
    b.user.settimeout(5)
    assert b.user.recv(100) == b"after" and b.end.packets.received == 1
    for side in (a, b):
        assert sum("packets start here" in event for event in side.end.take_events()) == 1
