"""All that the testbed needs to know of one kind of radio."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from nodes.protocol.link import Link
from nodes.radios.base import Radio
from nodes.radios.stream import Device, StreamRadio
from nodes.settings import NodeName, NodeSettings

Opener = Callable[[Link, NodeName, bool], AbstractContextManager[Radio]]
"""Opens a node's radio, given the link, the node's name and whether it may transmit."""

Inspection = tuple[dict[str, str], tuple[float, float] | None]
"""What a device is (`driver`, `hardware`, `serial` and the like), and its least and most `tx_gain_db` if it has one."""


class Library(NamedTuple):
    """A driver library. `versions` describes it, or raises RadioError with the cause, "; " and the mend."""

    name: str
    versions: Callable[[], str]


class StateNote(NamedTuple):
    """Something odd about the state in which a radio was found. One with a mend may be why it does not work."""

    check: str
    detail: str
    mend: str = ""
    moves_oscillator: bool = False


@dataclass(frozen=True)
class Backend:
    """One kind of radio, as `nodes.registry` lists it. Its functions raise RadioError, and only `open` may send.

    Attributes:
        open: Gives the radio, and silences and closes it however the block ends. `streaming` makes one.
        inspect: Describes a node's device, for `pnc measure`.
        check: Refuses a node's settings before any process starts. It is given the node's name, for its message.
        identity: Tells devices apart, so that two nodes cannot be given the same one. None makes no such check.
        radiates: It has an antenna, so it runs only on a `link.carrier_hz` that the user has chosen.
        address_key: The node's key that names its device, for messages.
        default_tx_gain_db: What it sends at if `tx_gain_db` is not set. None is the least that `inspect` gives.
        library: What it needs installed, for `pnc doctor`.
        firmware: What a node's device says of its firmware, beyond `inspect`, for a bug report.
        state_notes: Picks them out of the events of that node's radio.
        loopback: An opener that joins that node's transmitter to its receiver digitally, so that nothing is radiated.
            It gives None for a device that cannot do so.
        is_channel: It is the channel itself and no device, so it has no streams of its own for a self-test.
        needs_feeding: It gives samples only while every node sends, and nothing that it is sent is radiated.
    """

    open: Opener
    inspect: Callable[[NodeSettings], Inspection] = lambda _node: ({}, None)
    check: Callable[[NodeName, NodeSettings], None] = lambda _name, _node: None
    identity: Callable[[NodeSettings], Hashable] | None = None
    radiates: bool = True
    address_key: str = "device"
    default_tx_gain_db: float | None = None
    library: Library | None = None
    firmware: Callable[[NodeSettings], dict[str, str]] = lambda _node: {}
    state_notes: Callable[[NodeName, Sequence[str]], Iterable[StateNote]] = lambda _name, _events: ()
    loopback: Callable[[NodeSettings], Opener | None] = lambda _node: None
    is_channel: bool = False
    needs_feeding: bool = False

    def medium(self, node: NodeSettings) -> str:
        """How real it is, as results say it."""
        if node.on_simulated_air:
            return "simulated" if self.is_channel else "emulated"
        return "external" if self.is_channel else "real"


def streaming(open_device: Callable[[Link, NodeSettings, bool], Device]) -> Opener:
    """The opener of a `Device`. `open_device(link, node, transmits)` is called again whenever the device is lost."""

    def opener(link: Link, name: NodeName, transmits: bool) -> AbstractContextManager[Radio]:
        device = partial(open_device, link, link.settings.node(name), transmits)
        return closing(StreamRadio(device, link.lead_samples, transmits))

    return opener
