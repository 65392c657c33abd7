"""A `StreamRadio` on a device whose clock is the test's: it delivers a block whenever the test says."""

import queue
from contextlib import closing

import numpy as np
import pytest

from nodes.protocol.streams import Burst
from nodes.radios.stream import StreamRadio

BLOCK, LEAD = 100, 2400
ANY_RATE_HZ = 1e15  # so that no block seems to come early


class Device:
    block_samples, timed = BLOCK, False

    def __init__(self):
        self.notes, self.heard, self.sent = [], queue.Queue(), queue.Queue()

    def read(self):
        try:
            return self.heard.get(timeout=0.01)
        except queue.Empty:
            return np.empty(0, np.complex64)

    def write(self, samples, offset):
        self.sent.put(samples)

    def take(self, blocks):
        return np.concatenate([self.sent.get(timeout=60) for _ in range(blocks)])

    def nothing(self):
        pass

    start_receiving = stop_sending = stop_receiving = silence = close = nothing


def next_block(radio):
    while (block := radio.receive(1)) is None:
        pass
    return block


@pytest.mark.parametrize("away_blocks", [17, 40, 80])
def test_the_stream_runs_on_while_the_node_is_away_and_stays_unbroken(away_blocks):
    device = Device()
    with closing(StreamRadio(lambda: device, LEAD)) as radio:
        clock = radio.keep_time(ANY_RATE_HZ)
        assert radio.receive(0.01) is None
        radio.transmit(Burst(LEAD + 50, np.ones(120, np.complex64)))
        for number in range(away_blocks):
            device.heard.put(np.full(BLOCK, number, np.complex64))
        # A third of the lead is still ahead of the samples, and the burst that was queued has left in its place.
        sent = device.take(away_blocks + LEAD // 3 // BLOCK)
        assert np.array_equal(np.flatnonzero(sent), np.arange(LEAD + 50, min(LEAD + 170, len(sent))))
        assert clock() >= len(sent)

        radio.transmit(Burst(len(sent) - 1, np.ones(5, np.complex64)))
        assert radio.late_bursts == 1
        blocks = [next_block(radio) for _ in range(away_blocks)]
        assert [(b.count, b.samples[0], b.gap) for b in blocks] == [(BLOCK * n, n, False) for n in range(away_blocks)]


def test_without_keeping_time_the_stream_waits_for_the_node():
    device = Device()
    with closing(StreamRadio(lambda: device, LEAD)) as radio:
        for _ in range(40):
            device.heard.put(np.zeros(BLOCK, np.complex64))
        next_block(radio)
        device.take(LEAD // BLOCK)
        radio.transmit(Burst(LEAD, np.ones(5, np.complex64)))
        next_block(radio)
        assert radio.late_bursts == 0 and device.take(1)[:6].tolist() == [1] * 5 + [0]
