"""Sample points, away from the operating point, at which to compare the equations of two models."""

import dataclasses
from collections.abc import Collection

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from pycontrol import Component, Microgrid
from pycontrol.model.equations import expressions, symbols
from pycontrol.model.evaluator import Evaluator
from pycontrol.model.network import Array

_NEAR, _FAR = 0.2, 2.0  # per unit. Every third point is far, where limits act.
_SAGGED = 0.05  # per unit, the lowest bus voltage of a far point
_NO_LOAD = 1e12  # times a resistance


@dataclasses.dataclass(frozen=True, eq=False)
class Point:
    """A state, and values for some of the inputs."""

    x: Array
    inputs: dict[str, float]


class SamplePoints:
    """Draws random states at which the bus voltages are of about nominal size.

    Independent random currents would not sum to zero at a bus. The remainder would flow through its
    virtual resistor and give megavolts, which would swamp every other term of the equations.
    """

    def __init__(self, grid: Microgrid, inputs: Collection[str] = ()) -> None:
        self._grid, self._random = grid, np.random.default_rng(0)
        bases: list[float] = grid.bases(inputs).tolist()
        self._inputs = dict(zip(inputs, bases, strict=True))
        self._values = grid.parameters()
        self._contacts = [grid.places[part.breaker_contact] for part in grid.breakers.values()]
        self._fast = np.array([not state.slow for state in grid.states.values()])
        self._levels = np.array([grid.nominal_voltages[bus] for bus in grid.buses])
        x, u, p = symbols(grid)
        v = ca.densify(ca.vec(expressions(grid, x, u, p, assumptions=False).bus_voltages))
        self._voltages = Evaluator(ca.Function("voltages", [x, p], [v, ca.jacobian(v, x)]))

    def around(self, centres: Array, disabled: Component | None = None) -> list[Point]:
        """Draw a point around each row. A `disabled` part has zero states, and draws no current.

        A point is omitted if the other parts cannot maintain the voltages at that part's buses.
        """
        grid, random, points = self._grid, self._random, []
        own = np.array(
            [bool(disabled and grid.owner(n).name == disabled.name) for n in grid.states]
        )
        needed = [grid.buses.index(bus) for bus in disabled.buses] if disabled else []
        for k, centre in enumerate(centres):
            is_far, x = k % 3 == 2, centre.copy()
            shares = random.uniform(-1, 1, len(x)) * (_FAR if is_far else _NEAR)
            x[grid.free] += (shares * grid.state_bases)[grid.free]
            x[self._contacts] = random.uniform(0.3, 1, len(self._contacts)) if k % 2 else 1.0
            x[own] = 0.0
            sizes = random.uniform(_SAGGED if is_far else 1 - _NEAR, 1 + _NEAR, len(self._levels))
            wanted = sizes * self._levels * np.exp(1j * random.uniform(-0.5, 0.5, len(sizes)))
            point = Point(x, {name: self._input(name, is_far, disabled) for name in self._inputs})
            found = self._balance(point, wanted, self._fast & ~own)
            if (abs(found - wanted)[needed] < 0.5 * abs(wanted[needed])).all():
                points.append(point)
        return points

    def near(self, operating_point: Array, share: float) -> Array:
        """Perturb an operating point's states and bus voltages by about `share` per unit."""
        grid, point = self._grid, Point(operating_point.copy(), {})
        wanted = self._balance(point, None, self._fast)
        shares = self._random.uniform(-share, share, len(operating_point))
        shares[self._contacts] = 0.0
        point.x[grid.free] += (shares * grid.state_bases)[grid.free]
        wanted += self._levels * self._random.uniform(-share, share, len(wanted))
        self._balance(point, wanted, self._fast)
        return point.x

    def _input(self, name: str, is_far: bool, disabled: Component | None) -> float:
        value, unit = self._values[name], self._grid.signals[name].unit
        share, is_power = float(self._random.uniform(-1, 1)), unit in {"W", "var"}
        if name in self._grid.breakers:
            return float(share > 0)
        if (
            disabled
            and self._grid.signals[name].owner == disabled.name
            and (is_power or unit == "Ohm")
        ):
            return 0.0 if is_power else value * (_NO_LOAD if disabled.role == "shunt" else 1.0)
        if is_power:
            return value + abs(share) * (1 if is_far else _NEAR) * self._inputs[name]
        return value * (1 + share * (_NEAR / 20 if unit == "Hz" else _NEAR))

    def _balance(
        self, point: Point, wanted: NDArray[np.complex128] | None, movable: NDArray[np.bool_]
    ) -> NDArray[np.complex128]:
        """Adjust the point, by least squares, to give the `wanted` bus voltages.

        Return the voltages that result. If `wanted` is None, the point is not changed.
        """
        grid = self._grid
        p = [*(self._values | point.inputs).values(), *grid.levels().values()]
        v, jacobian = self._voltages.matrices(point.x, p)
        if wanted is not None:
            jacobian = jacobian.toarray() * grid.state_bases
            moved = movable & jacobian.any(axis=0)
            rows = 1 / np.maximum(abs(jacobian).sum(axis=1), np.finfo(float).tiny ** 0.5)
            gap = np.concatenate([wanted.real, wanted.imag]) - v.toarray().ravel()
            step = np.linalg.lstsq(rows[:, None] * jacobian[:, moved], rows * gap, rcond=1e-9)[0]
            point.x[moved] += step * grid.state_bases[moved]
        vD, vQ = self._voltages(point.x, p)[0].reshape(2, -1)
        return np.asarray(vD + 1j * vQ)
