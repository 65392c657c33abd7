"""Turns signals into a request to stop, so that a process ends between blocks and can sum up."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# A closed terminal sends SIGHUP, which must silence a transmitter too.
STOP_SIGNALS = tuple(getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name))


@contextmanager
def stop_on(*signals: signal.Signals) -> Iterator[threading.Event]:
    """Yields an event that those signals set. With any signal to catch, it works only in the main thread."""
    stop = threading.Event()

    def handle(*_: object) -> None:
        # The interrupted code may hold the event's lock, so setting it from this thread could deadlock.
        setter = threading.Thread(target=stop.set, daemon=True)
        setter.start()
        setter.join(0.1)

    # Under nohup, a hang-up stays ignored.
    wanted = [number for number in signals if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN]
    previous = {number: signal.signal(number, handle) for number in wanted}
    try:
        yield stop
    finally:
        # A second Ctrl-C must not cut the summary short.
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_IGN if stop.is_set() else handler)
