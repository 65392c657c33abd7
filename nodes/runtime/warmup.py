"""Loads every numba kernel that a run needs, so that no node stops to compile in mid-stream."""

import getpass
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock
from numba.core import event

from dsp.frontend.cancellation import cancel
from dsp.waveform.fsk import Grid
from dsp.waveform.slot import CARRIER_SPLIT_TONES
from nodes.air.medium import Medium
from nodes.protocol.bursts import uplink_bursts
from nodes.protocol.frames import pack_frame
from nodes.protocol.headers import FrameName, Kind, UplinkHeader
from nodes.protocol.link import Link
from nodes.reception.buffer import Window
from nodes.reception.payloads import PayloadReceiver
from nodes.reception.sync_headers import SyncHeaderReader
from nodes.settings import TERMINALS, AirSettings, Settings, is_reference


class _FirstCompilation(event.Listener):
    def __init__(self, action: Callable[[], None]) -> None:
        self._action: Callable[[], None] | None = action

    def on_start(self, _event: event.Event) -> None:
        action, self._action = self._action, None
        if action:
            action()

    def on_end(self, _event: event.Event) -> None:
        pass


@contextmanager
def compiling_alone(on_compile: Callable[[], None]) -> Iterator[None]:
    """Says so if anything inside must be compiled. Other processes wait their turn, then read the cache."""
    held = ExitStack()

    def begin() -> None:
        on_compile()
        with suppress(OSError):  # with nowhere to put the lock, each compiles for itself
            held.enter_context(FileLock(Path(tempfile.gettempdir()) / f"pnc-testbed-{_user()}.lock"))

    with held, event.install_listener("numba:compile", _FirstCompilation(begin)):
        yield


def _user() -> str:
    try:
        return getpass.getuser()
    except (ImportError, KeyError, OSError):  # a container's user may have no name
        return "unnamed"


def warm_up(settings: Settings, on_compile: Callable[[], None]) -> None:
    """Sends one noisy uplink slot through an air and decodes it in each way that a node may."""
    with compiling_alone(on_compile):
        # Few iterations load as much as many.
        receiver = settings.receiver.model_copy(update={"max_iterations": 3})
        link = Link.from_settings(settings.model_copy(update={"receiver": receiver}))
        slot = Grid(0.0, link.samples_per_symbol)
        send_slot(link, slot, settings.air)
        window = send_slot(link, slot, AirSettings())
        reader = SyncHeaderReader(link)
        heard = {t: sync_header.measurement for t, sync_header in reader.search(window, TERMINALS, 0.0, 0.0).items()}
        reader.read(window.cleaned(link.band), "relay", slot)
        cancel(window.samples[: 1 << 13], link.samples_per_symbol, link.plan.n_tones, [slice(0, 1 << 13)])
        # The first two use every kernel that the other choices do. A user's likelihood may know one CSI only.
        own = is_reference(receiver.kind)
        changes = [{"csi": csi, "kind": "exact" if own else receiver.kind} for csi in ("none", "partial")]
        for change in changes + [{}] * own:
            chosen = {"receiver": receiver.model_copy(update=change)}
            payloads = PayloadReceiver(Link.from_settings(settings.model_copy(update=chosen)))
            for senders in (heard, dict([next(iter(heard.items()))])):
                payloads.decode(window, slot, senders, {})
        payloads.prepare(modes=1)


def send_slot(link: Link, slot: Grid, air: AirSettings, esn0_db: float = 8.0, mode: int = 0) -> Window:
    """What the relay hears of one slot in which both terminals send a frame."""
    medium = Medium(link.settings.model_copy(update={"air": air}), esn0_db, link.slot_samples)
    medium.attach("relay")
    for terminal in TERMINALS:
        medium.attach(terminal)
        header = UplinkHeader(link.fingerprint, FrameName(Kind.DATA, 0, mode))
        message = pack_frame(b"", terminal, 0, link.modes[mode].code.k)
        for burst in uplink_bursts(link, terminal, header, message, slot.shifted(tones=CARRIER_SPLIT_TONES[terminal])):
            medium.transmit(terminal, burst)
    return Window(0, medium.advance()["relay"].samples)
