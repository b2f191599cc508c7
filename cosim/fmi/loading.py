"""Choosing an importer, and instantiating an FMU with it."""

import contextlib
import ctypes
import functools
import logging
import os
import sys
from collections.abc import Callable, Iterator

from cosim.fmi.archive import Archive
from cosim.fmi.fmpy_instance import FmpyInstance
from cosim.fmi.interface import ContinuousModel, Instance
from cosim.fmi.model_exchange import ModelExchange
from cosim.fmi.native_exchange import NativeExchange
from cosim.fmi.pyfmi_instance import PyfmiInstance
from fmu_build import BuildError
from pycontrol import InputError
from pycontrol.rules import show, suggest

IMPORTERS: dict[str, Callable[[Archive], ContinuousModel]] = {
    "fmpy": FmpyInstance,
    "fmpy-cvode": FmpyInstance,
    "pyfmi": PyfmiInstance,
}


def instantiate(archive: Archive, importer: str = "fmpy") -> Instance:
    """Make an instance that steps by itself, whichever interface the archive was opened for."""
    if importer not in IMPORTERS:
        raise InputError(f"unknown importer {show(importer)}.{suggest(importer, IMPORTERS)}")
    description = archive.description
    is_chatty = archive.is_openmodelicas and os.name == "posix"
    with _without_native_output() if is_chatty else contextlib.nullcontext():
        instance = IMPORTERS[importer](archive)
    if archive.interface == "cs":
        return instance
    if importer != "fmpy-cvode":
        try:
            return NativeExchange(instance, description, archive.label)
        except BuildError as error:
            _note_once(str(error))
    sizes = description.numberOfContinuousStates, description.numberOfEventIndicators
    return ModelExchange(instance, *sizes)


@functools.cache
def _note_once(reason: str) -> None:
    logging.getLogger(__name__).warning(
        "model exchange runs under CVODE, which is far slower than our own solver. "
        "That could not be compiled: %s",
        reason,
    )


@contextlib.contextmanager
def _without_native_output() -> Iterator[None]:
    """Silence standard output, where OpenModelica's FMUs print their solver's settings."""
    flush = ctypes.CDLL(None).fflush
    sys.stdout.flush()
    flush(None)
    kept = os.dup(1)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        flush(None)
        os.dup2(kept, 1)
        os.close(kept)
