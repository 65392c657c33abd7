import random
from collections import deque
from collections.abc import Callable
from pathlib import Path

import pytest

from nodes.transport import Endpoint
from nodes.transport.quota import Quota


class Pipe:
    """Two endpoints, 0 and 1, joined through a relay whose hops lose payloads at random.

    The broadcast is one transmission, so a failed uplink loses both directions in the same slot.
    """

    def __init__(
        self,
        root: Path,
        files: tuple[dict[str, bytes], dict[str, bytes]],
        *,
        hop_loss: float = 0.0,
        delay_slots: int = 4,
        capacity_bytes: int = 1211,
        seed: int = 1,
        quota: Quota | None = None,  # of side 1
    ) -> None:
        self.random = random.Random(seed)
        self.hop_loss = hop_loss
        self.capacity_bytes = capacity_bytes
        self.sources = [[root / f"source{side}" / name for name in files[side]] for side in (0, 1)]
        for side in (0, 1):
            for path, contents in zip(self.sources[side], files[side].values(), strict=True):
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(contents)
        self.outputs: list[Path | None] = [root / "out0", root / "out1"]
        self.quota = quota
        self.ends = [self._start(0), self._start(1)]
        self.in_flight: deque[list[bytes | None]] = deque([None, None] for _ in range(delay_slots))
        self.slots = 0
        self.sent: list[list[bytes]] = [[], []]
        self.lost = [0, 0]

    def restart(self, side: int) -> None:
        self.ends[side].close()
        self.ends[side] = self._start(side)

    def step(self, slots: int = 1) -> None:
        for _ in range(slots):
            self.slots += 1
            payloads = [end.next_payload() for end in self.ends]
            uplink_failed = self.random.random() < self.hop_loss
            for side, payload in enumerate(payloads):
                if payload is not None:
                    assert len(payload) <= self.capacity_bytes
                    self.sent[side].append(payload)
                    if uplink_failed or self.random.random() < self.hop_loss:
                        self.lost[side] += 1
                        payloads[side] = None
            self.in_flight.append(payloads)
            for side, payload in enumerate(self.in_flight.popleft()):
                if payload is not None:
                    self.ends[1 - side].deliver(payload.ljust(self.capacity_bytes, b"\0"))

    def run_until(self, condition: Callable[[], bool], limit_slots: int = 20_000) -> None:
        while not condition():
            assert self.slots < limit_slots, "the transfer hangs"
            self.step()

    @property
    def idle(self) -> bool:
        return all(end.idle for end in self.ends)

    def finish(self) -> None:
        self.run_until(lambda: self.idle)

    def stored(self, side: int) -> dict[str, bytes]:
        """Every file in that side's output folder, partial ones included."""
        folder = self.outputs[side]
        return {path.name: path.read_bytes() for path in folder.glob("*") if path.is_file()} if folder else {}

    def _start(self, side: int) -> Endpoint:
        incarnation = self.random.getrandbits(32)
        quota = self.quota if side else None
        return Endpoint(self.capacity_bytes, self.sources[side], self.outputs[side], incarnation, quota=quota)


@pytest.fixture
def connect(tmp_path: Path) -> Callable[..., Pipe]:
    """Each call makes a pipe between two endpoints that send the given files."""
    return lambda first, second=None, **link: Pipe(tmp_path, (first, second or {}), **link)


@pytest.fixture
def noise() -> Callable[[int], bytes]:
    return random.Random(7).randbytes
