"""Where everything lies in a slot, in symbols of the relay's clock.

relay:  preamble header payload |
A:                              | preamble header |                 | payload |
B:                                                | preamble header | payload |

Each bar is a guard. In LNC, B's payload follows A's after one more.
"""

import math
from dataclasses import dataclass
from typing import Literal

from dsp.header_code import coded_symbols
from dsp.sequences import SHUFFLE_SYMBOLS

Sender = Literal["relay", "a", "b"]

GUARD_SYMBOLS = 128
DOWNLINK_HEADER_BITS = 157
UPLINK_HEADER_BITS = 60

# With no split, the phase between two on-frequency terminals stands still, and a shared tone can cancel for a
# whole frame. This turns it once in 100 symbols, and leaks only −46 dB into the next tone.
CARRIER_SPLIT_TONES: dict[Sender, float] = {"relay": 0.0, "a": 0.005, "b": -0.005}


@dataclass(frozen=True)
class SlotLayout:
    payload_symbols: int
    message_bits: int
    overlapped: bool = True  # DNC; false is LNC

    @property
    def spread(self) -> int:
        """Tones for each header bit: three times what a payload bit gets, so headers outlive payloads."""
        return max(2, math.ceil(3 * self.payload_symbols / self.message_bits))

    @property
    def preamble_symbols(self) -> int:
        return SHUFFLE_SYMBOLS * self.spread

    def opening_symbols(self, sender: Sender) -> int:
        """The length of a sender's preamble and header together."""
        bits = DOWNLINK_HEADER_BITS if sender == "relay" else UPLINK_HEADER_BITS
        return self.preamble_symbols + coded_symbols(bits, self.spread)

    def opening_start(self, sender: Sender) -> int:
        if sender == "relay":
            return 0
        if sender == "a":
            return self.payload_end("relay") + GUARD_SYMBOLS
        return self.opening_start("a") + self.opening_symbols("a") + GUARD_SYMBOLS

    def payload_start(self, sender: Sender) -> int:
        if sender == "relay":
            return self.opening_symbols("relay")
        if sender == "b" and not self.overlapped:
            return self.payload_end("a") + GUARD_SYMBOLS
        return self.opening_start("b") + self.opening_symbols("b") + GUARD_SYMBOLS

    def payload_end(self, sender: Sender) -> int:
        return self.payload_start(sender) + self.payload_symbols

    @property
    def slot_symbols(self) -> int:
        return self.payload_end("b") + GUARD_SYMBOLS

    @property
    def overhead(self) -> float:
        """The share of the slot that preambles, headers and guards take."""
        return 1 - (2 if self.overlapped else 3) * self.payload_symbols / self.slot_symbols
