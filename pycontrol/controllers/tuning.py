"""What is asked of a design, and what it returns."""

import dataclasses
from collections.abc import Sequence

from pycontrol.synthesis.law import Law
from pycontrol.model.links import Link, as_links
from pycontrol.synthesis.closed_loop import LoopCheck
from pycontrol.model.network import Array
from pycontrol.model.objectives import Objectives
from pycontrol.koopman.recovery import RECOVERIES
from pycontrol.rules import NON_NEGATIVE, POSITIVE, choice, number, validate
from pycontrol.synthesis.sensors import as_patterns

Weights = float | Sequence[float]

KINDS = (
    "koopman-lqi",
    "droop",
    "small-signal-lqi",
    "pi",
    "koopman-feedforward",
    "consensus",
    "identified-lqi",
)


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
    on the frequency's correction at `k_links_frequency` (1/s).
    """

    kind: str = choice(*KINDS)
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

    def __post_init__(self) -> None:
        validate(self, "controller")
        if self.links is not None:
            object.__setattr__(self, "links", as_links(self.links))
        if self.measure is not None:
            object.__setattr__(self, "measure", as_patterns(self.measure))


@dataclasses.dataclass(frozen=True, eq=False)
class Design:
    """A law, the values that were chosen for it, and the check of its sampled loop.

    An LQI also has its per-unit `gain` K and the relative `residual` of its Riccati equation.
    For a network with breakers, `islands` has the design of each island, and `skipped` says why
    an island that comes later has none.
    """

    law: Law
    chosen: dict[str, Weights]
    check: LoopCheck | None
    gain: Array | None = None
    residual: float | None = None
    islands: "tuple[Design, ...]" = ()
    skipped: tuple[str, ...] = ()
