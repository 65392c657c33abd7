"""The small state machines of hybrid ARQ, each by itself."""

import numpy as np
import pytest

from nodes.mac.downlink_queue import DownlinkQueue
from nodes.mac.framer import Framer
from nodes.mac.repeats import MOST_COPIES, Inbox, Outbox, SentFrame
from nodes.protocol.frames import pack_frame
from nodes.protocol.headers import AlignmentReport, DownlinkHeader, FrameName, Kind
from nodes.protocol.link import Link
from nodes.reception.results import Payload
from nodes.settings import Settings
from nodes.telemetry.status import ErrorCounts, ReceiverReport
from nodes.transport.traffic import Traffic, open_source


def name(number):
    return FrameName(Kind.DATA, number)


def payload(intact=True, apart=False, **numbers):
    parts = [pack_frame(terminal.encode(), terminal, number, 256) for terminal, number in numbers.items()]
    bits = np.bitwise_xor.reduce(parts) ^ np.uint8(not intact) * (np.arange(256) == 9)
    found = Payload.checked({t: name(n) for t, n in numbers.items()}, bits, ErrorCounts(), ReceiverReport(csi="full"))
    return Payload(**vars(found) | {"parts": tuple(parts) * apart})


def numbers(broadcast):
    return {terminal: frame.number for terminal, frame in broadcast[0].frames.items()}, broadcast[1]


@pytest.mark.parametrize(("acknowledges", "order"), [(True, [1, 2]), (False, [2, 1])])
def test_the_queue_sends_the_oldest_first_only_if_it_acknowledges(acknowledges, order):
    queue = DownlinkQueue(acknowledges)
    queue.add(payload(a=1))
    queue._slot += 1
    queue.add(payload(a=2))
    assert [numbers(queue.next(bool))[0]["a"] for _ in order] == order and queue.next(bool) is None


def test_the_queue_xors_a_repeat_with_the_other_terminals_new_frame():
    queue = DownlinkQueue(acknowledges=True)
    queue.add(payload(a=1, b=1, apart=True))
    assert numbers(queue.next(bool)) == ({"a": 1, "b": 1}, False)
    queue.want("a", 1)  # it crossed with the broadcast
    assert queue.next(bool) is None and queue.next(bool) is None
    queue.want("a", 1)
    queue.add(payload(b=2))
    sent, again = queue.next(lambda _mode: True)
    assert not again and sent.intact and np.array_equal(sent.bits, payload(a=1, b=2).bits)


def test_the_outbox_repeats_a_reported_frame_until_its_copies_are_spent():
    outbox, frame = Outbox(), SentFrame(name(3), b"x", np.zeros(1), first_slot=0)
    for slot in range(MOST_COPIES):
        assert outbox.give_up(slot, 0) == []
        outbox.note_sent(3, frame)
        assert outbox.due(slot + 9) is None
        outbox.note_report(3, acknowledged=False, due_slot=slot + 1)
        assert outbox.due(slot) is None and outbox.due(slot + 1) is frame
    assert outbox.give_up(MOST_COPIES, 0) == [frame] and not outbox


def test_the_outbox_neither_repeats_nor_mourns_an_acknowledged_frame():
    outbox = Outbox()
    outbox.note_sent(3, SentFrame(name(3), b"x", np.zeros(1), first_slot=0))
    outbox.note_report(3, acknowledged=True, due_slot=1)
    assert outbox.due(5) is None and outbox.give_up(99, 0) == [] and not outbox


def test_the_inbox_asks_again_delivers_once_and_counts_only_what_never_came():
    inbox = Inbox()
    assert not inbox.take(name(70), payload(False, a=70), 0) and not inbox.take(name(71), payload(False, a=71), 0)
    assert [inbox.wanted(1) for _ in range(3)] == [70 % 64, 71 % 64, None]
    assert [inbox.take(name(70), payload(a=70), slot) for slot in (4, 5)] == [True, False]
    assert inbox.give_up(10) == [] and len(inbox.give_up(40)) == 1 and not inbox


def test_the_framer_numbers_new_frames_by_their_burst_and_repeats_one_that_failed():
    link = Link.from_settings(Settings.model_validate({"link": {"code": "qc1920-1/2", "adapt": True}}))
    framer = Framer("a", link, open_source(Traffic(2), "a", link))

    def burst(mode=0):
        header, _ = framer.next_burst(Kind.IDLE, mode)
        return header.frame.kind, header.frame.number

    assert [burst(None), burst(), burst(), burst()] == [(Kind.IDLE, 0), (Kind.TEST, 1), (Kind.TEST, 2), (Kind.IDLE, 3)]
    framer.note_beacon(DownlinkHeader(0, {}, {"a": AlignmentReport(1, 0, 0)}), slots_ahead=0)
    assert burst() == (Kind.TEST, 1) and (framer.frames_sent, framer.repeats_sent, framer.settled) == (2, 1, False)
