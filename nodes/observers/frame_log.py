"""A JSON line for every frame that a node decodes or fails to."""

import json
from collections.abc import Sequence
from io import FileIO
from pathlib import Path

from dsp.waveform.slot import SlotLayout
from nodes.observers.observer import Observer
from nodes.reception.slot_report import SlotReport
from nodes.settings import NodeName

LOG_VERSION = 1


class FrameLog(Observer):
    """Each line is one appending write, so that several nodes can share a file."""

    def __init__(self, path: Path, name: NodeName, layout: SlotLayout, codes: Sequence[str] = ()) -> None:
        self._file, self._name, self._layout = FileIO(path, "a"), name, layout
        self._codes = codes
        self._events: list[str] = []

    def take_slot_report(self, slot_report: SlotReport) -> None:
        if self._file.closed or not (record := slot_report.record(self._layout, self._codes)):
            return
        try:
            self._file.write(json.dumps({"version": LOG_VERSION, "node": self._name, **record}).encode() + b"\n")
        except OSError as error:
            self._events.append(f"the frame log stopped ({error.strerror})")
            self.close()

    def take_events(self) -> list[str]:
        events, self._events = self._events, []
        return events

    def close(self) -> None:
        self._file.close()
