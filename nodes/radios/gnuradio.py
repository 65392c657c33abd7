"""GNU Radio's ZeroMQ stream format: bare little-endian complex64, in messages of any size, with no tags."""

import time
from contextlib import suppress

import numpy as np
import zmq
from numpy.typing import NDArray

from nodes.observers.observer import Observer
from nodes.protocol.streams import Block
from nodes.radios.base import RadioError
from nodes.radios.stream import DeviceLost

MAX_MESSAGE_BYTES = 1 << 26  # 8 s at 1 MS/s, far more than a sink sends at once
_POLL_MS = 50  # how soon a reading thread notices that it should stop
_STALL_S = 3  # a flowgraph that is silent for this long counts as gone; a choice, not a measurement


def _socket(context: zmq.Context, kind: int, address: str, binds: bool) -> zmq.Socket:
    socket = context.socket(kind)
    socket.linger, socket.maxmsgsize, socket.hwm = 0, MAX_MESSAGE_BYTES, 64
    try:
        (socket.bind if binds else socket.connect)(address)
    except zmq.ZMQError as error:
        context.destroy()
        raise RadioError(f"cannot use {address} for GNU Radio ({error.strerror}); pick another port") from error
    return socket


class Flowgraph:
    """Implements `Device`. As in GNU Radio, sinks bind and sources connect. PUSH and PULL lose nothing."""

    timed = False

    def __init__(self, tx_address: str, rx_address: str, block_samples: int) -> None:
        self.block_samples = block_samples
        self.notes = [f"sending to a ZMQ PULL Source at {tx_address}, hearing a ZMQ PUSH Sink at {rx_address}"]
        self._context = zmq.Context()
        self._sink = _socket(self._context, zmq.PUSH, tx_address, binds=True)
        self._source = _socket(self._context, zmq.PULL, rx_address, binds=False)
        self._held: list[NDArray[np.complex64]] = []
        self._heard_s: float | None = None

    def start_receiving(self) -> None:
        """Begins a new receive stream."""
        self._held, self._heard_s = [], None

    def read(self) -> NDArray[np.complex64]:
        """At least a block of samples, (n,) complex64, or none if they have not yet come."""
        while sum(map(len, self._held)) < self.block_samples:
            if not self._source.poll(_POLL_MS):
                # The samples that were on their way round the loop have gone, and only a new start replaces them.
                if self._heard_s and time.monotonic() - self._heard_s > _STALL_S:
                    raise DeviceLost("the flowgraph has stopped")
                return np.empty(0, np.complex64)
            message, self._heard_s = self._source.recv(), time.monotonic()
            if len(message) % 8:  # a tag header is 19 bytes long
                raise RadioError("the flowgraph sends tags or another type; give its sink complex floats and no tags")
            self._held.append(np.nan_to_num(np.frombuffer(message, "<c8"), posinf=0, neginf=0))
        block, self._held = np.concatenate(self._held), []
        return block

    def write(self, samples: NDArray[np.complex64], offset: int) -> None:
        """Sends (n,) complex64 samples with full scale at 1, as `Device.write` describes."""
        # A timeout leaves the socket full for a reader that has gone, or empty for one that has not yet come.
        if not self._sink.poll(1000 * _STALL_S, zmq.POLLOUT):
            raise DeviceLost("no flowgraph is reading the samples")
        self._sink.send(samples.astype("<c8", copy=False).data)

    def stop_sending(self) -> None:
        """Does nothing: a flowgraph has no stream to stop, and no gain."""

    stop_receiving = silence = stop_sending

    def close(self) -> None:
        """Closes both sockets."""
        self._context.destroy()


class SampleFeed(Observer):
    """Offers what a node hears to any ZMQ SUB Source. A slow watcher loses samples and delays nothing."""

    def __init__(self, address: str) -> None:
        self._context = zmq.Context()
        self._socket = _socket(self._context, zmq.PUB, address, binds=True)

    def take_block(self, block: Block) -> None:
        """Publishes the samples, or drops them if the watcher is behind."""
        with suppress(zmq.Again):
            self._socket.send(block.samples.astype("<c8", copy=False).data, zmq.DONTWAIT)

    def close(self) -> None:
        """Closes the socket."""
        self._context.destroy()
