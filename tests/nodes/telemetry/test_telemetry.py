from contextlib import closing

import pytest
import zmq

from nodes.telemetry.reports import MAX_MESSAGE_BYTES, Publisher, Report, Subscriber
from nodes.telemetry.status import AirStatus, NodeStatus

REPORT = Report(link="4-FSK", slot_seconds=0.25, status=NodeStatus(node="a", tick=3, events=["locked"]))
GOOD = REPORT.encode()
BAD = [
    b"\x80\x04not json",
    GOOD[:-5],
    GOOD.replace(b'"version":1', b'"version":2'),
    GOOD.replace(b'"load":0.0', b'"load":NaN'),
    GOOD.replace(b'"tick":3', b'"tick":' + b"9" * 400),
    GOOD + b" " * MAX_MESSAGE_BYTES,
]


@pytest.mark.parametrize("status", [REPORT.status, AirStatus(waiting_for=["b"])])
def test_a_subscriber_that_started_first_hears_a_report(addresses, status):
    address, report = addresses["a.telemetry"], REPORT.model_copy(update={"status": status})
    with closing(Subscriber([address])) as subscriber, closing(Publisher(address)) as publisher:
        for _ in range(3000):
            publisher.publish(report)
            if heard := subscriber.receive(0.02):
                break
    assert heard == report


def test_bad_messages_are_counted_and_do_no_harm(addresses):
    address = addresses["a.telemetry"]
    with zmq.Context() as context, context.socket(zmq.XPUB) as sender:
        sender.setsockopt(zmq.LINGER, 0)
        sender.bind(address)
        with closing(Subscriber([address])) as subscriber:
            while not sender.poll(20):  # until the subscription has arrived
                subscriber.receive(0)
            for message in BAD:
                sender.send(message)
            sender.send_multipart([GOOD, GOOD])
            sender.send(GOOD)
            heard = [subscriber.receive(60) for _ in range(len(BAD) + 2)]
    assert heard == [None] * (len(BAD) + 1) + [REPORT]
    assert subscriber.bad_messages == len(BAD) + 1


def test_a_taken_address_is_named(addresses):
    address = addresses["a.telemetry"]
    with closing(Publisher(address)), pytest.raises(OSError, match=address):
        Publisher(address)
