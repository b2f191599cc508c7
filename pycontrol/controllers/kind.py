"""The description of a kind of controller, and the list of all kinds."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any


def _never(_tuning: object) -> bool:
    return False


@dataclasses.dataclass(frozen=True, eq=False)
class ControllerKind:
    """A kind of controller that `controller.kind` can name, once it is in `CONTROLLER_KINDS`.

    Attributes
    ----------
    name
        Its name in a case file, in lower case.
    design
        Turns the `Task` of one island into a `Design`. None leaves the sources under droop.
    keys
        Its own keys in the `[controller]` table, each made by `rules.number` with a default.
        `Tuning.value` gives their values.
    needs_network
        Whether the design takes the network's equations, so that it cannot serve a plant with none.
    cautious_design
        For a plant with no network to which no model can be fitted: a law with gentle gains.
    uses_links
        Tells whether, with a given `Tuning`, the sources talk over `Tuning.links`.
    advice_on_size
        What to suggest if its Riccati equation is very large.
    fallback_rank
        Where another kind's default design fails, kinds with a rank are tried in its order.
    """

    name: str
    design: Callable[..., Any] | None
    _: dataclasses.KW_ONLY
    keys: "Mapping[str, dataclasses.Field[Any]]" = dataclasses.field(default_factory=dict)
    needs_network: bool = True
    cautious_design: Callable[..., Any] | None = None
    uses_links: Callable[..., bool] = dataclasses.field(default_factory=lambda: _never)
    advice_on_size: str = ""
    fallback_rank: int | None = None

    def __post_init__(self) -> None:
        for key, field in self.keys.items():
            field.name = key


# The kinds that a case can name. The package fills it with its own, the default first.
CONTROLLER_KINDS: list[ControllerKind] = []
