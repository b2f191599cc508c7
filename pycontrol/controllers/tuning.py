"""The settings of a controller design, and its result."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol, Self

from pycontrol.controllers.kind import CONTROLLER_KINDS, ControllerKind
from pycontrol.koopman.lifting import lift_obstacle, lifted_size
from pycontrol.koopman.recovery import RECOVERIES
from pycontrol.model.islands import paralleled_machines
from pycontrol.model.links import Link, as_links
from pycontrol.model.network import Array, Microgrid
from pycontrol.model.objectives import Objectives
from pycontrol.rules import (
    DERIVED,
    NON_NEGATIVE,
    POSITIVE,
    LeftOutChoice,
    choice,
    field_problem,
    number,
    show,
    suggest,
    validate,
)
from pycontrol.synthesis.closed_loop import LoopCheck
from pycontrol.synthesis.law import Law
from pycontrol.synthesis.reduction import LARGE
from pycontrol.synthesis.sensors import as_patterns

Weights = float | Sequence[float]

PAPERS_KIND = "koopman-lqi"
# The default for a network that the paper's kind cannot take, and for one too large for any LQI
_SECOND_KIND, _KIND_FOR_LARGE = "small-signal-lqi", "pi"
_MOST_LIFTED_STATES = 1800  # beyond this, the paper's design takes minutes


def why_not_papers_kind(grid: Microgrid) -> str | None:
    """Say why the paper's kind is not the default for a network, or return None."""
    if obstacle := lift_obstacle(grid):
        return obstacle
    if grid.has_network and grid.controlled and (size := lifted_size(grid)) > _MOST_LIFTED_STATES:
        return f"its lifted model would have about {size} states, and take minutes to design"
    return None


@dataclasses.dataclass(frozen=True)
class Tuning(Objectives):
    """The settings of a controller. A gain left as None is chosen to suit the network and timing.

    The keywords `frequency` and `voltage` are those of `Objectives`.

    Parameters
    ----------
    kind
        The name of one of `CONTROLLER_KINDS`.
    q, q_integral, r
        The diagonals of the LQI's weights in per unit, on the observables (or states), the
        integrators and the inputs. Each is one number, or one for each entry.
    q_chained
        Replaces `q` on the states that a virtual input controls in the Koopman model.
    omega_b, assumptions
        As for `lift`.
    recovery
        As for `lifted_law`.
    kp, ki
        The PI gains on the voltage error, in V/V and 1/s.
    ki_frequency
        The integral gain on the frequency error, in 1/s.
    k_damping
        The weight of the differences between the sources' frequencies in that error.
    k_sharing
        The voltage error that one per unit of reactive-power mismatch counts as, in per unit.
    k_links, k_links_frequency
        The consensus gains for the mean voltage and for the frequency correction, in 1/s.
    links
        The pairs of sources that communicate. The default links electrical neighbours.
    measure
        The measured signals, as names or patterns such as "*.vod". The default is all states, and
        the frequencies if they are restored.
    options
        The values of the kind's own keys.

    Raises
    ------
    InputError
        If the kind is unknown, or a value is invalid.
    """

    kind: str = dataclasses.field(default=LeftOutChoice(PAPERS_KIND), metadata={"choices": None})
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

    def suited_to(self, grid: Microgrid) -> Self:
        """Return the tuning with the kind and voltage objective, if left out, suited to `grid`."""
        if (
            isinstance(self.voltage, LeftOutChoice)
            and self.voltage == "each"
            and paralleled_machines(grid)
        ):
            return dataclasses.replace(self, voltage=LeftOutChoice("shared")).suited_to(grid)
        if not isinstance(self.kind, LeftOutChoice):
            return self
        kind = PAPERS_KIND
        if why_not_papers_kind(grid):
            kind = _KIND_FOR_LARGE if len(grid.states) > LARGE else _SECOND_KIND
        return self if kind == self.kind else dataclasses.replace(self, kind=LeftOutChoice(kind))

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
    """A designed controller.

    Attributes
    ----------
    law
        The control law.
    chosen
        The weights and gains that were used, under their names in `Tuning`.
    check
        The poles of the sampled loop, or None if no loop was checked.
    gain, residual
        Of an LQI: its gain K in per unit, and the relative residual of its Riccati equation.
    islands
        For a network with breakers, the design of each island.
    skipped
        The reason for each later island that has no design.
    unchecked
        If the gains are a cautious guess, the reason why no model could check them.
    covered
        The names of the sources and branches of each island that was designed or skipped.
    designer
        Extends the design to further islands that arise.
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
