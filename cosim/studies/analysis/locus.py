"""The root locus: the poles of a case as one of its parameters changes."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from cosim.casefile.case import Case
from cosim.casefile.document import to_document
from cosim.casefile.overrides import in_si, values_of
from cosim.casefile.reader import load_case
from cosim.casefile.schedule import shorthand_targets
from cosim.controllers.loading import ControllerLike
from cosim.controllers.preparation import prepare
from cosim.results.summary import Summary
from pycontrol import DesignError, InputError, Microgrid, islands
from pycontrol.analysis.small_signal import droop_poles
from pycontrol.model.islands import island_key
from pycontrol.model.network import Array
from pycontrol.rules import ANY, show

Poles = NDArray[np.complex128]

_POINTS = 41


@dataclasses.dataclass(frozen=True, eq=False)
class Locus:
    """The poles at each value, slowest first, and the values at which stability changes.

    A value with no operating point or no design has no poles.
    """

    key: str
    loop: str
    nominal: float
    values: Array
    poles: list[Poles]
    limits: list[float]

    @property
    def growth(self) -> Array:
        """The largest real part of a pole at each value, in 1/s."""
        return np.array([_growth(poles) for poles in self.poles])

    def summary(self) -> Summary:
        return {
            "key": self.key,
            "loop": self.loop,
            "nominal": self.nominal,
            "limit": min(self.limits, key=lambda value: abs(value - self.nominal), default=None),
            "limits": self.limits,
            "values": self.values.tolist(),
            "growth": self.growth.tolist(),
        }


def root_locus(
    case: Case,
    key: str,
    span: Sequence[float] | None,
    controller: ControllerLike | None,
    networks: Sequence[Microgrid],
) -> Locus:
    """Trace the poles as the case's value `key` varies over `span`.

    For a network parameter, they are the poles under droop of all the islands `networks`. For any
    other key, they are those of the sampled loop. If `key` matches several parameters, the values
    are those of the first, and the others keep their ratio to it.
    """
    parameters = case.microgrid.parameters()  # a case may give these by a shorthand
    listed = {k: parameters.get(k, v) for k, v in values_of(to_document(case), key).items()}
    current = {name: value for name, value in listed.items() if value is not None}
    if not current:
        raise InputError(
            f"a root locus needs a key with one number, and {show(key)} has none. Give it a value."
        )
    if not all(isinstance(value, float) for value in current.values()):
        raise InputError(f"a root locus needs a key with one number, and {show(key)} has none.")
    nominal = next(iter(current.values()))
    values = _values(key, nominal, None if span is None else [in_si(case, key, v) for v in span])
    in_network = current.keys() <= {"voltage", *parameters, *shorthand_targets(case.microgrid)}
    at_start = dataclasses.replace(case, profiles=())

    def poles_at(value: float) -> Poles:
        changes = {k: value * (own / nominal if nominal else 1.0) for k, own in current.items()}
        try:
            if in_network:  # reload, so that defaults that depend on the key change too
                return _droop_poles(load_case(at_start, changes), networks)
            design = prepare(load_case(case, changes), controller).design
        except DesignError:
            return np.array([], complex)
        except InputError:
            if span is not None or not in_network:
                raise
            return np.array([], complex)  # the default span may leave the key's valid range
        if not (design and design.check):
            raise InputError(f"a root locus over {show(key)} needs a controller with a loop check.")
        return design.check.poles

    poles = [poles_at(float(value)) for value in values]
    limits = [
        _crossing(poles_at, low, high)
        for (low, before), (high, after) in itertools.pairwise(zip(values, poles, strict=True))
        if _growth(before) * _growth(after) < 0
    ]
    return Locus(key, "droop" if in_network else "sampled", nominal, values, poles, limits)


def _droop_poles(case: Case, networks: Sequence[Microgrid]) -> Poles:
    """Return the poles under droop of the islands of `case` that correspond to `networks`."""
    grids = [case.microgrid, *case.topologies().values()]
    first = {island_key(island): island for grid in reversed(grids) for island in islands(grid)}
    wanted = dict.fromkeys(map(island_key, networks))
    poles = np.concatenate([np.zeros(0, complex), *(droop_poles(first[key]) for key in wanted)])
    return poles[np.argsort(-poles.real, kind="stable")]


def _values(key: str, nominal: float, span: Sequence[float] | None) -> Array:
    if span is None and not nominal:
        raise InputError(f"{key} is 0, so give the span of its root locus: --locus {key}=LOW,HIGH.")
    span = sorted([nominal / 10, nominal * 10]) if span is None else span
    if len(span) != 2 or any(map(ANY.problem, span)) or not span[0] < span[1]:
        raise InputError(f"the span of a root locus is two rising numbers, not {show(span)}.")
    spaced = np.geomspace if span[0] > 0 else np.linspace
    return spaced(span[0], span[1], _POINTS, dtype=float)


def _growth(poles: Poles) -> float:
    return float(poles[0].real) if len(poles) else np.nan


def _crossing(poles_at: Callable[[float], Poles], low: float, high: float) -> float:
    def growth(value: float) -> float:
        return float(np.nan_to_num(_growth(poles_at(value)), nan=1.0, posinf=1e9))

    return float(optimize.brentq(growth, low, high, xtol=1e-6 * max(-low, high)))
