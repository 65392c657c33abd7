"""Windows ends a process without a signal when its console closes, its user logs off or the computer shuts down."""

import ctypes
import sys
import threading
import time
from collections.abc import Callable
from ctypes import wintypes
from functools import cache

assert sys.platform == "win32"  # which also tells a type checker

_CONSOLE_EVENTS = (2, 5, 6)  # CTRL_CLOSE_EVENT, CTRL_LOGOFF_EVENT, CTRL_SHUTDOWN_EVENT
_WM_ENDSESSION, _GWLP_WNDPROC = 0x16, -4
_HOLD_S = 20.0  # longer than Windows waits, which is about 5 s

_MESSAGE = (wintypes.HWND, wintypes.UINT, wintypes.WPARAM, wintypes.LPARAM)


@cache
def call_before_the_end(action: Callable[[], None]) -> object:
    """Has another thread call it, and then hold Windows back until the process has ended by itself."""

    def hold() -> None:
        action()
        time.sleep(_HOLD_S)  # the process is killed as soon as this returns

    @ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.DWORD)
    def on_console_event(event: int) -> bool:
        if event in _CONSOLE_EVENTS:
            hold()
        return False  # Ctrl-C and Ctrl-Break go on to become signals

    ctypes.windll.kernel32.SetConsoleCtrlHandler(on_console_event, True)
    threading.Thread(target=_watch_session, args=(hold,), daemon=True).start()
    return on_console_event  # the cache keeps it alive


def _watch_session(hold: Callable[[], None]) -> None:
    """A process that has loaded user32, as ctypes does, is told of a log-off or a shutdown only through a window."""
    user = ctypes.WinDLL("user32")
    user.DefWindowProcW.argtypes, user.DefWindowProcW.restype = _MESSAGE, wintypes.LPARAM
    user.CreateWindowExW.restype = wintypes.HWND

    @ctypes.WINFUNCTYPE(wintypes.LPARAM, *_MESSAGE)
    def on_message(window: int, message: int, wparam: int, lparam: int) -> int:
        if message == _WM_ENDSESSION and wparam:
            hold()
        return user.DefWindowProcW(window, message, wparam, lparam)

    if hidden := user.CreateWindowExW(0, "STATIC", "pnc-testbed", 0, 0, 0, 0, 0, None, None, None, None):
        user.SetWindowLongPtrW(wintypes.HWND(hidden), _GWLP_WNDPROC, on_message)
        posted = ctypes.byref(wintypes.MSG())
        while user.GetMessageW(posted, None, 0, 0) > 0:
            user.DispatchMessageW(posted)
