"""Detecting differences between the model of a case and the user's FMU."""

import contextlib
import dataclasses
import math
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from cosim.casefile.names import plant_values
from cosim.errors import FmuError
from cosim.fmi.interface import Instance, read_once
from cosim.plant.binding import Binding
from cosim.plant.sample_points import SamplePoints
from cosim.support.diagnostics import Diagnostic
from cosim.support.text import listing
from pycontrol import DesignError, Dynamics, InputError, Microgrid, droop_point
from pycontrol.model.network import Array

PLANT_DIFFERS = "plant-differs"  # the diagnostic code for when the case's model is not the FMU's

_ROUND_OFF = 1e-8  # of the sum of an equation's terms
_PERTURBATION = 1e-3  # per unit: enough to excite every term, too small to reach a limit
_MAX_DRIFT = 2e-3  # per unit, as in a crosscheck
_DRIFT_TIME, _MAX_STEPS = 2e-3, 200


@dataclasses.dataclass(frozen=True, eq=False)
class Sample:
    """The values read from an initialised FMU, which can differ from its start attributes.

    If the FMU does not expose its derivatives, `later` holds a later time and the states then.
    """

    x: Array
    parameters: dict[str, float]
    derivatives: dict[str, float]
    outputs: dict[str, float]
    later: tuple[float, Array] | None = None


def take_sample(grid: Microgrid, binding: Binding, instance: Instance) -> Sample:
    """Read the states, parameters, derivatives and outputs that the FMU exposes."""

    def read(references: Mapping[str, int]) -> dict[str, float]:
        values = read_once(instance, list(references.values())).tolist() if references else []
        return dict(zip(references, values, strict=True))

    def exposed(names: Collection[str]) -> dict[str, float]:
        return read({name: v.valueReference for name in names if (v := binding.find(name))})

    x, taken = exposed(grid.state_names), plant_values(grid)
    pairs = {name: pair for name in x if (pair := binding.continuous_state(name))}
    internal = read({name: state for name, (state, _) in pairs.items()})
    # Use a derivative only if the output equals its state. At 0, another scale would go unnoticed.
    derivatives = read(
        {
            name: derivative
            for name, (_, derivative) in pairs.items()
            if internal[name] == x[name] != 0
        }
    )
    parameters = exposed([k for k, value in grid.parameters().items() if k in taken or not value])
    return Sample(np.array(list(x.values())), parameters, derivatives, exposed(grid.output_units))


def probe_states(grid: Microgrid) -> dict[str, float]:
    """Choose states near the operating point. Exactly there, or at 0, most differences vanish."""
    try:
        x = SamplePoints(grid).near(droop_point(grid).x, _PERTURBATION)
    except DesignError:
        return {}
    return dict(zip(grid.state_names, x.tolist(), strict=True))


def probe(grid: Microgrid, binding: Binding, instance: Instance, step: float) -> Sample:
    """Sample a temporary instance. If it exposes too few derivatives, simulate it briefly too."""
    sample = take_sample(grid, binding, instance)
    if len(sample.derivatives) < len(sample.x) - 1:
        steps = min(math.ceil(_DRIFT_TIME / step), _MAX_STEPS)
        with contextlib.suppress(FmuError):
            for k in range(steps):
                instance.step(k * step, step)
            later = steps * step, read_once(instance, binding.states)
            return dataclasses.replace(sample, later=later)
    return sample


def differences(
    grid: Microgrid, binding: Binding, samples: Sequence[Sample], imposed: Collection[str]
) -> list[Diagnostic]:
    """Return a warning for each difference between the FMU and the case.

    The first sample is the initial state of the run. The values in `imposed` are set on purpose, so
    they are not reported.
    """
    values = grid.parameters()
    own = {
        name: value
        for name, value in samples[0].parameters.items()
        if name not in binding.inputs and not _is_same(value, values[name])
    }
    replaced = {
        name: start
        for name in binding.inputs
        if name not in imposed
        and (start := binding.start_of(name)) is not None
        and not _is_same(start, values[name])
    }

    def compared(theirs: Mapping[str, float]) -> str:
        texts = [_describe_values(name, value, values[name]) for name, value in theirs.items()]
        return listing(texts, 20, "; ")

    found = []
    if own:
        message = f"the FMU keeps its own parameters: {compared(own)}."
        found.append(Diagnostic(PLANT_DIFFERS, message))
    if replaced:
        message = f"a run sets the FMU's inputs to the case's values: {compared(replaced)}."
        found.append(Diagnostic("inputs-replaced", message))
    found += _state_differences(grid, binding)
    if unused := binding.unused_inputs():
        message = "the FMU has inputs that the case lacks, and they keep their start values"
        found.append(Diagnostic("spare-inputs", f"{message}: {listing(unused, 20)}."))
    if binding.unexposed:
        return [*found, *_unexposed_parts(grid, binding)] if samples[0].parameters else found
    dynamics = Dynamics(_with_values(grid, own))
    mismatches = list(
        dict.fromkeys(name for sample in samples for name in _mismatches(dynamics, sample))
    )
    if mismatches or not any(sample.derivatives or sample.later for sample in samples):
        found += _unexposed_parts(grid, binding)
    if mismatches:
        same = "states and parameters" if own else "states"
        found.append(
            Diagnostic(
                PLANT_DIFFERS,
                f"at the same {same}, the FMU and the case disagree on {listing(mismatches, 20)}.",
                "The wiring, a part, an equation or a value that the FMU hides differs there. "
                "`cosim crosscheck` looks closer.",
            )
        )
    return found


def _is_same(theirs: float, ours: float) -> bool:
    return math.isclose(theirs, ours, rel_tol=1e-9)


def _describe_values(name: str, theirs: float, ours: float) -> str:
    digits = 6 if f"{theirs:g}" != f"{ours:g}" else 12
    return f"{name} is {theirs:.{digits}g} in the FMU and {ours:.{digits}g} in the case"


def _state_differences(grid: Microgrid, binding: Binding) -> Iterator[Diagnostic]:
    listed = binding.listed_states()
    if not listed or binding.unexposed:
        return
    pairs = {name: binding.continuous_state(name) for name in grid.state_names}
    # A compiler may drop the angle of the frame, which is always 0.
    if static := [name for k in grid.free if not pairs[name := grid.state_names[k]]]:
        owners = {grid.signals[name].owner for name in static}
        absent = [
            f"{name} ({value:g} in the case)"
            for name, value in plant_values(grid).items()
            if name in grid.signals
            and grid.signals[name].owner in owners
            and not binding.find(name)
        ]
        cause = f" It has no {listing(absent, 5)}." if absent else ""
        message = f"states of the case are not states in the FMU: {listing(static, 20)}.{cause}"
        yield Diagnostic(PLANT_DIFFERS, message, parts=sorted(owners))
    matched = {pair[0] for pair in pairs.values() if pair}
    if extra := [name for reference, name in listed.items() if reference not in matched]:
        yield Diagnostic(
            PLANT_DIFFERS, f"the FMU has states that the case lacks: {listing(extra, 20)}."
        )


def _unexposed_parts(grid: Microgrid, binding: Binding) -> Iterator[Diagnostic]:
    seen = {
        grid.signals[n].owner for n in [*grid.state_names, *grid.parameters()] if binding.find(n)
    }
    if unexposed := [part.name for part in grid.components if part.name not in seen]:
        message = (
            f"the FMU shows nothing of {listing(unexposed, 20)}, which only the case may have."
        )
        yield Diagnostic("parts-unexposed", message, parts=unexposed)


def _with_values(grid: Microgrid, values: Mapping[str, float]) -> Microgrid:
    """Give the network the FMU's parameters, so that a known difference does not mask another."""
    with contextlib.suppress(InputError):
        changed = grid.replace(values)
        if changed.state_names == grid.state_names:
            return changed
    return grid


def _mismatches(dynamics: Dynamics, sample: Sample) -> Iterator[str]:
    """Name the outputs and derivatives in which the FMU differs from the Python model."""
    grid, x = dynamics.microgrid, sample.x
    outputs = dict(zip(grid.output_units, dynamics.observe(x), strict=True))
    for name, value in sample.outputs.items():
        if not math.isclose(value, outputs[name], rel_tol=1e-6, abs_tol=1e-6):
            yield name
    terms = abs(dynamics.jacobians(x, grid.setpoints)[0]) @ (abs(x) + grid.state_bases)
    limits = _ROUND_OFF * (terms + grid.state_bases)
    derivatives = dynamics.derivative(x, grid.setpoints)
    for name, derivative, limit in zip(grid.state_names, derivatives, limits, strict=True):
        if name in sample.derivatives and not abs(sample.derivatives[name] - derivative) <= limit:
            yield f"der({name})"
    if sample.later:
        time, theirs = sample.later
        with contextlib.suppress(DesignError):
            drift = (
                abs(dynamics.simulate(x, grid.setpoints, [0, time])[-1] - theirs) / grid.state_bases
            )
            worst = [
                grid.state_names[k] for k in np.argsort(-drift)[:5] if not drift[k] <= _MAX_DRIFT
            ]
            if worst:
                yield f"{', '.join(worst)} after {time:g} s"
