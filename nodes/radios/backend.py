"""All that the testbed needs to know of one kind of radio."""

from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass
from functools import partial

from nodes.protocol.link import Link
from nodes.radios.base import Radio
from nodes.radios.stream import Device, StreamRadio
from nodes.settings import NodeName, NodeSettings

Opener = Callable[[Link, NodeName, bool], AbstractContextManager[Radio]]
"""Opens a node's radio, given the link, the node's name and whether it may transmit."""

Inspection = tuple[dict[str, str], tuple[float, float] | None]
"""What a device is (`driver`, `hardware`, `serial` and the like), and its least and most `tx_gain_db` if it has one."""


@dataclass(frozen=True)
class Backend:
    """One kind of radio, as `nodes.registry` lists it. Its functions raise RadioError, and only `open` may send.

    Attributes:
        open: Gives the radio, and silences and closes it however the block ends. `streaming` makes one.
        inspect: Describes a node's device, for `pnc measure`.
        check: Refuses a node's settings before any process starts. It is given the node's name, for its message.
        identity: Tells devices apart, so that two nodes cannot be given the same one. None makes no such check.
        radiates: It has an antenna, so it runs only on a `link.carrier_hz` that the user has chosen.
    """

    open: Opener
    inspect: Callable[[NodeSettings], Inspection] = lambda _node: ({}, None)
    check: Callable[[NodeName, NodeSettings], None] = lambda _name, _node: None
    identity: Callable[[NodeSettings], Hashable] | None = None
    radiates: bool = True


def streaming(open_device: Callable[[Link, NodeSettings, bool], Device]) -> Opener:
    """The opener of a `Device`. `open_device(link, node, transmits)` is called again whenever the device is lost."""

    def opener(link: Link, name: NodeName, transmits: bool) -> AbstractContextManager[Radio]:
        device = partial(open_device, link, link.settings.node(name), transmits)
        return closing(StreamRadio(device, link.lead_samples, transmits))

    return opener
