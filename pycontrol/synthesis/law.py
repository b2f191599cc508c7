"""Control laws as symbolic data, so that they can be checked, compiled and exported."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from pycontrol.model.evaluator import Evaluator
from pycontrol.model.network import Array, Microgrid
from pycontrol.model.objectives import (
    POWER_SHARING_DAMPING,
    SHARING,
    Objectives,
    frequency_error,
    measured_names,
    objectives_of,
    ratings,
    shared_error,
    voltage_levels,
)


@dataclasses.dataclass(frozen=True, eq=False)
class Law:
    """A discrete-time control law in three stages. Its memory starts at zero.

        z = features(inputs, memory, constants)
        y = gain @ z[:gain.shape[1]]
        u, memory = update(inputs, memory, constants, z, y, step)

    `inputs` has the measurements (`measured_names`), a reference for each setpoint, a limit for
    each kind of setpoint as a share of its base value, and then the `settings`.

    Attributes
    ----------
    microgrid
        The network that it controls. u follows its `setpoint_names`, in SI units.
    features, update
        The first and the last stage, as CasADi functions.
    gain
        The matrix of the middle stage.
    constants
        The numbers that both functions take.
    supervised
        For a network with breakers, the law of each island.
    objectives
        What it restores.
    settings
        Further inputs by name, with their values on an ideal channel.
    sent
        The indices of the memory that are messages on links. If there are any, a channel delays
        these instead of the measurements.
    neutral
        The number of closed-loop poles that are zero by design, which the check ignores.
    handover
        Factors for a bumpless transfer: with its first memory entries at `handover` times the
        present setpoint corrections, the law keeps those corrections.
    retimed
        If the gain holds for one timing only, a function (step, delay) -> the law for another.
    """

    microgrid: Microgrid
    features: ca.Function
    gain: Array
    update: ca.Function
    constants: Array
    supervised: "tuple[Law, ...] | None" = None
    _: dataclasses.KW_ONLY
    objectives: Objectives = dataclasses.field(default_factory=Objectives)
    settings: Mapping[str, float] = dataclasses.field(default_factory=dict)
    sent: Sequence[int] = ()
    neutral: int = 0
    handover: Array | None = None
    retimed: "Callable[[float, float], Law] | None" = None

    @property
    def pieces(self) -> "tuple[Law, ...]":
        """The law of each island. For a law of one island, that is the law itself."""
        return (self,) if self.supervised is None else self.supervised

    @property
    def memory_size(self) -> int:
        return int(self.features.numel_in(1))

    def evaluator(self, step: float) -> Callable[[ArrayLike, ArrayLike], list[Array]]:
        """Return a function that evaluates one sample of the law, without compiling it.

        Parameters
        ----------
        step
            The sampling period, in s.

        Returns
        -------
        callable
            (inputs, memory) -> [setpoints, next memory].
        """
        features, update = Evaluator(self.features), Evaluator(self.update)

        def evaluate(inputs: ArrayLike, memory: ArrayLike) -> list[Array]:
            (z,) = features(inputs, memory, self.constants)
            y = self.gain @ z[: self.gain.shape[1]]
            return update(inputs, memory, self.constants, z, y, step)

        return evaluate


def input_symbols(grid: Microgrid, settings: int = 0) -> tuple[ca.SX, list[ca.SX]]:
    """Return a law's inputs, and their parts: x, frequencies, references, limits and settings."""
    n = len(grid.states)
    sizes = [n, len(measured_names(grid)) - n, len(grid.setpoint_names), len(grid.setpoint_keys)]
    inputs = ca.SX.sym("inputs", sum(sizes) + settings)
    return inputs, split(inputs, [*sizes, settings])


def arguments(function: ca.Function) -> list[ca.SX]:
    """Return new symbols for each argument of a function."""
    return [ca.SX.sym(f"a{k}", function.numel_in(k)) for k in range(function.n_in())]


def split(vector: ca.SX, sizes: Sequence[int]) -> list[ca.SX]:
    """Cut a column into parts of these sizes."""
    return list(ca.vertsplit(vector, np.cumsum([0, *sizes]).tolist()))


def column(*parts: ca.SX) -> ca.SX:
    return ca.densify(ca.vertcat(ca.SX(0, 1), *parts))


def limited(wanted: ca.SX, base: ca.SX, limits: ca.SX) -> ca.SX:
    """Clip the setpoints to `base` × (1 ± limit), with one limit for each kind of setpoint."""
    share = ca.kron(limits, ca.SX.ones(base.numel() // limits.numel()))
    return ca.fmin(ca.fmax(wanted, base * (1 - share)), base * (1 + share))


class LawSymbols:
    """The symbols of a law under construction, and the parts that all laws share.

    The memory is an `integral` of the error for each setpoint, and then `extra` entries of the
    law's `own`. The constants are `common_constants`, and then those that are named here. The
    constant "rest" has the base setpoints.
    """

    def __init__(
        self,
        grid: Microgrid,
        objectives: Objectives | None = None,
        *,
        extra: int = 0,
        settings: int = 0,
        **constants: int,
    ) -> None:
        m, count = len(grid.controlled), len(grid.setpoint_names)
        self.inputs, parts = input_symbols(grid, settings)
        self.x, frequency, reference, self.limits, self.settings = parts
        self.integral, self.own = ca.SX.sym("integral", count), ca.SX.sym("own", extra)
        sizes = {"rest": count, "levels": m, "ratings": m, "sharing": 1, "damping": 1} | constants
        self.constants = c = {name: ca.SX.sym(name, size) for name, size in sizes.items()}

        voltage_reference, frequency_reference = split(reference, [m, count - m])
        self.voltage_deviation = voltage_reference - self.x[grid.source_places("voltage"), 0]
        self.frequency_deviation = frequency_reference - frequency
        self.error = self.voltage_deviation
        if objectives_of(grid, objectives).shares_voltage:
            self.loading = self.x[grid.source_places("Q")] / c["ratings"]
            self.error = shared_error(self.error, self.loading, c["levels"], c["sharing"])

    def errors(self, u: ca.SX) -> ca.SX:
        """Return the error for each setpoint: `error` in V, then the frequency errors in Hz."""
        if not self.frequency_deviation.numel():
            return self.error
        correction = (u - self.constants["rest"])[self.error.numel() :]
        in_hertz = frequency_error(self.frequency_deviation, correction, self.constants["damping"])
        return column(self.error, in_hertz)

    def functions(
        self,
        features: ca.SX,
        rows: int,
        demand: Callable[[ca.SX, ca.SX], ca.SX],
        advance: Callable[[ca.SX, ca.SX], tuple[ca.SX, ca.SX]] | None = None,
    ) -> tuple[ca.Function, ca.Function]:
        """Build both stages. `demand(z, y)` gives the setpoints before their limits.

        `advance(u, step)` gives the errors to integrate, and the next value of `own`.
        """
        z, y, step = ca.SX.sym("z", features.numel()), ca.SX.sym("y", rows), ca.SX.sym("step")
        wanted = demand(z, y)
        u = limited(wanted, self.constants["rest"], self.limits)
        errors, own = advance(u, step) if advance else (self.errors(u), self.own)
        # Anti-windup: stop an integrator whose error would push further into the limit.
        is_winding_up = (wanted - u) * errors > 0
        integral = self.integral + step * ca.if_else(is_winding_up, 0, errors)
        shared = [self.inputs, column(self.integral, self.own), column(*self.constants.values())]
        return (
            ca.Function("features", shared, [column(features)]),
            ca.Function("update", [*shared, z, y, step], [column(u), column(integral, own)]),
        )


def common_constants(
    grid: Microgrid, sharing: float, damping: float = POWER_SHARING_DAMPING
) -> Array:
    """Return the constants with which every law of `LawSymbols` starts."""
    return np.concatenate([grid.setpoints, voltage_levels(grid), ratings(grid), [sharing, damping]])


@functools.lru_cache(maxsize=16)
def _linear_functions(
    topology: Microgrid, objectives: Objectives
) -> tuple[ca.Function, ca.Function]:
    count = len(topology.setpoint_names)
    s = LawSymbols(topology, objectives, x=len(topology.state_names), u=count)
    features = ca.vertcat(s.x - s.constants["x"], s.integral, s.error)
    return s.functions(features, count, lambda _, y: s.constants["u"] - y)


def linear_law(
    grid: Microgrid,
    gain: Array,
    x: Array,
    u: Array,
    objectives: Objectives | None = None,
    sharing: float = SHARING,
) -> Law:
    """Return the law `u − gain @ [measured − x; integrals; voltage errors]`, in SI units."""
    objectives = objectives_of(grid, objectives)
    features, update = _linear_functions(grid.topology, objectives)
    constants = np.concatenate([common_constants(grid, sharing), x, u])
    return Law(grid, features, gain, update, constants, objectives=objectives)
