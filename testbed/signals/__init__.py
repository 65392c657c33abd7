"""Turns signals into a request to stop, so that a process ends between blocks and can sum up."""

import _thread
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any


def _named(*names: str) -> tuple[signal.Signals, ...]:
    return tuple(getattr(signal, name) for name in names if hasattr(signal, name))


KEY_SIGNALS = _named("SIGINT", "SIGBREAK")  # Ctrl-C, and Windows' Ctrl-Break
END_SIGNALS = _named("SIGTERM", "SIGHUP")  # a closed terminal sends SIGHUP, which must silence a transmitter too
STOP_SIGNALS = KEY_SIGNALS + END_SIGNALS

_stops: list[threading.Event] = []


@contextmanager
def stop_on(*signals: signal.Signals) -> Iterator[threading.Event]:
    """Yields an event that those signals set. With any signal to catch, it works only in the main thread.

    On Windows, a closed console, a log-off and a shutdown set it too.
    """
    stop = threading.Event()

    def handle(*_: object) -> None:
        # The interrupted code may hold the event's lock, so setting it from this thread could deadlock.
        setter = threading.Thread(target=stop.set, daemon=True)
        setter.start()
        setter.join(0.1)

    if signals and sys.platform == "win32":
        from testbed.signals.windows import call_before_the_end

        call_before_the_end(request_stop)
    previous = _install(signals, handle)
    _stops.extend([stop] * bool(signals))
    try:
        yield stop
    finally:
        _stops[:] = [other for other in _stops if other is not stop]
        # A second Ctrl-C must not cut the summary short.
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_IGN if stop.is_set() else handler)


def request_stop() -> None:
    """Does what a stop signal would to each `stop_on` that is open. Any thread may call it."""
    for stop in list(_stops):
        stop.set()


@contextmanager
def interrupting() -> Iterator[None]:
    """Outside `stop_on`, every stop signal raises KeyboardInterrupt, even one that comes as numba loads a kernel."""
    came, usual_hook = False, sys.unraisablehook

    def handle(*_: object) -> None:
        nonlocal came
        came = True
        raise KeyboardInterrupt

    def hook(unraisable: Any) -> None:
        if unraisable.exc_type is not KeyboardInterrupt:
            return usual_hook(unraisable)
        again = threading.Timer(0.02, _thread.interrupt_main, [signal.SIGTERM])  # a C callback has swallowed it
        again.daemon = True
        again.start()

    # A shell starts a background job with Ctrl-C ignored.
    previous = _install([number for number in STOP_SIGNALS if signal.getsignal(number) != signal.SIG_IGN], handle)
    sys.unraisablehook = hook
    try:
        yield
    except Exception as error:
        if came and not hasattr(error, "exit_status"):  # a library that was cut short has failed in a way of its own
            raise KeyboardInterrupt from error
        raise
    finally:
        sys.unraisablehook = usual_hook
        for number, handler in previous.items():
            if signal.getsignal(number) is handle:
                signal.signal(number, handler)


def _install(signals: Iterable[signal.Signals], handle: Callable[..., None]) -> dict[signal.Signals, Any]:
    # Under nohup, a hang-up stays ignored.
    wanted = [number for number in signals if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN]
    return {number: signal.signal(number, handle) for number in wanted}
