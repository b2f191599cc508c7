"""What can be seen to differ between a case and the user's FMU."""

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

PLANT_DIFFERS = "plant-differs"  # the code of a finding that the case's model is not the FMU's

_ROUND_OFF = 1e-8  # of the sum of an equation's terms
_SCATTER = 1e-3  # per unit: enough for each gain to show, and too little to reach a limit
_DRIFT = 2e-3  # per unit, as in a crosscheck
_DRIFT_TIME, _MOST_STEPS = 2e-3, 200


@dataclasses.dataclass(frozen=True, eq=False)
class Sample:
    """What an FMU shows once it is initialised. A start attribute need not be the value."""

    x: Array
    parameters: dict[str, float]
    derivatives: dict[str, float]
    outputs: dict[str, float]
    later: tuple[float, Array] | None = (
        None  # a time and the states then, where derivatives are hidden
    )


def take_sample(grid: Microgrid, binding: Binding, instance: Instance) -> Sample:
    """Read all that the FMU shows of the case."""

    def read(references: Mapping[str, int]) -> dict[str, float]:
        values = read_once(instance, list(references.values())).tolist() if references else []
        return dict(zip(references, values, strict=True))

    def exposed(names: Collection[str]) -> dict[str, float]:
        return read({name: v.valueReference for name in names if (v := binding.find(name))})

    x, taken = exposed(grid.state_names), plant_values(grid)
    pairs = {name: pair for name in x if (pair := binding.continuous_state(name))}
    behind = read({name: state for name, (state, _) in pairs.items()})
    # An output may show its state in another scale, and at 0 that cannot be told.
    derivatives = read(
        {
            name: derivative
            for name, (_, derivative) in pairs.items()
            if behind[name] == x[name] != 0
        }
    )
    parameters = exposed([k for k, value in grid.parameters().items() if k in taken or not value])
    return Sample(np.array(list(x.values())), parameters, derivatives, exposed(grid.output_units))


def probe_states(grid: Microgrid) -> dict[str, float]:
    """Choose states near the operating point. At rest, or at zero, most differences hide."""
    try:
        x = SamplePoints(grid).near(droop_point(grid).x, _SCATTER)
    except DesignError:
        return {}
    return dict(zip(grid.state_names, x.tolist(), strict=True))


def probe(grid: Microgrid, binding: Binding, instance: Instance, step: float) -> Sample:
    """Sample a spare instance. If it hides derivatives, see where its states go instead."""
    sample = take_sample(grid, binding, instance)
    if len(sample.derivatives) < len(sample.x) - 1:
        steps = min(math.ceil(_DRIFT_TIME / step), _MOST_STEPS)
        with contextlib.suppress(FmuError):
            for k in range(steps):
                instance.step(k * step, step)
            later = steps * step, read_once(instance, binding.states)
            return dataclasses.replace(sample, later=later)
    return sample


def differences(
    grid: Microgrid, binding: Binding, samples: Sequence[Sample], imposed: Collection[str]
) -> list[Diagnostic]:
    """Word each difference. The first sample is of the run's start; `imposed` differ on purpose."""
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
    found = [
        Diagnostic(
            code,
            f"{lead}: {listing([_both(k, v, values[k]) for k, v in theirs.items()], 20, '; ')}.",
        )
        for code, lead, theirs in [
            (PLANT_DIFFERS, "the FMU keeps its own parameters", own),
            ("inputs-replaced", "a run sets the FMU's inputs to the case's values", replaced),
        ]
        if theirs
    ]
    found += _states(grid, binding)
    if spare := binding.spare_inputs():
        message = "the FMU has inputs that the case lacks, and they keep their start values"
        found.append(Diagnostic("spare-inputs", f"{message}: {listing(spare, 20)}."))
    if binding.unexposed:
        return [*found, *_unseen_parts(grid, binding)] if samples[0].parameters else found
    dynamics = Dynamics(_with_values(grid, own))
    unlike = list(dict.fromkeys(name for sample in samples for name in _unlike(dynamics, sample)))
    if unlike or not any(sample.derivatives or sample.later for sample in samples):
        found += _unseen_parts(grid, binding)
    if unlike:
        same = "states and parameters" if own else "states"
        found.append(
            Diagnostic(
                PLANT_DIFFERS,
                f"at the same {same}, the FMU and the case disagree on {listing(unlike, 20)}.",
                "The wiring, a part, an equation or a value that the FMU hides differs there. "
                "`cosim crosscheck` looks closer.",
            )
        )
    return found


def _is_same(theirs: float, ours: float) -> bool:
    return math.isclose(theirs, ours, rel_tol=1e-9)


def _both(name: str, theirs: float, ours: float) -> str:
    digits = 6 if f"{theirs:g}" != f"{ours:g}" else 12
    return f"{name} is {theirs:.{digits}g} in the FMU and {ours:.{digits}g} in the case"


def _states(grid: Microgrid, binding: Binding) -> Iterator[Diagnostic]:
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


def _unseen_parts(grid: Microgrid, binding: Binding) -> Iterator[Diagnostic]:
    seen = {
        grid.signals[n].owner for n in [*grid.state_names, *grid.parameters()] if binding.find(n)
    }
    if unseen := [part.name for part in grid.components if part.name not in seen]:
        message = f"the FMU shows nothing of {listing(unseen, 20)}, which only the case may have."
        yield Diagnostic("parts-unexposed", message, parts=unseen)


def _with_values(grid: Microgrid, values: Mapping[str, float]) -> Microgrid:
    """Take over the FMU's parameters, so that a known difference does not hide another."""
    with contextlib.suppress(InputError):
        changed = grid.replace(values)
        if changed.state_names == grid.state_names:
            return changed
    return grid


def _unlike(dynamics: Dynamics, sample: Sample) -> Iterator[str]:
    """Name the outputs and derivatives that are not the Python model's."""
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
            worst = [grid.state_names[k] for k in np.argsort(-drift)[:5] if not drift[k] <= _DRIFT]
            if worst:
                yield f"{', '.join(worst)} after {time:g} s"
