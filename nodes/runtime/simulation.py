"""The whole testbed in one process with no sockets, for tests and measurements.

It runs the same nodes and the same air as `pnc run`, and gives the same counts.
"""

from collections.abc import Callable, Mapping

from dsp.sync.measure import measure
from dsp.waveform.fsk import Grid
from dsp.waveform.slot import CARRIER_SPLIT_TONES, RAMP_SYMBOLS, nearest_turn
from nodes.air.medium import Medium
from nodes.protocol.link import Link
from nodes.protocol.streams import Block, Burst
from nodes.relay import Relay
from nodes.runtime.process import make_node
from nodes.settings import NODE_NAMES, NodeName, Settings, TerminalName
from nodes.telemetry.status import NodeStatus
from nodes.transport.traffic import Traffic


class Simulation:
    """Three nodes and the air between them, stepped one block at a time.

    Attributes:
        statuses: Each node's latest status.
        events: Every event so far, as (node, tick, text).
        on_block: Sees each block before its node does, and returns the block that the node is to get.
        on_burst: Sees each burst before the air does.
    """

    def __init__(self, settings: Settings, traffic: Mapping[NodeName, Traffic] | None = None) -> None:
        self.link = Link.from_settings(settings)
        self.medium = Medium(settings, self.link.esn0_db, self.link.block_samples)
        self.statuses = {name: NodeStatus(node=name) for name in NODE_NAMES}
        self.events: list[tuple[NodeName, int, str]] = []
        self.on_block: Callable[[NodeName, Block], Block] = lambda _name, block: block
        self.on_burst: Callable[[NodeName, Burst], None] = lambda _name, _burst: None
        self.nodes = {name: make_node(name, self.link, (traffic or {}).get(name, Traffic())) for name in NODE_NAMES}
        for name in NODE_NAMES:
            self.medium.attach(name)

    @property
    def finished(self) -> bool:
        """Whether both terminals have finished their traffic."""
        return self.statuses["a"].finished and self.statuses["b"].finished

    def kill(self, name: NodeName) -> None:
        """Ends that node at once, as a crash would."""
        self.medium.detach(name)
        self.nodes.pop(name).close()

    def revive(self, name: NodeName, traffic: Traffic) -> None:
        """Starts a new node in the place of one that was killed."""
        self.nodes[name] = make_node(name, self.link, traffic)
        self.statuses[name] = NodeStatus(node=name)
        self.medium.attach(name)

    def run(self, slots: int, until: Callable[[], bool] = lambda: False) -> int:
        """Runs that many slots, or until the condition holds at the end of one. Returns how many it ran."""
        for slot in range(slots):
            if until():
                return slot
            for _ in range(round(self.link.slot_samples / self.link.block_samples)):
                self.step()
        return slots

    def true_error(self, terminal: TerminalName, burst: Burst) -> tuple[float, float] | None:
        """How late (symbols, in mid-payload) and high (tone spacings) a sync header's slot reaches the relay.

        It is scored from the air's true clocks. None for a burst that is no sync header.
        """
        link, layout, relay, sent = self.link, self.link.layout, self.nodes["relay"], burst.grid
        if sent is None or not isinstance(relay, Relay):
            return None
        start = sent.origin_count + 0.5 + layout.sync_header_start(terminal) * sent.step_samples
        if abs(start - RAMP_SYMBOLS * sent.step_samples - burst.count) > 1:
            return None
        middle = layout.payload_start(terminal) + layout.payload_symbols / 2
        arrival = self.medium.arrival_count(terminal, "relay", sent.origin_count + middle * sent.step_samples)
        late_samples = nearest_turn(arrival + 0.5 - relay.slot.position(middle), link.slot_samples)

        # The carrier that the terminal chose is read from its noiseless samples.
        offset_tones = self.medium.carrier_offset_hz(terminal, "relay") / link.symbol_rate_hz
        guess = Grid(start - burst.count, sent.step_samples, -offset_tones)
        chosen_tones = measure(burst.samples, link.cycles, guess, link.hopped_preamble(terminal)).grid.carrier_tones
        return late_samples / link.samples_per_symbol, chosen_tones + offset_tones - CARRIER_SPLIT_TONES[terminal]

    def step(self) -> None:
        """Moves on by one block."""
        for name, block in self.medium.advance().items():
            node = self.nodes[name]
            for burst in node.process(self.on_block(name, block)):
                self.on_burst(name, burst)
                self.medium.transmit(name, burst)
            for status in node.take_statuses():
                self.statuses[name] = status
                self.events += [(name, status.tick, event) for event in status.events]
