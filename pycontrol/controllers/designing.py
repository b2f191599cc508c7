"""Designing a controller of any kind, for each island of a network."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from pycontrol.controllers.consensus import design_consensus
from pycontrol.controllers.identified_lqi import design_identified
from pycontrol.controllers.koopman_lqi import design_koopman_lqi
from pycontrol.controllers.lqi import design_feedforward, design_small_signal
from pycontrol.controllers.pi import design_pi
from pycontrol.controllers.selection import Fitter, RiccatiSolver, Task
from pycontrol.controllers.sensing import Sensing, in_own_frame, unmet_needs
from pycontrol.controllers.tuning import Design, Tuning
from pycontrol.errors import DesignError, InputError
from pycontrol.model.islands import backbone, islands
from pycontrol.synthesis.law import linear_law
from pycontrol.model.links import links_of
from pycontrol.synthesis.closed_loop import joined_check
from pycontrol.model.network import Microgrid
from pycontrol.synthesis.riccati import solve_riccati
from pycontrol.synthesis.sensors import measure_problems, sensors
from pycontrol.synthesis.supervision import supervised_law

_DESIGNERS: dict[str, Callable[[Task], Design]] = {
    "koopman-lqi": design_koopman_lqi,
    "koopman-feedforward": design_feedforward,
    "small-signal-lqi": design_small_signal,
    "pi": design_pi,
    "consensus": design_consensus,
    "identified-lqi": design_identified,
}


def design(
    microgrid: Microgrid,
    tuning: Tuning | None = None,
    *,
    reference: ArrayLike | None = None,
    step: float = 1e-4,
    delay: float = 0.0,
    noisy: bool = False,
    loss: float = 0.0,
    solver: RiccatiSolver = solve_riccati,
    later: Sequence[Microgrid] = (),
    noise: float = 0.0,
    fit: Fitter | None = None,
) -> Design:
    """Design a controller for sampling at `step` with measurements that are `delay` late.

    With `noisy`, the default tuning also bounds the noise that reaches the voltages. `noise`
    is its standard deviation in per unit, to which a filter is tuned if `tuning.measure` needs one.
    `loss` is the share of samples that is lost, which the quickest tuning leaves room for.
    The design is returned even if its loop is unstable: see `Design.check`.

    `later` is the network after each operation of its breakers. Each island that arises gets a
    law of its own. On a main grid, the inverters stay under droop.

    `fit` returns an island's fitted model. "identified-lqi" needs it, and so does any kind on a
    plant with no network.
    """
    tuning = tuning or Tuning()
    grid = tuning.steering(microgrid)
    if tuning.kind == "droop":
        gain, x = np.zeros((len(grid.setpoint_names), 0)), np.zeros(len(grid.states))
        return Design(linear_law(grid, gain, x, grid.setpoints, tuning), {}, None)
    wanted = grid.per_inverter(reference)
    first = islands(grid)
    others = [island for each in later for island in islands(tuning.steering(each))]
    if tuning.kind == "consensus":
        tuning = dataclasses.replace(tuning, links=links_of(grid, tuning.links, later))
    measured = _measured(grid, tuning)
    is_whole = bool(first) and first[0] is grid and not grid.is_on_grid

    def design_for(island: Microgrid) -> Design:
        own = wanted[grid.inverter_numbers(island)]
        task = Task(
            island, tuning, own, step, delay, noisy or noise > 0, solver, loss=loss, fit=fit
        )
        if tuning.measure:
            usable = measured if is_whole else in_own_frame(island, measured)
            task.sensing = Sensing(island, tuning.objectives, own, usable, step, delay, noise)
        return _DESIGNERS[tuning.kind](task)

    return design_for(grid) if is_whole else _supervised(grid, first, others, design_for)


def _measured(grid: Microgrid, tuning: Tuning) -> frozenset[str]:
    measured = frozenset(sensors(grid, tuning.measure))
    problems = list(measure_problems(grid, tuning.measure)) or [
        f"controller: {purpose} needs {', '.join(names[:8])}{', …' * (len(names) > 8)}, which "
        f'measure lacks. Add "*.{names[0].partition(".")[2]}" to it.'
        for purpose, names in unmet_needs(grid, tuning, measured)
    ]
    if problems:
        raise InputError(*problems)
    return measured


def _supervised(
    grid: Microgrid,
    first: list[Microgrid],
    later: list[Microgrid],
    design_for: Callable[[Microgrid], Design],
) -> Design:
    distinct: dict[frozenset[str], Microgrid] = {}
    for island in [*first, *later]:
        if not island.is_on_grid:
            distinct.setdefault(backbone(island), island)
    found, skipped = [], []
    for island in distinct.values():
        try:
            found.append(design_for(island))
        except DesignError as error:
            if island in first:
                raise
            names = ", ".join(inverter.name for inverter in island.inverters[:8])
            skipped.append(f"for the island of {names}, {error}")
    law = supervised_law(grid, [each.law for each in found])
    if not found:
        return Design(law, {}, None, skipped=tuple(skipped))
    # Values that differ between the islands cannot stand in one table. They are chosen alike again.
    chosen = found[0].chosen if all(each.chosen == found[0].chosen for each in found) else {}
    residuals = [each.residual for each in found if each.residual is not None]
    check = joined_check(each.check for each in found if each.check)
    gain, residual = found[0].gain, max(residuals, default=None)
    return Design(law, chosen, check, gain, residual, tuple(found), tuple(skipped))
