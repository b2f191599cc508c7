"""From the equations that differ to the components, and perhaps the parameters, at fault."""

import contextlib
from collections.abc import Collection, Sequence

import numpy as np
from scipy import optimize

from cosim.errors import FmuError
from cosim.results.summary import Summary
from cosim.studies.crosscheck.equations import Bench
from cosim.studies.crosscheck.open_loop import Changes, DrivenModel
from cosim.support.text import listing
from pycontrol import Microgrid
from pycontrol.model.network import Array
from pycontrol.model.signals import split_name

_ROWS, _CHANGES = 10, 12  # the rows after each of so many changes of inputs are looked at
_ROUND_OFF, _BESIDE = 1e-8, 1e-5  # an error below the first, or that share of the worst, is none
_EXPLAINED = 1e-4  # the share of a difference that a fitted parameter may leave
_MOST_FITTED = 16  # parts, and buses, that are looked into


def locate_by_steps(
    grid: Microgrid, times: Array, rows: Array, changes: Changes, outputs: Sequence[str]
) -> Summary:
    """Name the component that strays most within single steps, or whose `outputs` differ.

    The Python model starts each step from the FMU's states, so errors have no time to spread far.
    """
    defects, model = np.zeros(rows.shape[1]), DrivenModel(grid)
    starts = sorted({0, *changes})
    every = len(starts) // _CHANGES + 1
    for k, (first, end) in enumerate(zip(starts, [*starts[1:], len(rows) - 1], strict=True)):
        model.update(changes.get(first, {}))
        for row in range(first, min(first + _ROWS, end, len(rows) - 1)) if k % every == 0 else ():
            ours = model.advance(rows[row], times[row : row + 2], 1e-9)[0]
            defects += ((rows[row + 1] - ours) / grid.state_bases) ** 2
    ranked = [grid.state_names[k] for k in np.argsort(-defects) if defects[k] > defects.max() / 4]
    if outputs:
        return _finding(_owners(outputs), [], list(outputs), "The outputs differ for", {}, grid)
    states = [name for name in ranked if _owner(name) == _owner(ranked[0])]
    return _finding(_owners(states), states, [], "Single steps differ most in", {}, grid)


def attribute_to_solver(by_steps: Summary, interface: str) -> Summary:
    """Reword the finding of `locate_by_steps` for an FMU whose equations agree with the model's."""
    if interface == "cs":
        solver = "the solver inside the FMU. To confirm that, repeat with --interface me"
    else:
        solver = "the solver. To confirm that, repeat with another --importer"
    text = (
        f"Most likely at fault: {solver}. The equations agree wherever they were compared, so "
        "only a term that acts at certain times could explain it otherwise. Single steps differ "
        f"most in {listing(by_steps['states'] + by_steps['outputs'])}."
    )
    return by_steps | {"components": [], "text": text}


def locate_by_equations(bench: Bench) -> Summary | None:
    """Name the faults. None if the equations agree to round-off."""
    wrong, components, fits = _locate(bench)
    if not wrong:
        return None
    if fits:  # they may have hidden other faults on their buses
        bench.assume(fits)
        _, others, more = _locate(bench)
        fits |= more
        components = list(dict.fromkeys([*_owners(list(fits)), *others]))
    states = [name for name in wrong if name in bench.grid.states]
    outputs = [name for name in wrong if name not in bench.grid.states]
    return _finding(components, states, outputs, "The equations differ for", fits, bench.grid)


def _locate(bench: Bench) -> tuple[list[str], list[str], dict[str, float]]:
    """Return the equations that differ, the components at fault, and the parameters that explain.

    A fault stays in its own equations, but for two ways out: a wrong current moves the voltage of
    its bus, and a wrong speed moves the common frame.
    """
    grid, residuals = bench.grid, bench.residuals(bench.samples)
    if not (differing := _wrong(bench, residuals)):
        return [], [], {}
    wrong = min(differing, _wrong(bench, _in_our_frame(bench, residuals)) or differing, key=len)
    buses = [bus for bus in _owners(wrong) if bus in grid.buses]
    if not buses and (bus := _shared_bus(grid, wrong)) and f"{bus}.v" not in bench.names:
        buses = [bus]
    disturbed = {part.name for part in grid.components if set(part.buses) & set(buses)}
    contacts = {part.breaker_contact for part in grid.breakers.values()}
    own = [n for n in wrong if n in contacts or _owner(n) not in {*disturbed, *buses}]
    components, fits = _owners(own), {}

    parameters, ours = bench.parameters(), grid.parameters()
    shown = {
        name: value
        for name, value in parameters.items()
        if value is not None and not np.isclose(value, ours[name], 1e-9, 0.0)
    }
    if shown and not _wrong(bench, bench.residuals(bench.samples, shown)):
        components, fits = _owners(list(shown)), shown
    elif fit := _fit(bench, parameters, [""], differing):
        components, fits = list(fit), fit
    else:
        for name in components[:_MOST_FITTED]:
            fits |= _fit(bench, parameters, [name], [n for n in wrong if _owner(n) == name])
        for bus in buses[:_MOST_FITTED]:
            parts = [part.name for part in grid.components if bus in part.buses]
            signs = [f"{bus}.v"] if f"{bus}.v" in wrong else wrong
            fits |= (fit := _fit(bench, parameters, parts, signs))
            components += _owners(list(fit)) or _drawing_wrongly(bench, bus, signs)
        components = list(dict.fromkeys([*components, *buses[_MOST_FITTED:]]))
    return wrong, components, fits


def _finding(
    components: list[str],
    states: list[str],
    outputs: list[str],
    evidence: str,
    fits: dict[str, float],
    grid: Microgrid,
) -> Summary:
    text = (
        f"Most likely at fault: {listing(components, 16)}. {evidence} {listing(states + outputs)}."
    )
    text = text if components else "No single component stands out."
    if fits:
        ours = grid.parameters()
        both = [f"{name} were {value:.4g}, not {ours[name]:.4g}" for name, value in fits.items()]
        text += f" The FMU acts as if {'; and '.join(both[:_MOST_FITTED])}."
    parameters = [{"name": name, "value": value} for name, value in fits.items()]
    return {
        "components": components,
        "states": states,
        "outputs": outputs,
        "parameter": parameters[0] if parameters else None,
        "parameters": parameters,
        "text": text,
    }


def _owner(name: str) -> str:
    return split_name(name)[0]


def _owners(names: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(map(_owner, names)))


def _wrong(bench: Bench, residuals: Array) -> list[str]:
    """List the equations that differ by more than round-off, the worst first."""
    errors = np.sqrt(np.mean(residuals**2, axis=0))
    least = max(_ROUND_OFF, _BESIDE * min(max(bench.errors.values()), 1.0))
    return [bench.names[k] for k in np.argsort(-errors) if errors[k] > least]


def _in_our_frame(bench: Bench, residuals: Array) -> Array:
    """Take out what most equations tell of another speed of the FMU's common frame."""
    x = np.array([point.x for point in bench.samples.points])
    turning = np.zeros_like(residuals)  # how each derivative grows with that speed
    for k, state in enumerate(bench.grid.states.values()):
        if state.frame == "angle":
            turning[:, k] = -1.0
        elif state.frame == "D":
            turning[:, k], turning[:, k + 1] = x[:, k + 1], -x[:, k]
    turning /= bench.samples.sizes
    told = turning.all(axis=0)
    speeds = np.median(residuals[:, told] / turning[:, told], axis=1)
    return np.asarray(residuals - speeds[:, None] * turning)


def _shared_bus(grid: Microgrid, wrong: Sequence[str]) -> str | None:
    """A wrong bus voltage shows in the equations of everything on that bus, and nowhere else."""
    owners = set(_owners(wrong))
    for bus in grid.buses if len(owners) > 1 else ():
        parts = [part for part in grid.components if bus in part.buses]
        if {p.name for p in parts if p.own_states()} <= owners <= {p.name for p in parts}:
            return bus
    return None


def _drawing_wrongly(bench: Bench, bus: str, signs: Collection[str]) -> list[str]:
    """Silence each part of a bus in turn, and see without which of them the `signs` vanish."""
    guilty, untried = [], []
    for part in (part for part in bench.grid.components if bus in part.buses):
        samples = None
        is_silenced = part.own_states() or part.inputs()
        with contextlib.suppress(FmuError):
            samples = bench.without(part) if is_silenced else None
        if samples is None:
            untried.append(part.name)
        elif not set(signs) & set(_wrong(bench, bench.residuals(samples))):
            guilty.append(part.name)
    return guilty or [*untried, bus]


def _fit(
    bench: Bench, parameters: dict[str, float | None], owners: Sequence[str], signs: Sequence[str]
) -> dict[str, float]:
    """Look for one parameter of the `owners` whose change removes the differences in `signs`.

    One that the FMU shows is tried at its own value. The network's own have the owner "".
    """
    columns, values = list(map(bench.names.index, signs)), bench.grid.parameters()
    before = np.linalg.norm(bench.residuals(bench.samples)[:, columns])
    if not before:  # the signs were those of another frame
        return {}

    def remainder(name: str, value: float) -> Array:
        return np.asarray(
            bench.residuals(bench.samples, {name: value})[:, columns].ravel() / before
        )

    names = [name for name in parameters if bench.grid.signals[name].owner in owners]
    for name in sorted(names, key=lambda name: parameters[name] is None):
        value = parameters[name]
        if value is None and values[name]:
            ratio = optimize.least_squares(
                lambda log, name=name: remainder(name, values[name] * float(np.exp(log[0]))),
                [0.0],
                bounds=(-8, 8),
                max_nfev=20,
            ).x[0]
            value = values[name] * float(np.exp(ratio))
        if value is not None and np.linalg.norm(remainder(name, value)) < _EXPLAINED:
            return {name: value}
    return {}
