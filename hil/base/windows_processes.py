"""The Windows calls that tie one process's life to another's."""

import ctypes
import subprocess
import sys
from collections.abc import Sequence
from ctypes import wintypes
from pathlib import Path

assert sys.platform == "win32"

_SYNCHRONIZE, _ALL_ACCESS, _INFINITE = 0x100000, 0x1FFFFF, 0xFFFFFFFF
_CREATE_SUSPENDED = 0x4
_EXTENDED_LIMITS, _KILL_ON_JOB_CLOSE = 9, 0x2000

_kernel = ctypes.WinDLL("kernel32", use_last_error=True)
_kernel.OpenProcess.restype = _kernel.CreateJobObjectW.restype = wintypes.HANDLE


class _Limits(ctypes.Structure):
    """JOBOBJECT_EXTENDED_LIMIT_INFORMATION on 64-bit Windows, of which only the flags are set."""

    _fields_ = (
        ("time_limits", ctypes.c_int64 * 2),
        ("flags", wintypes.DWORD),
        ("other_limits", ctypes.c_uint64 * 15),
    )


def _checked(result: int | None) -> int:
    if not result:
        raise ctypes.WinError(ctypes.get_last_error())
    return result


def wait_for_exit(pid: int) -> None:
    """Return when that process has ended."""
    if handle := _kernel.OpenProcess(_SYNCHRONIZE, False, pid):
        _kernel.WaitForSingleObject(wintypes.HANDLE(handle), wintypes.DWORD(_INFINITE))


class Job:
    """Windows kills a job's processes and their descendants when it is closed, or we end."""

    def __init__(self) -> None:
        self._handle = wintypes.HANDLE(_checked(_kernel.CreateJobObjectW(None, None)))
        limits = _Limits(flags=_KILL_ON_JOB_CLOSE)
        given = (_EXTENDED_LIMITS, ctypes.byref(limits), ctypes.sizeof(limits))
        _checked(_kernel.SetInformationJobObject(self._handle, *given))

    def start(
        self, command: Sequence[str], folder: Path | None, output: int
    ) -> subprocess.Popen[bytes]:
        """It is held until it is in the job, so that it cannot start a child outside."""
        flags = subprocess.CREATE_NEW_PROCESS_GROUP | _CREATE_SUSPENDED
        process = subprocess.Popen(
            command, cwd=folder, stdin=subprocess.DEVNULL, stdout=output, creationflags=flags
        )
        handle = wintypes.HANDLE(_kernel.OpenProcess(_ALL_ACCESS, False, process.pid))
        try:
            _checked(_kernel.AssignProcessToJobObject(self._handle, handle))
            ctypes.WinDLL("ntdll").NtResumeProcess(handle)
        except BaseException:
            process.kill()
            raise
        finally:
            _kernel.CloseHandle(handle)
        return process

    def close(self) -> None:
        if self._handle:
            _kernel.CloseHandle(self._handle)
            self._handle = wintypes.HANDLE()
