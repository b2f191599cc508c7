"""Turning the crash of an FMU's native code into an exception."""

import contextlib
import ctypes
import faulthandler
import functools
import os
import signal
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from cosim.errors import FmuCrash
from fmu_build import BuildError
from fmu_build.library import local_library
from fmu_build.packaging.package import Source


class _Target(ctypes.Structure):
    _fields_ = (("function", ctypes.c_void_p), ("signal", ctypes.POINTER(ctypes.c_int)))


def function_address(function: Any) -> int:
    """Return the address of a ctypes function, without the reference cycle of `ctypes.cast`."""
    return ctypes.c_void_p.from_buffer(function).value or 0


class CrashGuard:
    """Guards the calls into one FMU instance. After a crash, it refuses them all.

    `time` is for the message: whoever steps the instance keeps it up to date.
    """

    def __init__(self, label: str) -> None:
        self.time: float | None = None
        self._label = label
        self._signal = ctypes.c_int(0)
        self._cause = ""
        self._library = _installed_library()

    def crash(self) -> FmuCrash:
        """Return the error for the crash that has happened."""
        when = "as it started" if self.time is None else f"at t = {self.time:.9g} s"
        return FmuCrash(
            f"the FMU ({self._label}) crashed {when}: {self._cause}. The fault is in its own "
            "code. It shares Python's memory, so restart Python before further work."
        )

    def wrap(self, function: Any) -> Callable[..., Any]:
        """Return a version of a ctypes function that raises `FmuCrash` where it would crash."""
        if self._library is None:
            return self._wrap_in_python(function)
        forward, number = self._library["guard_call"], self._signal
        forward.restype = function.restype
        if function.argtypes is not None:
            forward.argtypes = ctypes.c_void_p, *function.argtypes
        target = ctypes.byref(_Target(function_address(function), ctypes.pointer(number)))

        def guarded(*arguments: Any) -> Any:
            result = forward(target, *arguments)
            if number.value:
                self._cause = f"signal {number.value} ({signal.strsignal(number.value)})"
                raise self.crash()
            return result

        guarded.restype = function.restype  # type: ignore[attr-defined]
        return guarded

    def _wrap_in_python(self, function: Any) -> Callable[..., Any]:
        """Guard a function without the C library. On Windows, a crash raises `OSError`."""

        def guarded(*arguments: Any) -> Any:
            if not self._cause:
                try:
                    return function(*arguments)
                except OSError as error:
                    self._cause = str(error)
            raise self.crash()

        guarded.restype = function.restype  # type: ignore[attr-defined]
        return guarded


@contextlib.contextmanager
def announcing_crashes() -> Iterator[None]:
    """Have a crash inside the block say that an FMU is the likely cause, before Python ends."""
    library = _installed_library()
    count = ctypes.c_int.in_dll(library, "unguarded_instances") if library else ctypes.c_int()
    count.value += 1
    try:
        yield
    finally:
        count.value -= 1


def _installed_library() -> ctypes.CDLL | None:
    if library := _library():
        library.guard_install(ctypes.pythonapi.PyGILState_Check)
    return library


@functools.cache
def _library() -> ctypes.CDLL | None:
    if os.name != "posix":
        return None
    text = Path(__file__).with_suffix(".c").read_text(encoding="utf-8")
    source = Source(text, "-O1", ("-D_XOPEN_SOURCE=700",))
    try:
        return local_library("guard", [repr(source)], lambda: {"crash_guard.c": source})
    except BuildError:  # With no C compiler, Python can at least say where it ended.
        if sys.__stderr__ and not faulthandler.is_enabled():
            faulthandler.enable(sys.__stderr__)
        return None
