"""What is asked of a design, and what it returns."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol, Self

from pycontrol.controllers.kind import CONTROLLER_KINDS, ControllerKind
from pycontrol.koopman.recovery import RECOVERIES
from pycontrol.model.links import Link, as_links
from pycontrol.model.network import Array, Microgrid
from pycontrol.model.objectives import Objectives
from pycontrol.rules import (
    DERIVED,
    NON_NEGATIVE,
    POSITIVE,
    choice,
    field_problem,
    number,
    show,
    suggest,
    validate,
)
from pycontrol.synthesis.closed_loop import LoopCheck
from pycontrol.synthesis.law import Law
from pycontrol.synthesis.sensors import as_patterns

Weights = float | Sequence[float]

PAPERS_KIND = "koopman-lqi"


@dataclasses.dataclass(frozen=True)
class Tuning(Objectives):
    """Which controller to design. A value left as None is chosen to suit the network and timing.

    `q`, `q_integral` and `r` are the diagonals of the LQI's weights in per unit, on the
    observables (or states), the integrators and the inputs: one number, or one for each.
    `q_chained` replaces `q` on the states that a virtual input steers in the Koopman model.
    `kp` and `ki` (1/s) are the PI gains on the voltage error, and `ki_frequency` (1/s) is the
    integral gain on the frequency's, in which `k_damping` weighs the frequencies' differences.
    `k_sharing` is the voltage error, in per unit, that one per unit of unshared reactive power
    counts for. Over their `links`, inverters agree on the mean voltage at the rate `k_links`, and
    on the frequency's correction at `k_links_frequency` (1/s). `options` has the values of the
    kind's own keys.
    """

    kind: str = dataclasses.field(default=PAPERS_KIND, metadata={"choices": None})
    q: Weights | None = number(NON_NEGATIVE, None, many=True)
    q_integral: Weights | None = number(POSITIVE, None, many=True)
    q_chained: float | None = number(POSITIVE, None)
    r: Weights = number(POSITIVE, 1.0, many=True)
    omega_b: float | None = number(POSITIVE, None, unit="rad/s")
    recovery: str = choice(*RECOVERIES)
    assumptions: bool = False
    kp: float | None = number(NON_NEGATIVE, None)
    ki: float | None = number(POSITIVE, None, unit="1/s")
    _: dataclasses.KW_ONLY
    ki_frequency: float | None = number(POSITIVE, None, unit="1/s")
    k_damping: float | None = number(NON_NEGATIVE, None)
    k_sharing: float | None = number(POSITIVE, None)
    k_links: float | None = number(POSITIVE, None, unit="1/s")
    k_links_frequency: float | None = number(POSITIVE, None, unit="1/s")
    links: Sequence[Link] | None = None
    measure: Sequence[str] | None = None
    options: Mapping[str, Any] = dataclasses.field(
        default_factory=dict, hash=False, metadata=DERIVED
    )

    @property
    def definition(self) -> ControllerKind:
        """The kind of controller that `kind` names."""
        return next(kind for kind in CONTROLLER_KINDS if kind.name == self.kind)

    @property
    def is_droop(self) -> bool:
        """Whether no secondary controller acts."""
        return self.definition.design is None

    @property
    def uses_links(self) -> bool:
        """Whether the sources talk to each other over `links`."""
        return self.definition.uses_links(self)

    def value(self, key: str) -> Any:
        """Return the value of a key: one of the fields, or one of the kind's own keys."""
        if field := self.definition.keys.get(key):
            return self.options.get(key, field.default)
        return getattr(self, key)

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """Return the tuning with other values for some keys, which may be the kind's own."""
        own = {key: value for key, value in values.items() if key in self.definition.keys}
        others = {key: value for key, value in values.items() if key not in own}
        return dataclasses.replace(self, **others, options={**self.options, **own})

    def _kind_problems(self) -> Iterator[str]:
        known = {kind.name: kind for kind in CONTROLLER_KINDS}
        if not (isinstance(self.kind, str) and self.kind in known):
            yield f"kind cannot be {show(self.kind)}.{suggest(str(self.kind), known)}"
            return
        # As with the fields, the key of another kind is allowed, so that a sweep can vary the kind.
        keys = {key: field for kind in known.values() for key, field in kind.keys.items()}
        for key, value in self.options.items():
            if not (field := self.definition.keys.get(key) or keys.get(key)):
                yield f"no kind of controller has the key {show(key)}.{suggest(key, keys)}"
            elif problem := field_problem(field, value):
                yield f"{key} {problem}"

    def __post_init__(self) -> None:
        validate(self, "controller", self._kind_problems())
        if self.links is not None:
            object.__setattr__(self, "links", as_links(self.links))
        if self.measure is not None:
            object.__setattr__(self, "measure", as_patterns(self.measure))


class IslandDesigner(Protocol):
    """Keeps the design of each island of one network."""

    def extend(self, design: "Design", networks: Sequence[Microgrid]) -> "Design": ...


@dataclasses.dataclass(frozen=True, eq=False)
class Design:
    """A law, the values that were chosen for it, and the check of its sampled loop.

    An LQI also has its per-unit `gain` K and the relative `residual` of its Riccati equation.
    For a network with breakers, `islands` has the design of each island, and `skipped` says why
    an island that comes later has none. `covered` has the backbones of all these islands, and
    the `designer` can add others that arise.
    `unchecked` says why the gains are a cautious guess, if they are.
    """

    law: Law
    chosen: dict[str, Weights]
    check: LoopCheck | None
    gain: Array | None = None
    residual: float | None = None
    islands: "tuple[Design, ...]" = ()
    skipped: tuple[str, ...] = ()
    unchecked: str | None = None
    covered: frozenset[frozenset[str]] = frozenset()
    designer: IslandDesigner | None = dataclasses.field(default=None, repr=False)
