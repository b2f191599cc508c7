"""Designing a controller of any kind, for each island of a network."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pycontrol.controllers.selection import Fitter, RiccatiSolver, Task
from pycontrol.controllers.sensing import Sensing, in_own_frame, missing_measurements
from pycontrol.controllers.tuning import Design, Tuning
from pycontrol.errors import DesignError, InputError
from pycontrol.model.islands import controlled_islands, island_key, islands
from pycontrol.model.links import links_of
from pycontrol.model.network import Microgrid
from pycontrol.synthesis.closed_loop import joined_check
from pycontrol.synthesis.law import linear_law
from pycontrol.synthesis.riccati import solve_riccati
from pycontrol.synthesis.sensors import measure_problems, sensors
from pycontrol.synthesis.supervision import supervised_law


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
    """Design a secondary controller for a network.

    Parameters
    ----------
    microgrid
        The network. Sources that are connected to a main grid stay under droop.
    tuning
        The kind of controller, its objectives and any fixed gains. The default is `Tuning()`.
    reference
        The voltage reference in V: one value, or one for each controlled source. The default is
        each source's `vset`.
    step, delay
        The sampling period and the delay of the measurements, in s.
    noisy
        Whether the chosen gains must also limit the sensor noise that reaches the voltages.
    loss
        The share of the samples that is lost, which the fastest tunings allow for.
    solver
        Solves the Riccati equation: (A, B, q, r) -> P, where q and r are the diagonals of Q and R.
    later
        The network after each operation of its breakers. Each island that arises gets its own law.
    noise
        The standard deviation of the sensor noise, in per unit. Above 0, it implies `noisy`, and
        tunes the Kalman filter if `tuning.measure` calls for one.
    fit
        Returns the identified model of an island. "identified-lqi" needs it, and so does any kind
        on a plant with no network.

    Returns
    -------
    Design
        The law and the chosen gains. It is returned even if its loop is unstable: see its `check`.

    Raises
    ------
    InputError
        If the tuning does not suit the network, for instance if a needed signal is not measured.
    DesignError
        If there is no operating point, or the Riccati equation cannot be solved.

    Examples
    --------
    >>> import pycontrol as pc
    >>> load = pc.Load("load1", "bus1", r=25.0)
    >>> grid = pc.Microgrid(inverters=[pc.Inverter("der1", "bus1")], loads=[load])
    >>> pc.design(grid, pc.Tuning("pi"), step=1e-3).check.stable
    True
    """
    tuning = (tuning or Tuning()).suited_to(microgrid)
    grid = tuning.with_setpoints(microgrid)
    if tuning.is_droop:
        gain, x = np.zeros((len(grid.setpoint_names), 0)), np.zeros(len(grid.states))
        return Design(linear_law(grid, gain, x, grid.setpoints, tuning), {}, None)
    if tuning.uses_links:
        tuning = dataclasses.replace(tuning, links=links_of(grid, tuning.links, later))
    wanted, is_noisy = grid.per_source(reference), noisy or noise > 0
    whole = Task(grid, tuning, wanted, step, delay, is_noisy, solver, loss=loss, fit=fit)
    return Designer(whole, noise).design(later)


class Designer:
    """Designs a controller for one network, island by island, and keeps each island's design.

    `task` describes the whole network. `noise` is as for `design`.
    """

    def __init__(self, task: Task, noise: float = 0.0) -> None:
        self._task, self._noise = task, noise
        self._measured = _measured(task.grid, task.tuning)
        self._cache: dict[frozenset[str], Design | DesignError] = {}  # by the island's key

    def design(self, later: Sequence[Microgrid] = ()) -> Design:
        """Return a design for the islands at the start, and for those of each network `later`."""
        grid = self._task.grid
        first = islands(grid)
        if first and first[0] is grid and not grid.is_on_grid:
            return self._design_island(grid, self._measured)
        for island in controlled_islands([grid]).values():
            if isinstance(outcome := self._outcome(island), DesignError):
                raise outcome
        return self.extend(_join_designs(grid, []), [grid, *later])

    def extend(self, design: Design, networks: Sequence[Microgrid]) -> Design:
        """Add the islands of some networks to a design.

        Their laws come last, so the memory of the design's law carries over to the new one.
        """
        found, skipped = list(design.islands), list(design.skipped)
        wanted = controlled_islands(map(self._task.tuning.with_setpoints, networks))
        for island in (island for key, island in wanted.items() if key not in design.covered):
            if isinstance(outcome := self._outcome(island), Design):
                found.append(outcome)
            else:
                names = ", ".join(source.name for source in island.controlled[:8])
                skipped.append(f"for the island of {names}, {outcome}")
        return dataclasses.replace(
            _join_designs(self._task.grid, found),
            skipped=tuple(skipped),
            covered=design.covered.union(wanted),
            designer=self,
        )

    def _outcome(self, island: Microgrid) -> Design | DesignError:
        if (key := island_key(island)) not in self._cache:
            try:
                self._cache[key] = self._design_island(island, in_own_frame(island, self._measured))
            except DesignError as error:
                self._cache[key] = error
        return self._cache[key]

    def _design_island(self, island: Microgrid, measured: frozenset[str]) -> Design:
        whole, tuning = self._task, self._task.tuning
        reference = whole.reference[whole.grid.source_numbers(island)]
        task = dataclasses.replace(whole, grid=island, reference=reference)
        if tuning.measure:
            timing = task.step, task.delay, self._noise
            task.sensing = Sensing(island, tuning.objectives, reference, measured, *timing)
        kind = tuning.definition
        assert kind.design
        if kind.cautious_design and not island.has_network:
            try:
                task.model()
            except DesignError as error:
                cautious: Design = kind.cautious_design(task)
                return dataclasses.replace(cautious, unchecked=str(error))
        found: Design = kind.design(task)
        return found


def _measured(grid: Microgrid, tuning: Tuning) -> frozenset[str]:
    measured = frozenset(sensors(grid, tuning.measure))
    problems = list(measure_problems(grid, tuning.measure))
    if not problems:
        for purpose, names in missing_measurements(grid, tuning, measured):
            listed = ", ".join(names[:8]) + (", …" if len(names) > 8 else "")
            problems.append(
                f"controller: {purpose} needs {listed}, which measure lacks. "
                f'Add "*.{grid.signals[names[0]].key}" to it.'
            )
    if problems:
        raise InputError(*problems)
    return measured


def _join_designs(grid: Microgrid, found: list[Design]) -> Design:
    law = supervised_law(grid, [each.law for each in found])
    if not found:
        return Design(law, {}, None)
    # Report the chosen values only if all islands agree. A repeated design finds them again.
    chosen = found[0].chosen if all(each.chosen == found[0].chosen for each in found) else {}
    residuals = [each.residual for each in found if each.residual is not None]
    check = joined_check(each.check for each in found if each.check)
    gain, residual = found[0].gain, max(residuals, default=None)
    return Design(law, chosen, check, gain, residual, tuple(found))
