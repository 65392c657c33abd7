"""Runs the four processes through drift, fading and random kills, and checks every byte and their memory (Linux only).

    python tools/measurements/soak.py --slots 20000 --kills 50 [--adapt]

The kills fall in the first 60% of the run, which leaves a long stretch in which memory must stay flat.
"""

import argparse
import hashlib
import itertools
import json
import random
import re
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nodes.settings import TERMINALS
from nodes.telemetry.reports import Report, Subscriber
from nodes.telemetry.status import NodeStatus, Packets
from testbed.config.addresses import ADDRESS_KEYS, TELEMETRY_KEYS

PARTS = ("air", "relay", *TERMINALS)
_VICTIMS = (*((part,) for part in PARTS), TERMINALS)  # the last kills both ends at once
_OTHER = {"a": "b", "b": "a"}
# A short code and few samples a symbol, so that many slots pass.
SETTINGS = (
    "link.code=paper-lnc-2/3 link.samples_per_symbol=8 link.sample_rate_hz=2e6 air.channel=doppler air.ebn0_db=24 "
    "air.a.drift_ppm=2 air.b.drift_ppm=3 air.relay.drift_ppm=1.5 air.a.speed_kmh=5 air.b.speed_kmh=20 air.pace=false"
)
# With --adapt: a walk through a town, beside a carrier and bursts of noise, with a mean Es/N0 of 12.8 dB.
ADAPTIVE_SETTINGS = (
    "link.adapt=true link.code=qc1920-3/5 link.sample_rate_hz=5e5 air.profile=tu6 air.ebn0_db=12 air.a.drift_ppm=1 "
    "air.b.drift_ppm=1 air.relay.drift_ppm=0.5 air.a.speed_kmh=0.5 air.b.speed_kmh=3 "
    'air.interferers=[{kind="carrier",level_db=5,frequency_hz=40e3},{kind="bursts",level_db=10,duty=0.02,duration_s=1e-3}]'
)
FILE_BYTES_PER_SLOT = {False: 200, True: 30}  # by --adapt; about half of what the link carries
_PACKETS_UNDER_WAY = 8
_DRAIN_SLOTS = 100  # at the end, with no new packets, so that none is merely on its way
_STUCK_S = 600


def packet(number: int) -> bytes:
    return number.to_bytes(4) + hashlib.sha256(number.to_bytes(4)).digest()


@dataclass
class Flow:
    """Numbered packets one way, and what the terminals said of their losses.

    A place is a count of packets at the sink. The window moves on by itself, so that a loss cannot stop it.
    """

    source: socket.socket
    entry: tuple[str, int]
    sink: socket.socket
    sent: int = 0
    received: list[int] = field(default_factory=list)
    damaged: int = 0
    _sent_slot: int = 0
    _receiver_start: int = 0  # the place at which its process began
    _killed: dict[int, list[str]] = field(default_factory=dict)  # by place, which ends
    _unmet: bool = False  # the sender has restarted, and the receiver has not yet said so
    _announced: set[int] = field(default_factory=set)  # places at which the receiver reported a break
    _starts: set[int] = field(default_factory=set)  # places at which a new receiver said that packets start
    _in_doubt: Counter[int] = field(default_factory=Counter)  # by place, the packets that the sender gave up

    def collect(self) -> None:
        with suppress(BlockingIOError):
            while data := self.sink.recv(100):
                self.received.append(int.from_bytes(data[:4]))
                self.damaged += data != packet(self.received[-1])

    def offer(self, slot: int) -> None:
        under_way = self.sent - (self.received[-1] + 1 if self.received else 0)
        if slot - self._sent_slot >= (4 if under_way < _PACKETS_UNDER_WAY else 50):
            self.source.sendto(packet(self.sent), self.entry)
            self.sent, self._sent_slot = self.sent + 1, slot

    def note_kill(self, end: str) -> None:
        self.collect()
        self._killed.setdefault(len(self.received), []).append(end)
        self._unmet |= end == "sender"
        if end == "receiver":
            self._receiver_start = len(self.received)
            # A dead sender's last packets may still have come from the relay, and moved the place on.
            self._killed[self._receiver_start] += ["sender"] * self._unmet

    def note_receiver(self, events: list[str]) -> None:
        for count in re.findall(r"the gap follows the (\d+) received", "\n".join(events)):
            self._announced.add(self._receiver_start + int(count))
            self._unmet = False
        if any("packets start here" in event for event in events):
            self._starts.add(self._receiver_start)
            self._unmet = False

    def note_sender(self, before: Packets, now: Packets) -> None:
        self._in_doubt[self._receiver_start] += now.unconfirmed - before.unconfirmed

    def summary(self) -> dict[str, Any]:
        """A gap is reported if the sender gave up at least as many packets there, or the receiver named its place.

        Where both ends restarted, all that is promised is that the new receiver says where its packets start.
        """
        missing = [after - before - 1 for before, after in itertools.pairwise([-1, *self.received, self.sent])]
        gaps = {place: count for place, count in enumerate(missing) if count > 0}
        counted = {place for place, count in gaps.items() if count <= self._in_doubt[place]}
        both = {place for place in self._starts if {"sender", "receiver"} <= set(self._killed.get(place, []))}
        return {
            "sent": self.sent,
            "received": len(self.received),
            "damaged": self.damaged,
            "out_of_order": sum(count < 0 for count in missing),
            "gaps_counted_by_sender": len(counted),
            "gaps_placed_by_receiver": len((gaps.keys() - counted) & self._announced),
            "gaps_where_both_restarted": len((gaps.keys() - counted - self._announced) & both),
            "gaps_unreported": [
                {"place": place, "packets": gaps[place], "killed": self._killed.get(place, [])}
                for place in sorted(gaps.keys() - counted - self._announced - both)
            ],
        }


class Soak:
    def __init__(self, folder: Path, held: ExitStack, slots: int, seed: int, adapt: bool) -> None:
        self.folder, self.random = folder, random.Random(seed)
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self.slot = 0  # by the relay's ticks, over all its lives
        self.statuses: dict[str, NodeStatus] = {}
        self.codes = Counter[str]()
        self._packets = dict.fromkeys(_OTHER, Packets())  # as each terminal's present process last gave them
        self._last_offer_slot = slots - _DRAIN_SLOTS
        held.callback(self.kill_all)
        taken: set[int] = set()

        def bound(kind: int) -> socket.socket:
            made = held.enter_context(socket.socket(socket.AF_INET, kind))
            made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, kind == socket.SOCK_STREAM)
            made.bind(("127.0.0.1", 0))
            made.setblocking(False)
            if (port := made.getsockname()[1]) in taken:  # a node locks its TCP port with the UDP one of that number
                with made:
                    return bound(kind)
            taken.add(port)
            return made

        addresses = {key: f"tcp://127.0.0.1:{bound(socket.SOCK_STREAM).getsockname()[1]}" for key in ADDRESS_KEYS}
        settings = SETTINGS.split() + ADAPTIVE_SETTINGS.split() * adapt
        common = [f"--set={text}" for text in (*settings, f"air.seed={seed}", *map("=".join, addresses.items()))]
        self.options = {part: list(common) for part in PARTS}
        ends = {name: bound(socket.SOCK_DGRAM) for name in _OTHER}
        self.flows, self.files = {}, {}
        for name, other in _OTHER.items():
            with bound(socket.SOCK_DGRAM) as free:
                entry = free.getsockname()
            self.flows[name] = Flow(ends[name], entry, ends[other])
            self.options[name] += [
                f"--udp={entry[1]}",
                f"--udp-to={ends[name].getsockname()[1]}",
                f"--output=at-{name}",
            ]
            for number in range(10):
                data = self.random.randbytes(self.random.randrange(slots * FILE_BYTES_PER_SLOT[adapt] // 5))
                (folder / f"{name}{number}").write_bytes(data)
                self.options[name].append(f"--send={name}{number}")
                self.files[folder / f"at-{other}" / f"{name}{number}"] = data
        self.subscriber = held.enter_context(closing(Subscriber(addresses[key] for key in TELEMETRY_KEYS)))

    def start(self, part: str) -> None:
        command = [sys.executable, "-m", "testbed", "node", part, *self.options[part]]
        with (self.folder / f"{part}.log").open("ab") as log:
            self.processes[part] = subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log)

    def kill(self, part: str) -> None:
        process = self.processes.pop(part)
        process.kill()
        process.wait()

    def kill_all(self) -> None:
        for part in list(self.processes):
            self.kill(part)

    def run_to(self, slot: int) -> None:
        """Only slots in which all three nodes are up count."""
        stuck_s = time.monotonic() + _STUCK_S
        while self.slot < slot:
            for part, process in self.processes.items():
                if process.poll() is not None or time.monotonic() > stuck_s:
                    raise RuntimeError(
                        f"{part} ended, or the run is stuck: {(self.folder / f'{part}.log').read_text()[-2000:]}"
                    )
            status = self._note(self.subscriber.receive(0.1))
            if status and status.node == "relay" and len(self.statuses) == 3:
                self.slot, stuck_s = self.slot + 1, time.monotonic() + _STUCK_S
                self.codes.update([status.mode.code] if status.mode else [])
                for flow in self.flows.values():
                    flow.collect()
                    if self.slot <= self._last_offer_slot:
                        flow.offer(self.slot)

    def restart(self, parts: tuple[str, ...]) -> None:
        for part in parts:
            self.kill(part)
        while report := self.subscriber.receive(0):
            self._note(report)
        self.statuses.clear()
        for part in parts:
            if part in TERMINALS:
                self._packets[part] = Packets()
                self.flows[part].note_kill("sender")
                self.flows[_OTHER[part]].note_kill("receiver")
            self.start(part)

    def _note(self, report: Report | None) -> NodeStatus | None:
        if report is None or not isinstance(status := report.status, NodeStatus) or status.stalled:
            return None
        self.statuses[status.node] = status
        if status.node != "relay" and status.packets:
            before, self._packets[status.node] = self._packets[status.node], status.packets
            self.flows[status.node].note_sender(before, status.packets)
            self.flows[_OTHER[status.node]].note_receiver(status.events)
        return status

    def resident_mb(self) -> dict[str, float]:
        pages = {part: int(Path(f"/proc/{p.pid}/statm").read_text().split()[1]) for part, p in self.processes.items()}
        return {part: round(count * 4096 / 1e6, 1) for part, count in pages.items()}

    def wrong_files(self) -> list[str]:
        """Any file under its final name that is not one of those sent, byte for byte."""
        return [str(path) for path in self.folder.glob("at-*/[!.]*") if path.read_bytes() != self.files.get(path)]


def soak(slots: int, kills: int, seed: int, adapt: bool = False) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as held:
        run = Soak(Path(folder), held, slots, seed, adapt)
        victims, wrong = [_VICTIMS[i % len(_VICTIMS)] for i in range(kills)], []
        run.random.shuffle(victims)
        for part in run.random.sample(PARTS, len(PARTS)):
            run.start(part)
        for slot, parts in zip(
            sorted(run.random.randrange(1, int(0.6 * slots)) for _ in victims), victims, strict=True
        ):
            run.run_to(slot)
            run.restart(parts)
            wrong += run.wrong_files()
        run.run_to(int(0.65 * slots))
        before_mb = run.resident_mb()
        run.run_to(slots)
        transfers = [transfer for name in TERMINALS for transfer in run.statuses[name].sending]
        return {
            "slots": run.slot,
            "kills": {"+".join(parts): victims.count(parts) for parts in _VICTIMS},
            "files": len(run.files),
            "file_bytes": sum(map(len, run.files.values())),
            "files_arrived": sum(path.exists() for path in run.files),
            "files_confirmed": sum(transfer.state == "complete" for transfer in transfers),
            "files_wrong": wrong + run.wrong_files(),
            "packets": {name: flow.summary() for name, flow in run.flows.items()},
            "slots_by_code": dict(sorted(run.codes.items())),
            "resident_mb": {"at 65%": before_mb, "at the end": run.resident_mb()},
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for option, default in (("--slots", 20_000), ("--kills", 50), ("--seed", 1)):
        parser.add_argument(option, type=int, default=default)
    parser.add_argument("--adapt", action="store_true")
    print(json.dumps(soak(**vars(parser.parse_args())), indent=1))
