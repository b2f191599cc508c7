"""Fault localisation: finding the components and parameters that make two models differ."""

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

_ROWS = 10  # that are examined after a change of inputs
_CHANGES = 12  # the most changes of inputs that are examined
_ROUND_OFF = 1e-8  # a smaller error is ignored
_NEGLIGIBLE = 1e-5  # so is an error below this share of the largest
_EXPLAINED = 1e-4  # the share of a difference that may remain after a parameter is fitted
_MOST_FITTED = 16  # the most parts, and the most buses, whose parameters are fitted


def locate_by_steps(
    grid: Microgrid, times: Array, rows: Array, changes: Changes, outputs: Sequence[str]
) -> Summary:
    """Name the component with the largest single-step error, or whose `outputs` differ.

    The Python model starts each step from the FMU's states, so errors have no time to spread far.
    """
    defects, model = np.zeros(rows.shape[1]), DrivenModel(grid)
    starts = sorted({0, *changes})
    every = len(starts) // _CHANGES + 1
    for k, (first, end) in enumerate(zip(starts, [*starts[1:], len(rows) - 1], strict=True)):
        model.update(changes.get(first, {}))
        if k % every:
            continue
        for row in range(first, min(first + _ROWS, end, len(rows) - 1)):
            ours = model.advance(rows[row], times[row : row + 2], 1e-9)[0]
            defects += ((rows[row + 1] - ours) / grid.state_bases) ** 2
    ranked = [grid.state_names[k] for k in np.argsort(-defects) if defects[k] > defects.max() / 4]
    if outputs:
        return _describe_fault(
            _owners(outputs), [], list(outputs), "The outputs differ for", {}, grid
        )
    states = [name for name in ranked if _owner(name) == _owner(ranked[0])]
    return _describe_fault(_owners(states), states, [], "Single steps differ most in", {}, grid)


def attribute_to_solver(by_steps: Summary, interface: str) -> Summary:
    """Attribute the fault from `locate_by_steps` to the solver, since the equations agree."""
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
    """Locate the faults from the equations' residuals. None if they agree to round-off."""
    wrong, components, fits = _locate(bench)
    if not wrong:
        return None
    if fits:  # they may have masked other faults on their buses
        bench.assume(fits)
        _, others, more = _locate(bench)
        fits |= more
        components = list(dict.fromkeys([*_owners(list(fits)), *others]))
    states = [name for name in wrong if name in bench.grid.states]
    outputs = [name for name in wrong if name not in bench.grid.states]
    return _describe_fault(
        components, states, outputs, "The equations differ for", fits, bench.grid
    )


def _locate(bench: Bench) -> tuple[list[str], list[str], dict[str, float]]:
    """Return the equations that differ, the faulty components, and the fitted parameters.

    A fault affects only its component's equations, with two exceptions: a wrong current changes the
    voltage of its bus, and a wrong frequency changes the speed of the common frame.
    """
    grid, residuals = bench.grid, bench.residuals(bench.samples)
    if not (differing := _differing_equations(bench, residuals)):
        return [], [], {}
    wrong = min(
        differing,
        _differing_equations(bench, _without_frame_error(bench, residuals)) or differing,
        key=len,
    )
    buses = [bus for bus in _owners(wrong) if bus in grid.buses]
    if not buses and (bus := _shared_bus(grid, wrong)) and f"{bus}.v" not in bench.names:
        buses = [bus]
    disturbed = {part.name for part in grid.components if set(part.buses) & set(buses)}
    contacts = {part.breaker_contact for part in grid.breakers.values()}
    own = [n for n in wrong if n in contacts or _owner(n) not in {*disturbed, *buses}]
    components, fits = _owners(own), {}

    parameters, ours = bench.parameters(), grid.parameters()
    exposed = {
        name: value
        for name, value in parameters.items()
        if value is not None and not np.isclose(value, ours[name], 1e-9, 0.0)
    }
    if exposed and not _differing_equations(bench, bench.residuals(bench.samples, exposed)):
        components, fits = _owners(list(exposed)), exposed
    elif fit := _fit(bench, parameters, [""], differing):
        components, fits = list(fit), fit
    else:
        for name in components[:_MOST_FITTED]:
            fits |= _fit(bench, parameters, [name], [n for n in wrong if _owner(n) == name])
        for bus in buses[:_MOST_FITTED]:
            parts = [part.name for part in grid.components if bus in part.buses]
            symptoms = [f"{bus}.v"] if f"{bus}.v" in wrong else wrong
            fit = _fit(bench, parameters, parts, symptoms)
            fits |= fit
            components += _owners(list(fit)) or _parts_with_wrong_current(bench, bus, symptoms)
        components = list(dict.fromkeys([*components, *buses[_MOST_FITTED:]]))
    return wrong, components, fits


def _describe_fault(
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


def _differing_equations(bench: Bench, residuals: Array) -> list[str]:
    """List the equations that differ by more than round-off, the worst first."""
    errors = np.sqrt(np.mean(residuals**2, axis=0))
    least = max(_ROUND_OFF, _NEGLIGIBLE * min(max(bench.errors.values()), 1.0))
    return [bench.names[k] for k in np.argsort(-errors) if errors[k] > least]


def _without_frame_error(bench: Bench, residuals: Array) -> Array:
    """Remove from the residuals the effect of a different speed of the FMU's common frame.

    The speed difference is estimated as the median over the equations that depend on it.
    """
    x = np.array([point.x for point in bench.samples.points])
    sensitivity = np.zeros_like(residuals)  # how each derivative grows with that speed
    for k, state in enumerate(bench.grid.states.values()):
        if state.frame == "angle":
            sensitivity[:, k] = -1.0
        elif state.frame == "D":
            sensitivity[:, k], sensitivity[:, k + 1] = x[:, k + 1], -x[:, k]
    sensitivity /= bench.samples.sizes
    is_sensitive = sensitivity.all(axis=0)
    speeds = np.median(residuals[:, is_sensitive] / sensitivity[:, is_sensitive], axis=1)
    return np.asarray(residuals - speeds[:, None] * sensitivity)


def _shared_bus(grid: Microgrid, wrong: Sequence[str]) -> str | None:
    """Find a bus whose wrong voltage explains the errors: those of all its parts, and no other."""
    owners = set(_owners(wrong))
    if len(owners) < 2:
        return None
    for bus in grid.buses:
        parts = [part for part in grid.components if bus in part.buses]
        if {p.name for p in parts if p.own_states()} <= owners <= {p.name for p in parts}:
            return bus
    return None


def _parts_with_wrong_current(bench: Bench, bus: str, symptoms: Collection[str]) -> list[str]:
    """Find the parts that draw a wrong current from a bus.

    Each part's current is set to zero in turn. A part is faulty if the `symptoms` then vanish.
    """
    faulty, untried = [], []
    for part in (part for part in bench.grid.components if bus in part.buses):
        samples = None
        can_be_zeroed = part.own_states() or part.inputs()
        with contextlib.suppress(FmuError):
            samples = bench.without(part) if can_be_zeroed else None
        if samples is None:
            untried.append(part.name)
        elif not set(symptoms) & set(_differing_equations(bench, bench.residuals(samples))):
            faulty.append(part.name)
    return faulty or [*untried, bus]


def _fit(
    bench: Bench,
    parameters: dict[str, float | None],
    owners: Sequence[str],
    symptoms: Sequence[str],
) -> dict[str, float]:
    """Look for one parameter of the `owners` whose change removes the errors in `symptoms`.

    An exposed parameter is tried at the FMU's value, and an unexposed one is fitted by least
    squares. The parameters of the network as a whole have the owner "".
    """
    columns, values = list(map(bench.names.index, symptoms)), bench.grid.parameters()
    before = np.linalg.norm(bench.residuals(bench.samples)[:, columns])
    if not before:  # the symptoms came only from the correction of the frame's speed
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
