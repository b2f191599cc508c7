"""The ctypes mirrors of the structs in loop.c, and the loading of its compiled library."""

import ctypes
import enum
import functools
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from cosim.fmi import native
from cosim.fmi.crash_guard import function_address
from cosim.fmi.scaling import ScaledCall
from cosim.plant.unexposed import PartialRead
from fmu_build.library import local_library
from fmu_build.packaging.package import Source

Request = enum.IntEnum(
    "Request",
    "PAUSED NEEDS_MARKS NEEDS_DRAWS NEEDS_ROOM NEEDS_MEASURE NEEDS_TICK NEEDS_INPUTS NEEDS_EVENT "
    "NEEDS_CHECK NEEDS_OUTPUTS READ_FAILED MEASURE_FAILED OBSERVE_FAILED WRITE_FAILED STEP_FAILED",
)

_POINTER, _COUNT, _REAL = ctypes.c_void_p, ctypes.c_int64, ctypes.c_double


def _members(*groups: tuple[Any, str]) -> list[tuple[str, Any]]:
    return [(name, kind) for kind, names in groups for name in names.split()]


class Entry(ctypes.Structure):
    _fields_ = _members((_POINTER, "function component"), (_COUNT, "is_fmi3"))


class Transfer(ctypes.Structure):
    _fields_ = _members(
        (Entry, "entry"),
        (_POINTER, "references"),
        (_COUNT, "n_theirs n"),
        (_POINTER, "theirs values gains offsets places"),
    )


class Ring(ctypes.Structure):
    _fields_ = _members((_POINTER, "rows"), (_COUNT, "length width oldest"))


class Channel(ctypes.Structure):
    _fields_ = _members(
        (Ring, "line"),
        (_COUNT, "has_lead"),
        (_POINTER, "seen noisy deviations"),
        (_COUNT, "n_noisy"),
        (_POINTER, "normals is_lost"),
        (_COUNT, "n_draws"),
    )


class Controller(ctypes.Structure):
    _fields_ = _members(
        (_POINTER, "sample v gain work inputs outputs memory sent"),
        (Ring, "links"),
        (_COUNT, "takeover"),
    )


class Samples(ctypes.Structure):
    _fields_ = _members((_POINTER, "rows"), (_COUNT, "count capacity"))


class Master(ctypes.Structure):
    _fields_ = _members(
        (_REAL, "h"),
        (_COUNT, "is_step_fixed"),
        (Entry, "step"),
        (_POINTER, "report"),
        (Transfer, "read measure observe write"),
        (Channel, "channel"),
        (Controller, "controller"),
        (_POINTER, "centre inverse extras"),
        (_COUNT, "n_extras"),
        (_POINTER, "rows"),
        (Samples, "samples"),
        (_POINTER, "mark end"),
        (_REAL, "due"),
        (_POINTER, "shift"),
        (_COUNT, "has_setpoints has_inputs k"),
        (_REAL, "into"),
        (_COUNT, "is_sampled stage steps_taken n_rows"),
        (_REAL, "checked"),
    )


def address(array: NDArray[Any]) -> int:
    """Return the address of an array's data. The caller keeps the array alive while C uses it."""
    assert array.flags.c_contiguous
    return array.ctypes.data


def entry(call: native.Entry) -> Entry:
    return Entry(function_address(call.function), call.component, call.is_fmi3)


def native_part(call: object) -> native.Transfer | None:
    """Return the FMI call inside a reader or a writer, or None if it needs Python."""
    while isinstance(call, PartialRead | ScaledCall):
        call = call.call
    return call if isinstance(call, native.Transfer) else None


def transfer(call: object, values: NDArray[Any]) -> Transfer:
    """Describe a read or write of `values` to C. If it needs Python, C will request it."""
    described = Transfer(n=len(values), values=address(values))
    if inner := native_part(call):
        described.entry, described.theirs = entry(inner.entry), address(inner.values)
        described.references = ctypes.addressof(inner.references)
        described.n_theirs = len(inner.references)
    if isinstance(call, PartialRead):
        described.places, call = address(call.places), call.call
    if isinstance(call, ScaledCall):
        described.gains, described.offsets = address(call.gains), address(call.offsets)
    return described


def ring(rows: NDArray[Any]) -> Ring:
    return Ring(address(rows), *rows.shape)


@functools.cache
def master_run() -> Any:
    """Compile the loop, or take it from the cache, and return its function."""
    text = Path(__file__).with_name("loop.c").read_text(encoding="utf-8")
    source = Source(text, "-O2", ("-D_POSIX_C_SOURCE=200809L",))
    library = local_library("master", [repr(source)], lambda: {"loop.c": source})
    assert _COUNT.in_dll(library, "master_size").value == ctypes.sizeof(Master)
    return library["master_run"]
