"""The operating points, modes and stability margins of each island that arises in a case."""

import contextlib
import dataclasses
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from cosim.controllers.preparation import Prepared
from cosim.results.summary import Summary, describe_poles
from cosim.support.text import listing
from pycontrol import (
    DesignError,
    Dynamics,
    Microgrid,
    Mode,
    Objectives,
    OperatingPoint,
    SmallSignalModel,
    droop_point,
    islands,
    modes,
    restored_point,
    small_signal_model,
)
from pycontrol.model.islands import dead_buses, island_key
from pycontrol.model.network import Array
from pycontrol.synthesis.closed_loop import LinearLoop

_SHORTEST, _LONGEST = 1e-7, 10.0  # s, the range of steps and delays that is searched
_MOST_SHAPES = 8  # mode shapes are given for this many of the slowest oscillations
_OSCILLATORY = 0.95  # a mode with a lower damping ratio counts as an oscillation


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class IslandAnalysis:
    """The linear analysis of one island.

    Attributes
    ----------
    microgrid
        The island's network.
    summary
        The island's entry in `summary["islands"]`.
    model
        The small-signal model under droop. None if there is no operating point.
    loop_poles
        The poles of the sampled loop, in 1/s. None if no control law covers the island.
    """

    microgrid: Microgrid
    summary: Summary
    model: SmallSignalModel | None
    loop_poles: NDArray[np.complex128] | None


def analyze_islands(prepared: Prepared) -> list[IslandAnalysis]:
    """Analyse the islands at the start, and after each switching of a source or a branch.

    An island that recurs with the same parts is analysed once, with its first parameter values.
    """
    case = prepared.case
    seen: dict[frozenset[str], tuple[Microgrid, list[float]]] = {}
    for time, grid in ({0.0: case.microgrid} | case.topologies()).items():
        for island in islands(grid):
            is_bare = island.is_on_grid and len(island.parts) == 1  # a main grid that feeds nothing
            if not (time and is_bare):
                seen.setdefault(frozenset(island.parts), (island, []))[1].append(time)
    return [_analyzed(prepared, island, times) for island, times in seen.values()]


def _analyzed(prepared: Prepared, island: Microgrid, times: list[float]) -> IslandAnalysis:
    case, design = prepared.case, prepared.design
    wanted = case.reference_at(times[0]) if times[0] else case.reference
    reference = wanted[case.microgrid.source_numbers(island)]
    sources = [source.name for source in island.sources]
    names = listing(sources, 3)
    what = "network" if island.is_on_grid else "island"
    summary: Summary = {
        "name": f"the {what} of {names} from {times[0]:g} s",
        "times": times,
        "sources": sources,
        "buses": list(island.buses),
        "on_grid": island.is_on_grid,
        "stable": False,
        "problem": None,
        "operating_points": None,
        "modes": [],
        "loop": None,
    }
    try:
        model = small_signal_model(island)
    except DesignError as error:
        if not times[0]:
            raise
        return IslandAnalysis(island, summary | {"problem": str(error)}, None, None)
    found = modes(island)
    oscillatory = [mode for mode in found if mode.pole.imag and mode.damping < _OSCILLATORY]
    shaped = oscillatory[:_MOST_SHAPES]
    summary["operating_points"] = describe_points(island, reference, case.controller)
    summary["modes"] = [_describe_mode(mode, model if mode in shaped else None) for mode in found]
    summary["stable"] = all(mode.pole.real < 0 for mode in found)

    laws = design.law.pieces if design and design.check else ()
    law = next((law for law in laws if island_key(law.microgrid) == island_key(island)), None)
    if not island.is_on_grid and not summary["operating_points"]["restored"]:
        summary["problem"] = "there is no operating point with every voltage at its reference."
        summary["stable"] &= prepared.is_droop
    elif law:
        loop = LinearLoop(law, reference, island)
        step, delay = case.simulation.step, case.channel.delay
        check = loop.check(step, delay)
        summary["stable"] = check.stable
        summary["loop"] = _margins(loop, step, delay)
        summary["loop"] |= {"growth": check.growth, "poles": describe_poles(check.poles)}
        return IslandAnalysis(island, summary, model, check.poles)
    return IslandAnalysis(island, summary, model, None)


def describe_points(grid: Microgrid, reference: Array, objectives: Objectives) -> Summary:
    """Describe the operating point under droop, and the restored one if it exists."""
    points: Summary = {"droop": _describe_point(grid, droop_point(grid)), "restored": None}
    if any(not island.is_on_grid for island in islands(grid)):
        with contextlib.suppress(DesignError):
            points["restored"] = _describe_point(grid, restored_point(grid, reference, objectives))
    return points


def _describe_point(grid: Microgrid, point: OperatingPoint) -> Summary:
    """Describe an operating point. Its frequency and sharing are those of the first island."""
    P, Q, voltages = (point.x[grid.source_places(key)] for key in ("P", "Q", "voltage"))
    outputs = dict(zip(grid.output_units, Dynamics(grid).observe(point.x, point.u), strict=True))
    setpoints = dict(zip(grid.setpoint_names, point.u.tolist(), strict=True))
    ratings, dead = np.array([source.rating for source in grid.controlled]), dead_buses(grid)
    first = next(iter(islands(grid)), None)
    own = grid.source_numbers(first) if first else []
    frequency = None
    if first:
        frequency = (grid.parameters() | outputs).get(f"{first.sources[0].name}.frequency")
    return {
        "frequency": frequency,
        "vset": [setpoints.get(f"{i.name}.vset", i.vset) for i in grid.controlled],
        "vod": voltages.tolist(),
        "P": P.tolist(),
        "Q": Q.tolist(),
        "p_sharing": float(np.ptp((P / ratings)[own])) if own else None,
        "q_sharing": float(np.ptp((Q / ratings)[own])) if own else None,
        "setpoints": setpoints,
        "bus_voltages": {bus: 0.0 if bus in dead else outputs[f"{bus}.v"] for bus in grid.buses},
        "outputs": {k: v for k, v in outputs.items() if grid.signals[k].owner in grid.parts},
        "states": dict(zip(grid.state_names, point.x.tolist(), strict=True)),
    }


def _describe_mode(mode: Mode, model: SmallSignalModel | None) -> Summary:
    leading = sorted(mode.participation.items(), key=lambda item: -item[1])[:6]
    return {
        "real": mode.pole.real,
        "imag": mode.pole.imag,
        "damping": mode.damping,
        "frequency": mode.frequency,
        "participation": dict(leading),
        "shape": _shape(mode, model) if model else None,
    }


def _shape(mode: Mode, model: SmallSignalModel) -> Summary:
    """Return the amplitude and phase of each part's power in a mode, relative to the largest."""
    outputs = model.C @ np.array([mode.shape[name] for name in model.states.names])
    phasors = mode.shape | dict(zip(model.outputs.names, outputs.tolist(), strict=True))
    for source in model.microgrid.controlled:  # its state P may lag behind its power
        lag = 1 + mode.pole / source.power_filter_corner()
        phasors[f"{source.name}.P"] = phasors[source.signal("P")] * lag
    parts = [part for part in model.microgrid.components if part.is_source or part.needs_source]
    powers = {part.name: phasors[f"{part.name}.P"] for part in parts if f"{part.name}.P" in phasors}
    largest = max(powers.values(), key=abs, default=0.0) or 1.0
    return {
        name: {
            "size": abs(phasor / largest),
            "degrees": float(np.angle(phasor / largest, deg=True)),
        }
        for name, phasor in powers.items()
    }


def _margins(loop: LinearLoop, step: float, delay: float) -> Summary:
    """Find the longest step and the longest delay at which these gains give a stable loop."""
    return {
        "step": step,
        "delay": delay,
        "longest_step": _longest(lambda value: loop.check(value, delay).stable, step),
        "longest_delay": _longest(lambda value: loop.check(step, value).stable, max(delay, step)),
    }


def _longest(is_stable: Callable[[float], bool], value: float) -> float | None:
    """Find the stability limit next to `value`, to 0.5 %. None if nothing shorter is stable."""
    while not is_stable(value):
        if (value := value / 4) < _SHORTEST:
            return None
    while is_stable(longer := 1.5 * value):
        if (value := longer) > _LONGEST:
            return _LONGEST
    while longer > 1.005 * value:
        middle = (value + longer) / 2
        value, longer = (middle, longer) if is_stable(middle) else (value, middle)
    return value
