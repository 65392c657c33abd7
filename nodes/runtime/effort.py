"""Times what a frame on the waterfall costs this computer."""

import time
from dataclasses import dataclass

from dsp.sync.measure import measure
from dsp.waveform.fsk import Grid
from dsp.waveform.slot import CARRIER_SPLIT_TONES
from nodes.protocol.headers import FrameName, Kind, UplinkHeader
from nodes.protocol.link import Link
from nodes.reception.buffer import Window
from nodes.reception.payloads import PayloadReceiver
from nodes.reception.sync_headers import SyncHeader
from nodes.reception.uplink import receive_uplink
from nodes.runtime.warmup import send_slot
from nodes.settings import TERMINALS, AirSettings

_LEVELS_DB = range(14, -8, -1)  # of Es/N0: from where every mode decodes to where none does
_ROUNDS = 2  # the quicker counts, so that one hiccup does not


@dataclass(frozen=True)
class DecodingTimes:
    """The relay's time for one slot's uplink, just under the waterfall.

    Attributes:
        usual_s: For a frame that the decoder soon finds hopeless.
        hardest_s: For one that takes every iteration, and every further attempt.
    """

    usual_s: float
    hardest_s: float


def time_waterfall(link: Link) -> DecodingTimes:
    """Lowers a simulated uplink until it fails, and times that frame. The kernels must be warm."""
    slot, live, thorough = Grid(0.0, link.samples_per_symbol), PayloadReceiver(link, live=True), PayloadReceiver(link)

    def decode(receiver: PayloadReceiver, window: Window) -> tuple[bool, float]:
        start_s, heard = time.perf_counter(), {}
        window = window.cleaned(link.band)
        for name in TERMINALS:  # the places are given, since a header may fail before a payload of low rate does
            place = slot.shifted(link.layout.sync_header_start(name), CARRIER_SPLIT_TONES[name])
            header = UplinkHeader(link.fingerprint, FrameName(Kind.DATA, 0, mode))
            heard[name] = SyncHeader(
                name, header, measure(window.samples, link.cycles, place, link.hopped_preamble(name))
            )
            receiver.combiner.forget_terminal(name)
        payload = receive_uplink(link, receiver, window, dict.fromkeys(TERMINALS, slot), heard)
        return bool(payload and not payload.counts.frame_errors), time.perf_counter() - start_s

    mode = len(link.modes) // 2
    for esn0_db in _LEVELS_DB:
        if not decode(live, window := send_slot(link, slot, AirSettings(), esn0_db, mode))[0]:
            break
    usual_s, hardest_s = (min(decode(receiver, window)[1] for _ in range(_ROUNDS)) for receiver in (live, thorough))
    return DecodingTimes(usual_s, max(hardest_s, usual_s))
