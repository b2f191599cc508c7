"""The built-in controllers, each with its default tuning and the same limits.

python benchmarks/compare.py [voltage] [both] [lift] [--cases NAME ...]

A case is a bundled one, a file, or "pandapower:NAME" for a feeder of `pandapower.networks`.
"""

import argparse
import dataclasses
import logging
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from tables import print_table

import cosim
from cosim.results.metrics import objective_errors, per_source
from pycontrol import Fault, Line, Load

FORWARD, SMALL_SIGNAL = "koopman-feedforward", "small-signal-lqi"
KINDS = (FORWARD, SMALL_SIGNAL, "koopman-lqi", "pi", "consensus")
BOTH = {"controller.frequency": "restored", "controller.voltage": "shared", "simulation.step": 1e-3}
SPAN = 1.5  # s, over which the error counts
FEEDERS = {  # the rating in VA of the inverter at each bus
    "case33bw": dict.fromkeys([0, 17, 24, 29], 1.5e6),
    "create_cigre_network_lv": dict.fromkeys([2, 16, 21, 24, 36], 250e3),
}

Scenario = tuple[cosim.Case, float]  # and the time from which the error counts


@dataclasses.dataclass(frozen=True)
class Score:
    """Medians over the seeds. The effort is the root mean square of vset less its rest, in %."""

    integral: float  # mV·s
    settling: float  # s
    effort: float
    swing: float  # Hz; the largest distance from the nominal frequency


def load(name: str, settings: Mapping[str, Any]) -> cosim.Case:
    """Load a case, with the controller on from time 0."""
    source: Any = name
    if name.startswith("pandapower:"):
        import pandapower.networks

        feeder = name.partition(":")[2]
        net = getattr(pandapower.networks, feeder)()
        source = cosim.from_pandapower(net, inverters=FEEDERS[feeder], island=True)
    return cosim.load_case(source, {"controller.start": 0, "simulation.stop": SPAN, **settings})


def later(case: cosim.Case, *events: tuple[float, str, float]) -> Scenario:
    """Add events once the takeover has settled. Their times count from then."""
    tables = [{"time": SPAN + time, "set": name, "value": value} for time, name, value in events]
    return cosim.load_case(case, {"simulation.stop": 2 * SPAN, "event": tables}), SPAN


def load_step(case: cosim.Case) -> tuple[str, float, float]:
    """The input of the first load, its value with two thirds more load, and its own."""
    first = case.microgrid.loads[0]
    if first.r:
        return f"{first.name}.r", 0.6 * first.r, first.r
    first = sorted(case.microgrid.loads, key=lambda load: load.p or 0.0)[-3:][0]
    return f"{first.name}.p", (first.p or 0.0) / 0.6, first.p or 0.0


def voltage_scenarios(case: cosim.Case) -> dict[str, Scenario]:
    grid, (name, heavy, own) = case.microgrid, load_step(case)
    tie = Line("tie", grid.inverters[-1].bus, grid.inverters[0].bus, 0.35, 0.58)
    ring = dataclasses.replace(case, microgrid=dataclasses.replace(grid, lines=[*grid.lines, tie]))
    return {
        "takeover": (case, 0.0),
        "load steps": later(case, (0.0, name, heavy), (SPAN / 2, name, own)),
        "line trip in a ring": later(ring, (0.0, "tie.r", 1e6)),
        "30 % perturbation": (cosim.load_case(case, {"uncertainty.start": 0.3}), 0.0),
        "20 % parameter error": (cosim.load_case(case, {"uncertainty.parameters": 0.2}), 0.0),
        "5 ms delay": (cosim.load_case(case, {"channel.delay": 5e-3}), 0.0),
        "30 % loss": (cosim.load_case(case, {"channel.loss": 0.3, "simulation.step": 1e-3}), 0.0),
        "0.1 % noise": later(cosim.load_case(case, {"channel.noise": 1e-3})),
    }


def full_scenarios(case: cosim.Case) -> dict[str, Scenario]:
    name, heavy, _ = load_step(case)
    # Of the smallest inverters the first, so that the rest can carry the load
    lost = min(case.microgrid.inverters, key=lambda inverter: inverter.rating).name
    return {
        "takeover": (case, 0.0),
        "load step": later(case, (0.0, name, heavy)),
        "lost inverter": later(case, (0.0, f"{lost}.closed", 0.0)),
        "10 ms delay": (cosim.load_case(case, {"channel.delay": 1e-2}), 0.0),
        "0.1 % noise": later(cosim.load_case(case, {"channel.noise": 1e-3})),
    }


def islanding() -> Scenario:
    """The bundled site, from the opening of its breaker during a fault. It does not reconnect."""
    case = cosim.load_case("islanding", BOTH)
    opening = case.events[0]
    timing = dataclasses.replace(case.simulation, stop=opening.time + SPAN)
    return dataclasses.replace(case, events=[opening], simulation=timing), opening.time


def nonlinear_scenarios() -> Iterator[tuple[str, Scenario]]:
    """Where the plant is furthest from its Jacobian."""
    case = load("three-inverter", {"simulation.step": 1e-3})
    grid = case.microgrid
    yield "start from zero", (cosim.load_case(case, {"simulation.start": "zero"}), 0.0)
    yield "80 % perturbation", (cosim.load_case(case, {"uncertainty.start": 0.8}), 0.0)
    yield "angles of 0.5 rad", (cosim.load_case(case, {"initial.der3.delta": 0.5}), 0.0)

    limited = cosim.load_case(later(case)[0], {"*.current_limit": 1.5})
    fault = Fault("short", grid.loads[0].bus, r=4.0, time=SPAN, duration=0.1)
    faulted = dataclasses.replace(limited.microgrid, others=[fault])
    yield "fault under current limits", (dataclasses.replace(limited, microgrid=faulted), SPAN)

    loads = [Load(each.name, each.bus, p=6e3, q=1e3) for each in grid.loads]
    drawing = dataclasses.replace(case, microgrid=dataclasses.replace(grid, loads=loads))
    yield "constant power, 2.5 times", later(drawing, (0.0, f"{loads[0].name}.p", 15e3))


def score(scenario: Scenario, kind: str, samples: int, **settings: float) -> Score:
    case, since = scenario
    is_random = any([*dataclasses.astuple(case.uncertainty), case.channel.loss, case.channel.noise])
    rows = []
    for seed in range(samples if is_random else 1):
        chosen = {"controller.kind": kind, "channel.seed": seed, "uncertainty.seed": seed}
        chosen |= {f"controller.{key}": value for key, value in settings.items()}
        try:
            result = cosim.run(cosim.load_case(case, chosen))
        except cosim.SimulationError:
            rows.append([np.inf] * 4)
            continue
        frame = result.frame[result.frame["time"] >= since]
        errors, settled = objective_errors(result.case, frame), result.metrics["settling_time"]
        correction = per_source(case, frame, "vset") / case.microgrid.vset - 1
        rows.append(
            [
                1e3 * np.trapezoid(errors["voltage"].mean(axis=1), frame["time"]),
                np.inf if settled is None or case.channel.noise else settled,
                100 * np.sqrt(np.mean(correction**2)),
                errors["frequency"].max(),
            ]
        )
    return Score(*np.median(rows, axis=0))


def integral_cell(found: Score) -> str:
    if np.isinf(found.integral):
        return "diverged"
    cell = f"{found.integral:.3g}" if found.integral < 1e3 else f"{found.integral:.0f}"
    return cell + (f" ({found.settling:.2f} s)" if np.isfinite(found.settling) else "")


def compare_voltage(name: str, samples: int) -> None:
    """With nothing to agree on, `consensus` is `pi`."""

    def row(title: str, scenario: Scenario) -> list[str]:
        ours, *others = scores = [score(scenario, kind, samples) for kind in KINDS[:-1]]
        ratio = ours.integral / min(other.integral for other in others)
        return [title, *map(integral_cell, scores), f"{ratio:.2f}"]

    rows = (row(*item) for item in voltage_scenarios(load(name, {})).items())
    header = ["Scenario", *KINDS[:-1], "First over the best other"]
    print_table(f"{name}: integral of the error in mV·s (settling time)", header, rows)


def compare_both(name: str, samples: int, only: list[str] | None) -> None:
    def cell(scenario: Scenario, kind: str) -> str:
        found = score(scenario, kind, samples)
        if scenario[0].channel.noise:
            return f"{found.integral / SPAN:.3g} mV"
        time = f"{found.settling:.2f} s" if np.isfinite(found.settling) else "not settled"
        return f"{time} ({found.swing:.2f} Hz, {found.effort:.1f} %)"

    is_site = name == "islanding"
    scenarios = {"islanding": islanding()} if is_site else full_scenarios(load(name, BOTH))
    rows = (
        [title, *(cell(scenario, kind) for kind in KINDS)]
        for title, scenario in scenarios.items()
        if not only or title in only
    )
    print_table(f"{name}: settling time (frequency swing, effort)", ["Scenario", *KINDS], rows)


def compare_lift(samples: int) -> None:
    """With the same weights, the two designs differ only in the lifted observables."""
    rows = []
    for title, scenario in nonlinear_scenarios():
        pair = [score(scenario, kind, samples, q=1e-3, q_integral=1e5) for kind in KINDS[:2]]
        others = [score(scenario, kind, samples) for kind in KINDS[2:4]]
        ratio = pair[0].integral / pair[1].integral
        rows.append([title, *map(integral_cell, pair + others), f"{ratio:.2f}"])
    header = ["Scenario", *KINDS[:4], "First over second"]
    print_table("three-inverter, far from rest: integral of the error in mV·s", header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["voltage", "both", "lift"])
    parser.add_argument("--cases", nargs="+")
    parser.add_argument("--scenarios", nargs="+", help="of the part 'both'; default: all")
    parser.add_argument("--samples", type=int, default=5, help="seeds in a random scenario")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - {"voltage", "both", "lift"}:
        parser.error(f"there is no part {unknown.pop()}")
    logging.disable()
    if "voltage" in arguments.parts:
        for name in arguments.cases or ["three-inverter", "four-inverter"]:
            compare_voltage(name, arguments.samples)
    if "both" in arguments.parts:
        feeders = [f"pandapower:{name}" for name in FEEDERS]
        for name in arguments.cases or ["four-inverter", "islanding", "cigre-mv", *feeders]:
            compare_both(name, 1, arguments.scenarios)
    if "lift" in arguments.parts:
        compare_lift(arguments.samples)


if __name__ == "__main__":
    main()
