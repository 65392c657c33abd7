"""Something that sees what a node hears, and never feeds it."""

from nodes.protocol.streams import Block
from nodes.reception.slot_report import SlotReport


class Observer:
    """Override whichever parts are needed."""

    def take_block(self, block: Block) -> None:
        """Sees each block of samples before the node does."""
        pass

    def take_slot_report(self, slot_report: SlotReport) -> None:
        """Sees what the node made of each slot."""
        pass

    def take_events(self) -> list[str]:
        """Lines for the user, since the last call."""
        return []
