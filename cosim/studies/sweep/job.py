"""One run of a sweep, as a value that can travel to another process or machine."""

import contextlib
import dataclasses
import inspect
import logging
import pickle
import re
from typing import Any, Self

import cloudpickle

from cosim.casefile.case import Case
from cosim.errors import FmuCrash
from cosim.controllers.preparation import prepare
from cosim.controllers.python_controller import ControllerLike, resolved
from cosim.support.isolation import Crash, call_isolated, stop_own_child
from cosim.plant.building import PlantSource
from cosim.results.metrics import METRICS
from cosim.results.extremes import EXTREMES
from cosim.studies.running import simulate
from fmu_build import BuildError
from fmu_build.cache import digest
from pycontrol import InputError

Row = dict[str, Any]


@dataclasses.dataclass(frozen=True)
class ShippedController:
    """A user's controller as bytes, so that each run gets a fresh copy and needs no file."""

    pickled: bytes
    identity: str  # changes with the controller's code and data

    @classmethod
    def of(cls, given: ControllerLike) -> Self:
        controller = resolved(given)
        try:
            pickled = cloudpickle.dumps(controller)
        except Exception as error:
            raise InputError(f"the controller cannot be sent to a worker: {error}") from error
        # cloudpickle gives each class a random tag, and only names what can be imported.
        parts = [re.sub(rb"\x8c [0-9a-f]{32}", b"", pickled)]
        with contextlib.suppress(OSError, TypeError):
            code = controller if callable(controller) else type(controller)
            parts.append(inspect.getsource(code).encode())
        return cls(pickled, digest(parts))


@dataclasses.dataclass(frozen=True)
class Job:
    """Everything that one run needs."""

    case: Case
    sample: int
    source: PlantSource
    controller: ShippedController | None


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
    case = job.case.sample(job.sample)
    try:
        controller = pickle.loads(job.controller.pickled) if job.controller else None
        summary = simulate(prepare(case, controller, lambda: job.source), job.source)[0].summary
    except FmuCrash as crash:
        return _empty_row("crashed", f"Crashed: {crash}")
    except Exception as error:
        kind = "" if isinstance(error, InputError | BuildError) else f"{type(error).__name__}: "
        return _empty_row("error", f"Error: {kind}{' '.join(str(error).split())}")
    return {
        "status": summary["status"],
        **summary["metrics"],
        "loop_growth": summary["controller"]["loop_growth"],
        **{key: (summary["extremes"][key] or {}).get("value") for key in EXTREMES},
        "message": summary["verdict"],
        "warnings": summary["warnings"],
    }


def _empty_row(status: str, message: str) -> Row:
    figures = dict.fromkeys([*METRICS, "loop_growth", *EXTREMES])
    return {"status": status, **figures, "message": message, "warnings": []}
