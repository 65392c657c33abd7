"""A message's frames through a ZeroMQ socket. pyzmq's own multipart calls take several times as long."""

from collections.abc import Sequence

import zmq

from nodes.air.wire import Frame

# Plain integers, since arithmetic on pyzmq's enums is slow.
_LAST, _MORE, _READABLE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE), int(zmq.POLLIN)


def send_frames(socket: zmq.Socket, frames: Sequence[Frame]) -> None:
    """Queues a copy, or raises ZMQError. Lending the memory instead would wake a thread to take it back."""
    for frame in frames[:-1]:
        socket.send(frame, _MORE)
    socket.send(frames[-1], _LAST)


def receive_frames(socket: zmq.Socket) -> list[Frame]:
    """The frames of a message that is waiting."""
    frames = [socket.recv(_LAST, copy=False)]
    while frames[-1].more:
        frames.append(socket.recv(_LAST, copy=False))
    return [frame.buffer for frame in frames]


def readable(sockets: Sequence[zmq.Socket], timeout_ms: int) -> list[zmq.Socket]:
    """Those with a message waiting, as soon as there is one or the time is up."""
    return [socket for socket, _ in zmq.zmq_poll([(socket, _READABLE) for socket in sockets], timeout_ms)]
