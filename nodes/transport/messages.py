"""The records that move files. Each begins with the number that the sender gave to the file."""

import struct
from dataclasses import dataclass, replace
from enum import IntEnum

from nodes.transport.frames import MalformedError
from nodes.transport.streams import MAX_BODY_BYTES, Record

FILE_NUMBERS = 1 << 16
MAX_OPEN_FILES = 64  # offered and not yet settled
MAX_CHUNK_BYTES = MAX_BODY_BYTES - 2


class MessageKind(IntEnum):
    """The record types of a file transfer."""

    OFFER = 1  # sender: size, SHA-256, name
    DATA = 2  # sender: the next bytes
    END = 3  # sender: that was all, and the source is unchanged
    CANCEL = 4  # sender: reason
    ACCEPT = 5  # receiver: how many bytes it has already
    STORED = 6  # receiver: the name under which it is stored
    REFUSE = 7  # receiver: reason


FROM_SENDER = frozenset({MessageKind.OFFER, MessageKind.DATA, MessageKind.END, MessageKind.CANCEL})
FROM_RECEIVER = frozenset(MessageKind) - FROM_SENDER

_NUMBER_ONLY = struct.Struct(">H")
_FIXED_FIELDS = {MessageKind.OFFER: struct.Struct(">HQ32s"), MessageKind.ACCEPT: struct.Struct(">HQ")}


@dataclass(frozen=True)
class Message:
    """One record of a file transfer. Which fields count depends on its kind."""

    kind: MessageKind
    number: int
    size_bytes: int = 0
    digest: bytes = b""
    tail: bytes = b""  # file bytes, a name or a reason


def encode(message: Message) -> Record:
    """The message as a record's type and body."""
    layout = _FIXED_FIELDS.get(message.kind, _NUMBER_ONLY)
    count = {MessageKind.OFFER: 3, MessageKind.ACCEPT: 2}.get(message.kind, 1)
    fields = (message.number, message.size_bytes, message.digest)[:count]
    return message.kind, layout.pack(*fields) + message.tail


def decode(kind: MessageKind, body: bytes) -> Message:
    """The message in a record's body. Raises MalformedError if that is too short."""
    layout = _FIXED_FIELDS.get(kind, _NUMBER_ONLY)
    if len(body) < layout.size:
        raise MalformedError(f"its {kind.name} record is too short")
    return replace(Message(kind, *layout.unpack_from(body)), tail=body[layout.size :])
