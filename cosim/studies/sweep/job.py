"""One run of a sweep or a screening, in a form that can be sent to another process or machine."""

import contextlib
import dataclasses
import inspect
import logging
import pickle
import re
from typing import Any, Self

import cloudpickle

from cosim.casefile.case import Case
from cosim.controllers.loading import ControllerLike, controller_name, file_contents
from cosim.controllers.preparation import prepare
from cosim.errors import FmuCrash
from cosim.plant.building import PlantSource
from cosim.results.extremes import EXTREMES
from cosim.results.metrics import METRICS
from cosim.results.rest import rest_time
from cosim.studies.running import simulate
from cosim.support.isolation import Crash, call_isolated, stop_own_child
from fmu_build import BuildError
from fmu_build.cache import digest
from pycontrol import CONTROLLER_KINDS, ControllerKind, InputError

Row = dict[str, Any]

FIGURES = (*METRICS, "loop_growth", *EXTREMES)  # the numbers of a row


@dataclasses.dataclass(frozen=True)
class ShippedController:
    """A user's controller as bytes, so that each run gets a fresh copy and needs no file."""

    name: str
    pickled: bytes
    identity: str  # changes with the controller's code and data

    @classmethod
    def of(cls, given: ControllerLike) -> Self:
        controller = file_contents(given)
        pickled = _pickled(controller, "the controller")
        return cls(controller_name(given), pickled, identity(controller, "the controller"))


def _pickled(thing: object, what: str) -> bytes:
    try:
        return bytes(cloudpickle.dumps(thing))
    except Exception as error:
        raise InputError(f"{what} cannot be sent to a worker: {error}") from error


def identity(thing: object, what: str) -> str:
    """Return a digest that changes with the code and the data of a user's class or object."""
    # Remove cloudpickle's random tag of each class. It pickles importable code only by name, so
    # add the source text.
    parts = [re.sub(rb"\x8c [0-9a-f]{32}", b"", _pickled(thing, what))]
    with contextlib.suppress(OSError, TypeError):
        parts.append(inspect.getsource(thing if callable(thing) else type(thing)).encode())
    return digest(parts)


@dataclasses.dataclass(frozen=True)
class Job:
    """Everything that one run needs."""

    case: Case
    sample: int
    source: PlantSource
    controller: ShippedController | None
    kinds: tuple[ControllerKind, ...] = dataclasses.field(  # the worker may lack the user's own
        default_factory=lambda: tuple(CONTROLLER_KINDS)
    )


def run_isolated(job: Job) -> Row:
    """Run in a child process, so that a crash in an FMU or a controller costs only this row."""
    try:
        row = call_isolated(_run, job)
    except Crash as crash:
        return _empty_row("crashed", f"Crashed: {crash}")
    if row["status"] == "crashed":  # the process has survived, but its memory may be damaged
        stop_own_child()
    return row


def _run(job: Job) -> Row:
    logging.disable()  # the row carries the warnings
    known = {kind.name for kind in CONTROLLER_KINDS}
    CONTROLLER_KINDS.extend(kind for kind in job.kinds if kind.name not in known)
    case = dataclasses.replace(job.case.sample(job.sample), saved_run={})
    try:
        controller = pickle.loads(job.controller.pickled) if job.controller else None
        prepared = prepare(case, controller, lambda: job.source)
        result, cause = simulate(prepared, lambda: job.source)
    except FmuCrash as crash:
        return _empty_row("crashed", f"Crashed: {crash}")
    except Exception as error:
        kind = "" if isinstance(error, InputError | BuildError) else f"{type(error).__name__}: "
        return _empty_row("error", f"Error: {kind}{' '.join(str(error).split())}")
    summary = result.summary
    return {
        "status": summary["status"],
        **summary["metrics"],
        "loop_growth": summary["controller"]["loop_growth"],
        **{key: (summary["extremes"][key] or {}).get("value") for key in EXTREMES},
        "message": summary["verdict"],
        "warnings": summary["warnings"],
        "codes": [each["code"] for each in summary["diagnostics"]],
        "violations": summary["violations"],
        "rest_time": None if cause else rest_time(result.case, result.frame),
    }


def _empty_row(status: str, message: str) -> Row:
    lists: Row = {"warnings": [], "codes": [], "violations": []}
    return {"status": status, "message": message, **dict.fromkeys([*FIGURES, "rest_time"]), **lists}
