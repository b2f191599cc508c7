"""The variants of a case that a study of many runs covers: a grid of values, and controllers."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from cosim.casefile.case import Case
from cosim.casefile.overrides import in_si
from cosim.casefile.reader import load_case
from cosim.controllers.loading import ControllerLike, named_kind
from cosim.studies.sweep.job import ShippedController
from pycontrol import InputError
from pycontrol.rules import show

MAX_RUNS = 100_000

Controllers = ControllerLike | Sequence[ControllerLike] | None
Axes = dict[str, list[Any]]

_KIND = "controller.kind"


@dataclasses.dataclass(frozen=True)
class Variant:
    """One point of the grid: its `values` by key, its case, and the user's controller, if any."""

    values: Mapping[str, Any]
    case: Case
    controller: ShippedController | None

    @property
    def controller_name(self) -> str:
        return self.controller.name if self.controller else self.case.controller.kind


def axes_of(case: Case, vary: Mapping[str, Iterable[Any]] | None) -> Axes:
    """Return the values of each varied key, in SI units."""
    return {k: [in_si(case, k, v) for v in _values(k, own)] for k, own in (vary or {}).items()}


def variants_of(case: Case, axes: Axes, controller: Controllers, runs_each: int) -> list[Variant]:
    """Combine each controller with each point of the grid, and check every case.

    `runs_each` is the number of runs that the study makes of one variant.
    """
    controllers: Sequence[ShippedController | str | None] = _controllers(controller, axes)
    others = {key: values for key, values in axes.items() if not (controllers and key == _KIND)}
    total = math.prod(map(len, others.values())) * max(len(controllers), 1) * runs_each
    if total > MAX_RUNS:
        raise InputError(f"the study has {total} runs; the limit is {MAX_RUNS}.")
    variants: list[Variant] = []
    problems: list[str] = []
    for choice, *point in itertools.product(controllers or [None], *others.values()):
        values = dict(zip(others, point, strict=True))
        if isinstance(choice, str):
            values[_KIND] = choice
        own = choice if isinstance(choice, ShippedController) else None
        try:
            variants.append(Variant(values, load_case(case, values), own))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*list(dict.fromkeys(problems))[:50])
    return variants


def _controllers(controller: Controllers, axes: Axes) -> list[ShippedController | str]:
    """List the given controllers, and then the kinds that `vary` names. A kind is a string."""
    if controller is None:
        return []
    given: list[Any] = list(controller) if isinstance(controller, list | tuple) else [controller]
    if not given:
        raise InputError("controller is an empty list. Name at least one, or leave it out.")
    found = [named_kind(each) or ShippedController.of(each) for each in given]
    return found + [kind for kind in axes.get(_KIND, []) if kind not in found]


def _values(key: str, values: Iterable[Any]) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable) or not (values := list(values)):
        raise InputError(f"{key} needs a list of values to vary over, not {show(values)}.")
    return [value.tolist() if hasattr(value, "tolist") else value for value in values]
