"""The loop that joins a node to its radio."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing

from nodes.link import Link
from nodes.node import Node
from nodes.radios.base import Block, Radio
from nodes.radios.gnuradio import Watch
from nodes.radios.registry import open_radio
from nodes.relay import Relay
from nodes.settings import NodeName, Settings
from nodes.status import NodeStatus
from nodes.terminal import Terminal
from nodes.traffic import Traffic

__all__ = ["Traffic", "drive", "make_node", "run_node"]

_POLL_S = 0.1
_STALLED_S = 1.0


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
    with ExitStack() as held:
        node = held.enter_context(closing(make_node(name, link, traffic)))
        taps: list[Callable[[Block], None]] = []
        if address := settings.node(name).watch:
            watch = held.enter_context(closing(Watch(address)))
            taps.append(lambda block: watch.offer(block.samples))
        radio = held.enter_context(open_radio(link, name, transmits=not traffic.listen_only))
        drive(node, radio, taps, report, stop, transmits=not traffic.listen_only)


def drive(
    node: Node,
    radio: Radio,
    taps: Sequence[Callable[[Block], None]],
    report: Callable[[NodeStatus], None],
    stop: threading.Event,
    transmits: bool = True,
) -> None:
    """Feeds a node from its radio. Each tap sees every block too."""
    processor_s, heard_s = time.process_time(), time.monotonic()
    latest = NodeStatus(node=node.name)
    while not stop.is_set():
        block = radio.receive(_POLL_S)
        if block is None:
            if time.monotonic() - heard_s > _STALLED_S:
                heard_s = time.monotonic()
                report(latest.model_copy(update={"stalled": True, "events": radio.take_events()}))
            continue
        heard_s = time.monotonic()
        for burst in node.process(block):
            if transmits:
                radio.transmit(burst)
        for tap in taps:
            tap(block)
        for latest in node.take_statuses():
            before_s, processor_s = processor_s, time.process_time()
            latest.load = (processor_s - before_s) / node.link.slot_seconds
            latest.late_bursts = radio.late_bursts
            latest.events[:0] = radio.take_events()
            report(latest)
