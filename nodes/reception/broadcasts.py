"""A terminal's receiver for the relay's payloads, which carries on through a lost beacon."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from dsp.sync.measure import SyncMeasurement
from dsp.waveform.fsk import Grid
from nodes.protocol.headers import DownlinkHeader, FrameName
from nodes.protocol.link import Link
from nodes.reception.buffer import Window
from nodes.reception.forecast import Forecast
from nodes.reception.payloads import PayloadReceiver
from nodes.reception.results import Detection
from nodes.reception.sync_headers import SyncHeader
from nodes.settings import TERMINALS, TerminalName


class Broadcasts:
    """Each slot's beacon is announced, heard or not. While `pending`, that slot's payload is still to be received."""

    def __init__(self, receiver: PayloadReceiver, link: Link) -> None:
        self._layout = link.layout
        self.pending = False
        self._receiver = receiver
        self._beacon: SyncHeader | None = None
        self._measurement: SyncMeasurement | None = None  # of the last beacon that was heard
        self._forecasts = {terminal: Forecast(link.repeats) for terminal in TERMINALS}

    def announce(self, beacon: SyncHeader | None) -> None:
        """Starts a slot with its beacon, or with None if that was lost."""
        self._beacon = beacon
        for forecast in self._forecasts.values():
            forecast.step()
        if beacon and isinstance(header := beacon.header, DownlinkHeader):
            self._measurement = beacon.measurement
            for terminal, forecast in self._forecasts.items():
                if terminal in header.frames:
                    forecast.note(header.frames[terminal])
                elif terminal in header.reports:
                    forecast.note_report(header.reports[terminal].number)
        self.pending = beacon is not None or any(forecast.numbers for forecast in self._forecasts.values())

    def receive(
        self, window: Window, slot: Grid, wanted: TerminalName, sent: Mapping[FrameName, NDArray[np.uint8]]
    ) -> tuple[SyncHeader | None, Detection | None]:
        """The slot's beacon, and its payload unless that surely has no frame of the wanted terminal's.

        `sent` holds this terminal's own recent messages.
        """
        self.pending, beacon = False, self._beacon
        slot = slot.shifted(self._layout.broadcast_delay(wanted))
        mixed = TERMINALS if self._layout.broadcasts == 1 else (wanted,)  # whose frames that payload may hold
        if beacon and isinstance(header := beacon.header, DownlinkHeader):
            if wanted not in header.frames:
                return beacon, None
            frames = {terminal: header.frames[terminal] for terminal in mixed if terminal in header.frames}
            own = {t: sent[frame] for t, frame in frames.items() if t != wanted and frame in sent}
            return beacon, self._receiver.decode(window, slot, {"relay": beacon.measurement}, frames, own=own)
        if self._measurement is None or not self._forecasts[wanted].numbers:
            return None, None
        detection = self._receiver.decode(
            window, slot, {"relay": self._measurement}, {}, {t: self._forecasts[t] for t in mixed}
        )
        for terminal, frame in detection.frames.items():
            self._forecasts[terminal].note(frame)
        return None, detection if detection.frames else None
