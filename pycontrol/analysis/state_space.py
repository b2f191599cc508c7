"""An island's small-signal model as matrices in SI units, with the names of its signals."""

import dataclasses
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from pycontrol.analysis.steady_state import droop_point
from pycontrol.model.equations import expressions, symbols
from pycontrol.model.evaluator import Evaluator
from pycontrol.model.islands import only_island
from pycontrol.model.network import Array, Microgrid

if TYPE_CHECKING:
    import control


@dataclasses.dataclass(frozen=True, eq=False)
class Signals:
    """The states, inputs or outputs of a model. `rest` has their values at the operating point."""

    names: tuple[str, ...]
    units: tuple[str, ...]
    bases: Array
    rest: Array


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class SmallSignalModel:
    """The model dx/dt = A x + B u, y = C x + D u of deviations from the droop operating point.

    Attributes
    ----------
    microgrid
        The island that was linearised.
    A, B, C, D
        In SI units, of shapes (n, n), (n, m), (p, n) and (p, m), for n states, m inputs and p
        outputs.
    states, inputs, outputs
        The names, units, per-unit bases and operating-point values of x, u and y.
    """

    microgrid: Microgrid
    A: Array
    B: Array
    C: Array
    D: Array
    states: Signals
    inputs: Signals
    outputs: Signals

    @property
    def system(self) -> "control.StateSpace":
        """The model for python-control. In input and output names, "_" replaces the dot."""
        import control  # slow to import, and a run does not need it

        inputs, outputs = (
            [name.replace(".", "_") for name in each.names] for each in (self.inputs, self.outputs)
        )
        matrices = self.A, self.B, self.C, self.D
        return control.ss(*matrices, states=list(self.states.names), inputs=inputs, outputs=outputs)


def small_signal_model(microgrid: Microgrid) -> SmallSignalModel:
    """Linearise a network at its operating point under droop control.

    Parameters
    ----------
    microgrid
        A network that forms one island.

    Returns
    -------
    SmallSignalModel
        Its states omit the angles that are zero by definition. Its inputs are the network's
        `input_names`. Its outputs are each controlled source's voltage, then the `output_units`.

    Raises
    ------
    InputError
        If the network is not one island.
    DesignError
        If it has no operating point.
    """
    grid = only_island(microgrid)
    point, values = droop_point(grid), grid.parameters()
    x, u, p = symbols(grid)
    model = expressions(grid, x, u, p, assumptions=False)
    named = {name: p[k] for k, name in enumerate(values)}
    named |= {name: u[k] for k, name in enumerate(grid.setpoint_names)}
    variables = ca.vertcat(x[grid.free], *(named[name] for name in grid.input_names))
    voltages = grid.source_places("voltage")
    y = ca.densify(ca.vertcat(*(x[k] for k in voltages), model.outputs))
    jacobian = ca.jacobian(ca.vertcat(model.derivative[grid.free], y), variables)
    evaluate = Evaluator(ca.Function("linear", [x, u, p], [jacobian, y]))
    ABCD, y0 = (m.toarray() for m in evaluate.matrices(point.x, point.u, grid.numbers()))

    def signals(names: list[str], rest: Array) -> Signals:
        units = tuple(grid.signals[name].unit for name in names)
        return Signals(tuple(names), units, grid.bases(names), rest)

    n = len(grid.free)
    return SmallSignalModel(
        grid,
        ABCD[:n, :n],
        ABCD[:n, n:],
        ABCD[n:, :n],
        ABCD[n:, n:],
        signals([grid.state_names[k] for k in grid.free], point.x[grid.free]),
        signals(list(grid.input_names), np.array([values[name] for name in grid.input_names])),
        signals([*(grid.state_names[k] for k in voltages), *grid.output_units], y0.ravel()),
    )
