"""Feeds a display from the telemetry of a testbed that runs elsewhere."""

import time
from collections.abc import Iterable
from contextlib import closing

from nodes.telemetry.reports import Subscriber
from testbed.monitor.display import POLL_S, Display
from testbed.monitor.model import MonitorModel
from testbed.signals import STOP_SIGNALS, stop_on


def watch(addresses: Iterable[str], key_file: str, display: Display) -> MonitorModel:
    """Show the testbed until a signal comes, and return what was last known of it."""
    model = MonitorModel()
    with stop_on(*STOP_SIGNALS) as stop, closing(Subscriber(addresses, key_file)) as subscriber, display:
        while not stop.is_set():
            if report := subscriber.receive(POLL_S):
                model.update(report, time.monotonic())
            model.bad_messages = subscriber.bad_messages
            display.show(model, time.monotonic())
    return model
