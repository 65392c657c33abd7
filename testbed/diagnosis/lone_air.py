"""The simulated air for one emulated radio, and the clock to hold that radio to."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager

from nodes.air.client import AirRadio
from nodes.air.server import serve
from nodes.protocol.link import Link
from nodes.settings import NODE_NAMES, UNSHARED, NodeName, Settings
from testbed.config.schema import with_values

_LEAD_BLOCKS = 3
_POLL_S = 0.05


def alone(settings: Settings, name: NodeName) -> Settings:
    """With the other two nodes as flawless listeners, and the air paced."""
    others = [other for other in NODE_NAMES if other != name]
    values: dict[str, object] = {f"{other}.radio": "air" for other in others}
    values |= {f"air.{other}": {} for other in others}
    values |= {f"{sharer}.{key}": value for sharer in settings.sharers for key, value in UNSHARED.items()}
    return with_values(settings, values | {"air.pace": True})


@contextmanager
def lone_air(link: Link, name: NodeName) -> Iterator[Callable[[], float]]:
    """Runs the air of `alone` settings, and yields its clock, in seconds.

    A real radio's crystal runs however busy the host is, and the air does not. So it is the air's time, and not the
    wall's, that an emulated radio has to keep. The air starts only with three nodes, and the other two tell the time.
    """
    stop, rate_hz, size = threading.Event(), link.settings.link.sample_rate_hz, link.block_samples
    heard = (0.0, time.monotonic())  # the air's time, and the wall's when it was heard

    def listen() -> None:
        nonlocal heard
        with ExitStack() as held:
            others = (other for other in NODE_NAMES if other != name)
            radios = [held.enter_context(closing(AirRadio(link.settings, n, _LEAD_BLOCKS * size))) for n in others]
            while not stop.is_set():
                if block := radios[0].receive(_POLL_S):
                    heard = (block.count + len(block.samples)) / rate_hz, time.monotonic()
                while radios[1].receive(0):
                    pass

    def clock() -> float:
        for job in jobs:
            if job.done():
                job.result()
        air_s, wall_s = heard
        return air_s + min(time.monotonic() - wall_s, size / rate_hz)

    with ThreadPoolExecutor(2) as threads:
        jobs = [threads.submit(serve, link.settings, link.esn0_db, size, lambda _: None, stop), threads.submit(listen)]
        try:
            yield clock
        finally:
            stop.set()
