"""Real networks: the CIGRE MV benchmark against real time, and growth from 30 to 300 buses."""

import argparse
import os
import tempfile
from collections.abc import Callable
from typing import TypeVar
from unittest import mock

from networks import feeder
from tables import print_machine, print_table

import cosim
from cosim.controllers.preparation import prepare
from cosim.plant.building import plant_source
from cosim.studies.running import simulate

_T = TypeVar("_T")
_STOP = 2.0  # s


def timed(work: Callable[[], _T]) -> tuple[_T, float]:
    """Return a result, and the CPU time that this process and its children took for it."""
    began = sum(os.times()[:4])
    return work(), sum(os.times()[:4]) - began


def measure(case: cosim.Case) -> list[float]:
    """Time the build, the design with its checks, and a run through a load step."""
    load = case.microgrid.loads[-1]
    settings = {"controller.start": 0.2, "simulation.stop": _STOP, "simulation.step": 1e-3}
    step = {"time": 1.0, "set": f"{load.name}.p", "value": 2 * (load.p or 0.0)}
    case = cosim.load_case(case, settings | {"event": [step]})
    with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, COSIM_CACHE=cache):
        source, build = timed(lambda: plant_source(case, compiler="embedded"))
        prepared, design = timed(lambda: prepare(case))
        simulate(prepared, lambda: source)  # compiles the law and the master
        (result, _), run = timed(lambda: simulate(prepared, lambda: source))
    if result.metrics["settling_time"] is None:
        raise SystemExit(result.summary["verdict"])
    return [len(case.microgrid.buses), len(case.microgrid.states), build, design, run]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--buses", type=int, nargs="+", default=[30, 300])
    sizes = parser.parse_args().buses
    print_machine()
    kind = cosim.ControllerSettings("small-signal-lqi")
    cases = {"cigre-mv": cosim.load_case("cigre-mv")}
    cases |= {f"feeder of {count}": cosim.Case(feeder(count), kind) for count in sizes}
    found = {name: measure(case) for name, case in cases.items()}
    header = ["Network", "Buses", "States", "Build (s)", "Design (s)", f"Run of {_STOP:g} s (s)"]
    rows = [[name, *figures] for name, figures in found.items()]
    first, last = (found[f"feeder of {count}"] for count in (sizes[0], sizes[-1]))
    rows.append(["Largest over smallest", *(b / a for a, b in zip(first, last, strict=True))])
    print_table("CPU time, from an empty cache", header, rows)


if __name__ == "__main__":
    main()
