"""How costs grow with the network and with the run. It takes about five minutes.

python benchmarks/scaling.py [memory] [build] [step] [ring] [profile] [riccati]
"""

import functools
import importlib.util
import os
import sys
import tempfile
import time
from unittest import mock

import control
import numpy as np
import peers
import psutil
from networks import chain
from scipy import linalg
from tables import medians, print_machine, print_table, seconds

import cosim
import pycontrol
from cosim.controllers.preparation import Prepared, prepare
from cosim.master.loop import Master
from cosim.plant.bound_plant import BoundPlant, open_plant
from cosim.plant.building import plant_source
from cosim.results.metrics import metrics
from pycontrol.synthesis.riccati import riccati_residual, solve_riccati

STEP = 1e-4


def chain_case(count: int, **settings: object) -> cosim.Case:
    """A chain with the controller on from time 0. A keyword a__b sets the key a.b."""
    overrides = {key.replace("__", "."): value for key, value in settings.items()}
    return cosim.load_case(cosim.Case(chain(count)), {"controller.start": 0} | overrides)


def build() -> None:
    """Time builds with an empty cache."""

    def cold(count: int) -> float:
        with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, COSIM_CACHE=cache):
            return seconds(lambda: cosim.build_plant(chain_case(count)))

    times = medians({str(n): functools.partial(cold, n) for n in (3, 10, 30, 100)}, 3)
    rows = [(count, elapsed, elapsed / times["3"]) for count, elapsed in times.items()]
    print_table("Building the FMU", ["Inverters", "Median (s)", "Over 3 inverters"], rows)
    largest = cosim.run(chain_case(100, controller__kind="droop", uncertainty__start=0.01))
    print(f"\n100 inverters, 2 s from a disturbed start: {largest.summary['status']}, ", end="")
    print(f"in {largest.summary['loop_seconds']:.2g} s.")


def _jumping(plant: BoundPlant) -> float:
    """Microseconds for a step of the plant alone, with every setpoint jumping at every step."""
    jumps = plant.base_setpoints + np.random.default_rng(0).normal(
        0, 0.1, (5000, len(plant.base_setpoints))
    )

    def work() -> None:
        for k, setpoints in enumerate(jumps):
            plant.setpoints[:] = setpoints
            plant.write()
            plant.advance(k * STEP, STEP)
            plant.read()

    return 1e6 * seconds(work) / len(jumps)


def step() -> None:
    """Time a step of the plant alone, and of the closed loop."""

    def plant_alone(count: int) -> float:
        case = chain_case(count)
        with open_plant(case, plant_source(case)) as plant:
            return _jumping(plant)

    def closed_loop(count: int) -> float:
        return 100 * cosim.run(chain_case(count, simulation__stop=1)).summary["loop_seconds"]

    plant = medians({str(n): functools.partial(plant_alone, n) for n in (3, 10, 30, 100)}, 7)
    loop = medians({str(n): functools.partial(closed_loop, n) for n in (3, 10, 30)}, 3)
    print_table(
        "One step of 1e-4 s",
        ["Inverters", "Plant (µs)", "Over 3 inverters", "Closed loop (µs)"],
        [(count, cost, cost / plant["3"], loop.get(count, "")) for count, cost in plant.items()],
    )


def ring() -> None:
    """Design for rings of 10 and of 100 inverters with an empty cache, and close the loop."""

    def designed(count: int, kind: str) -> tuple[Prepared, float]:
        settings = {"controller.kind": kind, "controller.start": 0, "simulation.stop": 1}
        case = cosim.load_case(cosim.Case(chain(count, ring=True)), settings)
        with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, COSIM_CACHE=cache):
            began = time.process_time()
            return prepare(case), time.process_time() - began

    def step_cost(prepared: Prepared) -> float:
        case = prepared.case
        with open_plant(case, plant_source(case)) as plant:
            master, began = Master(case, plant, prepared.start()), time.process_time()
            master.run()
            cost = 1e6 * (time.process_time() - began) * STEP / case.simulation.stop
        errors.append(metrics(case, master.frame())["final_error"])
        return cost

    rows = []
    for kind in ("koopman-feedforward", "small-signal-lqi", "consensus"):
        (small, _), (large, design), errors = designed(10, kind), designed(100, kind), []
        runs = {"10": small, "100": large}
        cost = medians({k: functools.partial(step_cost, each) for k, each in runs.items()}, 3)
        rows.append((kind, design, cost["10"], cost["100"], cost["100"] / cost["10"], errors[-1]))
    header = ["Kind", "Design for 100 (s)", "Step of 10 (µs)", "Of 100 (µs)", "Ratio", "Error (V)"]
    print_table("Rings, in CPU time: 1 s from the takeover, at a step of 1e-4 s", header, rows)


def riccati() -> None:
    """Solve the Riccati equation for 32 inverters and RL loads, with each solver."""
    grid = chain(32)
    model = pycontrol.lift(grid.replace({f"{load.name}.x": 5.0 for load in grid.loads}))
    A, B, _ = model.augmented_matrices()
    chosen = pycontrol.design(model.microgrid).chosen
    q = np.append(np.full(len(model.A), chosen["q"]), np.full(32, chosen["q_integral"]))
    q[model.chained] = chosen["q_chained"]
    r = np.ones(B.shape[1])
    solvers = {
        "cosim (doubling)": lambda: solve_riccati(A, B, q, r),
        "SciPy": lambda: linalg.solve_continuous_are(A, B, np.diag(q), np.diag(r)),
    }
    if importlib.util.find_spec("slycot"):
        solvers["Slycot"] = lambda: control.care(A, B, np.diag(q), np.diag(r), method="slycot")[0]
    found = {}

    def measure(name: str) -> float:
        return seconds(lambda: found.update({name: solvers[name]()}))

    times = medians({name: functools.partial(measure, name) for name in solvers}, 1)
    ours = next(iter(times.values()))
    rows = [(n, t, t / ours, riccati_residual(A, B, q, r, found[n])) for n, t in times.items()]
    whole = seconds(lambda: pycontrol.design(model.microgrid))
    print_table(
        f"The Riccati equation for 32 inverters ({len(model.A)} observables)",
        ["Solver", "Time (s)", "Over cosim", "Relative residual"],
        [*rows, ("cosim's whole design, with its loop checks", whole, whole / ours, "")],
    )


def memory() -> None:
    """Read the resident memory during one run with few rows, and across resets."""
    process = psutil.Process()
    case = chain_case(3, simulation__stop=1000, simulation__output_step=100, channel__noise=1e-3)
    prepared, found = prepare(case), {}

    def note(now: float) -> None:
        for steps in (10**6, 10**7):
            if round(now / STEP) >= steps:
                found.setdefault(f"{steps:,} steps", process.memory_info().rss)

    with open_plant(case, plant_source(case)) as plant:
        Master(prepared.case, plant, prepared.start()).run(note)
    with cosim.Plant(case) as resettable:
        for count in range(1, 1001):
            resettable.step(duration=0.01)
            resettable.reset()
            if count in {100, 1000}:
                found[f"{count:,} resets"] = process.memory_info().rss
    first = next(iter(found.values()))
    rows = [(when, f"{size / 2**20:.1f}", f"{size / first:.4f}") for when, size in found.items()]
    print_table("Resident memory", ["After", "MiB", "Over the first"], rows)


def profile() -> None:
    """Time a step of the paper's case with each thing that adds to it."""
    settings: dict[str, dict[str, object]] = {
        "Before the takeover": {"controller.start": 0.9999},
        "The Koopman LQI": {},
        "with noise": {"channel.noise": 1e-3},
        "with a delay between steps": {"channel.delay": 1.5 * STEP},
        "with a row at each step": {"simulation.output_step": STEP},
        "during a ramp": {"event": [{"time": 0, "set": "load1.r", "value": 20, "ramp": 1}]},
    }
    base = {"controller.start": 0, "simulation.stop": 1}
    cases = {name: cosim.load_case("three-inverter", base | own) for name, own in settings.items()}
    times = medians({name: lambda c=case: peers.ours(c)[0] for name, case in cases.items()}, 9)
    rows = [(name, 100 * time, time / times["The Koopman LQI"]) for name, time in times.items()]
    print_table("A step of the paper's case", ["Loop", "µs", "Over the LQI"], rows)


if __name__ == "__main__":
    os.environ["COSIM_COMPILER"] = "embedded"
    print_machine()
    studies = {study.__name__: study for study in (memory, build, step, ring, profile, riccati)}
    if unknown := set(sys.argv[1:]) - set(studies):
        sys.exit(f"There is no study {unknown.pop()}.\n{__doc__}")
    for name in sys.argv[1:] or studies:
        studies[name]()
