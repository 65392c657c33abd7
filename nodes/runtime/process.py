"""The loop that joins a node to its radio."""

import gc
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from nodes.node import Node
from nodes.observers.frame_log import FrameLog
from nodes.observers.level_meter import LevelMeter
from nodes.observers.observer import Observer
from nodes.protocol.link import Link
from nodes.radios.base import Radio
from nodes.radios.gnuradio import SampleFeed
from nodes.radios.stream import StreamRadio
from nodes.reception.slot_report import SlotReport
from nodes.recording.recorder import Recorder
from nodes.relay import Relay
from nodes.runtime.radios import backend_of, open_radio
from nodes.runtime.warmup import warm_up
from nodes.settings import NodeName, Settings
from nodes.sharing.share import Share
from nodes.telemetry.status import NodeStatus
from nodes.terminal import Terminal
from nodes.transport.traffic import Traffic

__all__ = ["Duties", "Traffic", "drive", "make_node", "run_node"]

_POLL_S = 0.1  # how soon a node with no samples notices that it should stop
_STALLED_S = 1.0  # with no samples for this long, a node reports that it has stalled


@dataclass(frozen=True)
class Duties:
    """What a node does besides moving traffic."""

    listen_only: bool = False
    record_dir: Path | None = None
    record_failed_only: bool = False
    log_path: Path | None = None


def make_node(name: NodeName, link: Link, traffic: Traffic) -> Node:
    """The relay or a terminal, on a link from which the air's true settings have been removed."""
    link = link.without_air()
    return Relay(link) if name == "relay" else Terminal(name, link, traffic)


def has_deadline(settings: Settings, name: NodeName) -> bool:
    """`receiver.deadline` for that node, with "auto" resolved: true if its radio runs on a clock."""
    if settings.receiver.deadline != "auto":
        return settings.receiver.deadline
    node = settings.node(name)
    return settings.air.wall_clock if node.emulated else backend_of(node).radiates


def run_node(
    name: NodeName,
    settings: Settings,
    traffic: Traffic,
    report: Callable[[NodeStatus], None],
    stop: threading.Event,
    duties: Duties = Duties(),
) -> None:
    """Runs until `stop` is set. However it ends, the radio is closed first."""
    link = Link.from_settings(settings)
    with ExitStack() as held:
        node = held.enter_context(closing(make_node(name, link, traffic)))
        node.transmits, observers = not duties.listen_only, list[Observer]()
        if address := settings.node(name).watch:
            observers.append(held.enter_context(closing(SampleFeed(address))))
        if duties.record_dir:
            observers.append(
                held.enter_context(closing(Recorder(duties.record_dir, name, link, duties.record_failed_only)))
            )
        if duties.log_path:
            codes = [mode.code.name for mode in link.modes]
            observers.append(held.enter_context(closing(FrameLog(duties.log_path, name, link.layout, codes))))
        if deadline := has_deadline(settings, name):
            warm_up(settings, lambda: None)  # even in a forked process, whose memory is copied as it is first written
            node.prepare()
            gc.freeze()  # a search of everything for cycles can take longer than a lead
        report = partial(_as_listener, report) if duties.listen_only else report
        drive(node, held.enter_context(open_radio(link, name, node.transmits)), observers, report, stop, deadline)


def _as_listener(report: Callable[[NodeStatus], None], status: NodeStatus) -> None:
    """Every state but "searching" would say that the node transmits."""
    report(status if status.state == "searching" else status.model_copy(update={"state": "listening"}))


def drive(
    node: Node,
    radio: Radio,
    observers: Sequence[Observer],
    report: Callable[[NodeStatus], None],
    stop: threading.Event,
    deadline: bool = False,
) -> None:
    """Feeds a node from its radio. Observers see every block and slot report too.

    With `deadline`, the node gives up work that would make a burst late.
    """

    block_s = decode_s = 0.0
    meter = LevelMeter(node.link)
    observers = [*observers, meter]

    def show(slot_report: SlotReport) -> None:
        nonlocal decode_s
        decode_s = time.thread_time() - block_s if slot_report.payload else decode_s
        for observer in observers:
            observer.take_slot_report(slot_report)

    node.on_slot_report = show
    processor_s, heard_s = time.process_time(), time.monotonic()
    latest, heard_count, rate_hz = NodeStatus(node=node.name), 0, node.link.settings.link.sample_rate_hz
    if deadline and isinstance(radio, StreamRadio | Share):
        node.deadline.clock = radio.keep_time(rate_hz)
    elif deadline:  # it keeps no time of its own, so each block is taken to have come just now
        node.deadline.clock = lambda: heard_count + (time.monotonic() - heard_s) * rate_hz
    while not stop.is_set():
        block = radio.receive(_POLL_S)
        if block is None:
            if time.monotonic() - heard_s > _STALLED_S:
                heard_s = time.monotonic()
                report(latest.model_copy(update={"stalled": True, "events": radio.take_events()}))
            continue
        heard_s, heard_count = time.monotonic(), block.count + len(block.samples)
        for observer in observers:
            observer.take_block(block)
        block_s = time.thread_time()
        for burst in node.process(block):
            radio.transmit(burst)
        for latest in node.take_statuses():
            before_s, processor_s = processor_s, time.process_time()
            latest.load = (processor_s - before_s) / node.link.slot_seconds
            latest.late_bursts, latest.decode_s = radio.late_bursts, decode_s
            meter.describe(latest)
            latest.events[:0] = radio.take_events() + [
                event for observer in observers for event in observer.take_events()
            ]
            report(latest)
