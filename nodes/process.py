"""The loop that joins a node to its radio."""

import threading
import time
from collections.abc import Callable
from contextlib import closing

from nodes.link import Link
from nodes.node import Node
from nodes.radios.air import AirRadio
from nodes.relay import Relay
from nodes.settings import NodeName, Settings
from nodes.status import NodeStatus
from nodes.terminal import Terminal
from nodes.traffic import Traffic

__all__ = ["Traffic", "make_node", "run_node"]

_POLL_S = 0.1


def make_node(name: NodeName, link: Link, traffic: Traffic) -> Node:
    return Relay(link) if name == "relay" else Terminal(name, link, traffic)


def run_node(
    name: NodeName,
    settings: Settings,
    traffic: Traffic,
    report: Callable[[NodeStatus], None],
    stop: threading.Event,
) -> None:
    """Runs until `stop` is set. However it ends, the radio is closed first."""
    link = Link.from_settings(settings)
    with (
        closing(make_node(name, link, traffic)) as node,
        closing(AirRadio(settings, name, link.lead_samples)) as radio,
    ):
        processor_s = time.process_time()
        while not stop.is_set():
            block = radio.receive(_POLL_S)
            if block is None:
                continue
            for burst in node.process(block):
                radio.transmit(burst)
            for status in node.take_statuses():
                before_s, processor_s = processor_s, time.process_time()
                status.load = (processor_s - before_s) / link.slot_seconds
                status.late_bursts = radio.late_bursts
                report(status)
