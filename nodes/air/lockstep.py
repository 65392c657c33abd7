"""Who is on the air, and whether it may move on: the air's protocol, with no socket or clock of its own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from dsp.channel.resample import REACH_SAMPLES
from nodes.air import wire
from nodes.air.medium import Medium
from nodes.protocol.streams import Burst
from nodes.settings import NODE_NAMES, LinkSettings, NodeName

# A restarted node can arrive before the air has seen its old connection close, so a claim to a taken name
# stands for this many probes before it is refused.
CLAIM_PROBES = 10
MAX_QUEUED_SAMPLES = 2**26  # of one node; a burst beyond it is dropped
MAX_EVENTS = 20  # kept between reports, so that a stream of bad messages cannot fill the memory

_AGREED_SETTINGS = ("sample_rate_hz", "carrier_hz", "samples_per_symbol")


def disagreement(hello: wire.Hello, link: LinkSettings, whose: str) -> str | None:
    """The first setting in which a node that asks to join differs from that link, as a message."""
    for key in _AGREED_SETTINGS:
        if (theirs := getattr(hello, key)) != (ours := getattr(link, key)):
            return (
                f"node {hello.name} has link.{key} = {theirs:.15g}, but {whose} has {ours:.15g}; "
                "start both from the same config"
            )
    return None


@dataclass
class _Member:
    peer: bytes
    horizon: int


@dataclass
class _Claim:
    hello: wire.Hello
    probes_left: int = CLAIM_PROBES


class Lockstep:
    """Advances the medium only when no burst still to come could change the result.

    `send(peer, message)` returns False if that peer's connection is gone, which is the only way that a node
    is ever given up: however slow a node is, it changes no sample.
    """

    def __init__(
        self,
        medium: Medium,
        link: LinkSettings,
        send: Callable[[bytes, wire.Message], bool],
        awaited: Sequence[NodeName] = NODE_NAMES,
    ) -> None:
        self._awaited = awaited  # the nodes that have a radio of their own
        self.dropped_messages = 0
        self._medium = medium
        self._link = link
        self._send = send
        self._members: dict[NodeName, _Member] = {}
        self._claims: dict[bytes, _Claim] = {}
        self._begun = False
        self._events: list[str] = []

    def waiting_for(self) -> list[NodeName]:
        """The nodes that keep the air from advancing."""
        if not (self._begun and self._members):
            return [name for name in self._awaited if name not in self._members]
        return [
            name
            for name in NODE_NAMES
            if name in self._members and self._members[name].horizon < self._medium.needed_horizon(name)
        ]

    def advance(self) -> None:
        """Send out the next blocks. Call it only when the air is waiting for nobody."""
        for name, block in self._medium.advance().items():
            self._send_to_member(name, block)

    def handle(self, peer: bytes, frames: list[wire.Frame]) -> None:
        """Act on one message, or drop and count it."""
        try:
            self._act(peer, wire.decode(frames))
        except ValueError as error:
            self.dropped_messages += 1
            self._note(f"dropped a message: {error}")

    def probe(self) -> None:
        """Let go of nodes whose connections have closed, and settle claims to their names."""
        for name in list(self._members):
            self._send_to_member(name, wire.Keepalive())
        for peer, claim in list(self._claims.items()):
            claim.probes_left -= 1
            self._settle(peer)

    def take_events(self) -> list[str]:
        events, self._events = self._events, []
        return events

    def _act(self, peer: bytes, message: wire.Message) -> None:
        name = next((name for name, member in self._members.items() if member.peer == peer), None)
        if name is None and isinstance(message, wire.Nudge):
            self._medium.esn0_db += message.step_db
        elif name is None and isinstance(message, wire.Hello):
            self._consider(peer, message)
        elif name is None:
            raise ValueError("its sender has not joined")
        elif isinstance(message, wire.Horizon):
            self._members[name].horizon = max(self._members[name].horizon, message.count)
        elif not isinstance(message, Burst):
            raise ValueError(f"node {name} sent an unexpected {type(message).__name__}")
        elif self._medium.queued_samples(name) + message.samples.size > MAX_QUEUED_SAMPLES:
            raise ValueError(f"node {name} would have more than {MAX_QUEUED_SAMPLES} samples queued")
        elif message.count < self._members[name].horizon or not self._medium.transmit(name, message):
            raise ValueError(f"node {name} sent a burst before its own horizon")

    def _consider(self, peer: bytes, hello: wire.Hello) -> None:
        if reason := self._objection(hello):
            self._refuse(peer, reason)
            return
        if hello.name in self._members:
            self._send_to_member(hello.name, wire.Keepalive())
        self._claims[peer] = _Claim(hello)
        self._settle(peer)

    def _objection(self, hello: wire.Hello) -> str | None:
        if reason := disagreement(hello, self._link, "the air"):
            return reason
        # With a lead of only one block, the node and the air would each wait for the other.
        shortest = 2 * self._medium.block_samples + REACH_SAMPLES
        if hello.lead_samples < shortest:
            return (
                f"node {hello.name} has a lead of {hello.lead_samples} samples, "
                f"but the air needs {shortest}; raise link.lead_slots, or start both from the same config"
            )
        return None

    def _settle(self, peer: bytes) -> None:
        claim = self._claims[peer]
        name = claim.hello.name
        if name in self._members and claim.probes_left > 0:
            return
        del self._claims[peer]
        if name in self._members:
            self._refuse(peer, f"node {name} is already on this air; stop it, or give this one another air.address")
        elif self._send(peer, wire.Welcome()):
            self._medium.attach(name, claim.hello.count)
            self._members[name] = _Member(peer, claim.hello.count)
            # A node that has heard samples before is back after a restart of the air, and the others may have gone.
            self._begun = self._begun or claim.hello.count > 0 or self._members.keys() >= set(self._awaited)
            self._note(f"{name} joined")

    def _refuse(self, peer: bytes, reason: str) -> None:
        self._send(peer, wire.Refusal(reason))
        self._note(f"refused: {reason}")

    def _send_to_member(self, name: NodeName, message: wire.Message) -> None:
        if not self._send(self._members[name].peer, message):
            del self._members[name]
            self._medium.detach(name)
            self._note(f"{name} left")

    def _note(self, event: str) -> None:
        if len(self._events) < MAX_EVENTS:
            self._events.append(event)
