"""Where everything lies in a slot, in symbols of the relay's clock.

relay:  preamble header payload |
A:                              | preamble header |                 | payload |
B:                                                | preamble header | payload |

Each bar is a guard. In LNC, B's payload follows A's after one more. So it does in routing, where the relay also
sends two payloads, A's frame and then B's. Waveform 2 has the same parts, and spends less on all but the payloads.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal

from dsp.waveform.header_code import coded_symbols
from dsp.waveform.sequences import SHUFFLE_SYMBOLS

Sender = Literal["relay", "a", "b"]

GUARD_SYMBOLS = 128  # fixed by waveform 1; 2 ms at 62.5 ksymbol/s
RAMP_SYMBOLS = 2  # at each end of a burst, inside the guard
DOWNLINK_HEADER_BITS = 157  # the sum of the header's fields, which docs/air-interface.md lists
UPLINK_HEADER_BITS = 60

# With no split, the phase between two on-frequency terminals stands still, and a shared tone can cancel for a
# whole frame. This turns it once in 100 symbols, and leaks only −46 dB into the next tone.
CARRIER_SPLIT_TONES: dict[Sender, float] = {"relay": 0.0, "a": 0.005, "b": -0.005}


@dataclass(frozen=True)
class SlotLayout:
    """The slot of waveform 1. Every length and position is in symbols, counted from the start of the slot.

    Attributes:
        payload_symbols: The length of one coded frame.
        message_bits: The k of its code, which sets how much redundancy the headers need.
    """

    payload_symbols: int
    message_bits: int
    overlapped: bool = True  # the terminals send their payloads at once, as in DNC
    broadcasts: int = 1  # the relay's payloads: one XOR, or in routing one for each terminal's frame
    header_bits: tuple[int, int] = (DOWNLINK_HEADER_BITS, UPLINK_HEADER_BITS)  # the relay's, and a terminal's

    turnaround_symbols: ClassVar[int] = GUARD_SYMBOLS  # the guard after the broadcast
    guard_symbols: ClassVar[int] = GUARD_SYMBOLS  # each of the others

    @cached_property
    def spread(self) -> int:
        """Symbols for each header bit: three times what a payload bit gets, so headers decode at a lower SNR."""
        return max(2, math.ceil(3 * self.payload_symbols / self.message_bits))

    @cached_property
    def preamble_symbols(self) -> int:
        """The length of a preamble, which grows with `spread` as the working SNR falls."""
        return SHUFFLE_SYMBOLS * self.spread

    def sync_header_symbols(self, sender: Sender) -> int:
        """The length of a sender's preamble and header together."""
        return self.preamble_symbols + coded_symbols(self.header_bits[sender != "relay"], self.spread)

    @cached_property
    def _starts(self) -> dict[Sender, tuple[int, int]]:
        """Each sender's sync header and payload."""
        broadcast = self.sync_header_symbols("relay")
        a = broadcast + self.broadcasts * self.payload_symbols + self.turnaround_symbols
        b = a + self.sync_header_symbols("a") + self.guard_symbols
        uplink = b + self.sync_header_symbols("b") + self.guard_symbols
        second = uplink if self.overlapped else uplink + self.payload_symbols + self.guard_symbols
        return {"relay": (0, broadcast), "a": (a, uplink), "b": (b, second)}

    def sync_header_start(self, sender: Sender) -> int:
        """The start of the sender's preamble."""
        return self._starts[sender][0]

    def payload_start(self, sender: Sender) -> int:
        """The start of the sender's first payload."""
        return self._starts[sender][1]

    def payload_end(self, sender: Sender) -> int:
        """The end of the sender's last payload."""
        return self.payload_start(sender) + self.payload_symbols * (self.broadcasts if sender == "relay" else 1)

    def broadcast_delay(self, terminal: Sender) -> int:
        """How long after the start of the relay's first payload the one with that terminal's frame starts."""
        return self.payload_symbols * (self.broadcasts - 1) if terminal == "b" else 0

    @cached_property
    def slot_symbols(self) -> int:
        """The length of the whole slot, with its last guard."""
        return self.payload_end("b") + self.guard_symbols

    @cached_property
    def overhead(self) -> float:
        """The share of the slot that preambles, headers and guards take."""
        return 1 - (self.broadcasts + (1 if self.overlapped else 2)) * self.payload_symbols / self.slot_symbols


@dataclass(frozen=True)
class CompactLayout(SlotLayout):
    """The slot of waveform 2. `message_bits` is that of the lowest code rate that the link may use."""

    turnaround_symbols: ClassVar[int] = 48  # 0.77 ms at 62.5 ksymbol/s, for the relay's latency and the path
    guard_symbols: ClassVar[int] = 8  # two ramps, and the longest echo that the loop follows

    @cached_property
    def spread(self) -> int:
        """Tones for each header bit: 2.4 times what a payload bit gets. A header is then decoded 1 dB lower."""
        return max(2, math.ceil(2.4 * self.payload_symbols / self.message_bits))

    @cached_property
    def preamble_symbols(self) -> int:
        """The search adds up magnitudes, which loses more the weaker the signal is; the power 1.5 makes that up.

        That power and the factor 1.75 are empirical, and are part of the waveform.
        """
        return SHUFFLE_SYMBOLS * max(1, round(1.75 * (self.payload_symbols / self.message_bits) ** 1.5))


def nearest_turn(value: float, period: float) -> float:
    """`value` less the nearest whole number of periods. Slots carry no number, so whole ones do not matter."""
    return value - period * round(value / period)
