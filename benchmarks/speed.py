"""The closed loop beside the loops that users write by hand. It takes about five minutes.

python benchmarks/speed.py [--quick]

The numba loop needs the extra "benchmarks".
"""

import argparse
import functools
import importlib.util
from collections.abc import Callable

import exponential
import peers
import threadpoolctl
from tables import medians, print_machine, print_table

import cosim
from fmu_build.openmodelica import find_omc
from pycontrol.model.network import Array

OURS, EXCHANGE, FMPY = "cosim", "cosim, model exchange", "FMPy, CVode"
NUMBA = "numba, ETD2RK"
HAS_NUMBA = importlib.util.find_spec("numba") is not None

Contender = Callable[[cosim.Case], peers.Timed]


def contenders(case: cosim.Case) -> tuple[dict[str, Contender], dict[str, Contender]]:
    """The loops that take milliseconds, and the others."""
    quick: dict[str, Contender] = {OURS: peers.ours}
    slow: dict[str, Contender] = {
        "cosim, master in Python": functools.partial(peers.ours, in_python=True),
        EXCHANGE: functools.partial(peers.ours, interface="me"),
    }
    for passes, method in [(2, "ETD2RK"), (0, "exponential Euler")]:
        if HAS_NUMBA:
            compiled = exponential.numba_loop(case, passes)
            quick[f"numba, {method}"] = lambda _, timed=compiled: timed()
        slow[f"NumPy, {method}"] = functools.partial(exponential.numpy_loop, passes=passes)
    slow[FMPY] = peers.fmpy_cvode
    for method in ("Radau", "BDF", "odeint"):
        slow[f"SciPy, {method}"] = functools.partial(peers.scipy_solver, method=method)
    if find_omc():
        slow["OpenModelica FMU"] = peers.openmodelica
    return quick, slow


def compare(case: cosim.Case, repeats: int, is_quick: bool) -> None:
    """Time the contenders on one scenario, and print the table."""
    quick, slow = contenders(case)
    voltages: dict[str, Array] = {}

    def measure(name: str) -> float:
        elapsed, voltages[name] = (quick | slow)[name](case)
        return elapsed

    times = medians({name: functools.partial(measure, name) for name in quick}, repeats)
    errors: dict[str, object] = dict.fromkeys(quick, "")
    if not is_quick:
        times |= {name: measure(name) for name in slow}
        _, reference = peers.scipy_solver(case, "Radau", 1e-11)
        errors = {name: float(abs(vod - reference).max()) for name, vod in voltages.items()}
    print_table(
        f"Noise {case.channel.noise:g} per unit, {case.simulation.stop:g} s at a step of 1e-4 s",
        ["Loop", "CPU (s)", "Over cosim", "Largest error in vod (V)"],
        [(name, t, t / times[OURS], errors[name]) for name, t in times.items()],
    )
    print(f"\ncosim is {case.simulation.stop / times[OURS]:.1f} times as fast as real time.")
    if NUMBA in times:
        print(f"It takes {times[OURS] / times[NUMBA]:.2f} of the time of {NUMBA}.")
    if FMPY in times:
        print(
            f"In model exchange it is {times[FMPY] / times[EXCHANGE]:.0f} times as fast as {FMPY}."
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=51, help="of the quick loops")
    parser.add_argument("--stop", type=float, default=1.0, help="simulated seconds")
    parser.add_argument("--quick", action="store_true", help="time only cosim and numba")
    arguments = parser.parse_args()
    print_machine()
    threadpoolctl.threadpool_limits(1)  # idle BLAS threads would spin, and count as CPU time
    for noise in (0.0, 1e-3):
        settings = {"controller.start": 0, "simulation.stop": arguments.stop}
        case = cosim.load_case("three-inverter", settings | {"channel.noise": noise})
        compare(case, arguments.repeats, arguments.quick)
    if not HAS_NUMBA:
        print("\nnumba is not installed, so the fastest loop was not measured.")
    if not find_omc():
        print("\nomc was not found, so OpenModelica's FMU was not measured.")


if __name__ == "__main__":
    main()
