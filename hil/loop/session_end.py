"""A hidden window, through which Windows gives warning of log-off and shutdown.

A process that has loaded user32.dll, as ours has, is never sent those two as console events.
"""

import ctypes
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from ctypes import wintypes

assert sys.platform == "win32"

TITLE = "vent-hil session end"
WM_DESTROY, WM_CLOSE, WM_QUERYENDSESSION = 0x02, 0x10, 0x11
_WINDOW_PROCEDURE = -4
_MESSAGE = (wintypes.HWND, wintypes.UINT, wintypes.WPARAM, wintypes.LPARAM)
_Procedure = ctypes.WINFUNCTYPE(wintypes.LPARAM, *_MESSAGE)

# A copy of our own, so that these signatures change nobody else's.
_user32 = ctypes.WinDLL("user32", use_last_error=True)
_user32.CreateWindowExW.restype = wintypes.HWND
_user32.CreateWindowExW.argtypes = (
    wintypes.DWORD, wintypes.LPCWSTR, wintypes.LPCWSTR, wintypes.DWORD,
    *[ctypes.c_int] * 4, *[wintypes.LPVOID] * 4,
)  # fmt: skip
_user32.SetWindowLongPtrW.argtypes = (wintypes.HWND, ctypes.c_int, _Procedure)
_user32.DefWindowProcW.restype = wintypes.LPARAM
_user32.DefWindowProcW.argtypes = _user32.PostMessageW.argtypes = _MESSAGE


@contextmanager
def session_end_window(before_the_end: Callable[[], object]) -> Iterator[None]:
    """Call a function when the session is about to end. Windows waits for it to return.

    It is called when Windows first asks, so the rig stops even if the shutdown is then cancelled.
    """
    opened, windows = threading.Event(), list[int]()

    def procedure(window: int, message: int, first: int, second: int) -> int:
        if message == WM_QUERYENDSESSION:
            before_the_end()
        elif message == WM_DESTROY:
            _user32.PostQuitMessage(0)
        return int(_user32.DefWindowProcW(window, message, first, second))

    def serve() -> None:
        callback, message = _Procedure(procedure), wintypes.MSG()
        # It must be a top-level window, as one for messages alone gets no broadcasts.
        if window := _user32.CreateWindowExW(0, "STATIC", TITLE, *[0] * 5, *[None] * 4):
            _user32.SetWindowLongPtrW(window, _WINDOW_PROCEDURE, callback)
            windows.append(window)
        opened.set()
        while window and _user32.GetMessageW(ctypes.byref(message), None, 0, 0) > 0:
            _user32.DispatchMessageW(ctypes.byref(message))

    thread = threading.Thread(target=serve, name="session-end", daemon=True)
    thread.start()
    opened.wait(5.0)
    try:
        yield
    finally:
        for window in windows:
            _user32.PostMessageW(window, WM_CLOSE, 0, 0)
        thread.join(5.0)
