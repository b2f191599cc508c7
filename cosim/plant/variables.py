"""Finding the variable of an FMU that stands for one of our names."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any

from cosim.casefile.names import bus_instance, port
from cosim.fmi.scalars import NUMERIC_TYPES
from pycontrol import InputError
from pycontrol.model.signals import split_name
from pycontrol.rules import show

_MAX_LISTED = 12


class Variables:
    """The numeric scalars of one FMU. `renamed` maps our names or wildcards to the FMU's names."""

    def __init__(self, description: Any, label: str, renamed: Mapping[str, str]) -> None:
        self._label = label
        self._renamed = renamed
        self._variables = {
            named.name: variable
            for variable in description.modelVariables
            if variable.type in NUMERIC_TYPES
            for named in [variable, *variable.aliases]
        }
        self._others = {
            v.name: f"of the type {v.type}"
            for v in description.modelVariables
            if v.name not in self._variables
        }

    def refusal(self, problems: list[str]) -> InputError:
        """Return an error that lists the problems, each after the FMU's name."""
        return InputError(*(f"{self._label}: {problem}" for problem in problems))

    def _candidates(self, name: str) -> list[str]:
        owner, rest = split_name(name)
        if name in self._renamed:
            return [self._renamed[name]]
        if f"{owner}.*" in self._renamed and not rest.endswith(".start"):
            return [self._renamed[f"{owner}.*"].replace("*", rest)]
        if f"*.{rest}" in self._renamed:
            return [self._renamed[f"*.{rest}"].replace("*", owner)]
        return [port(name), f"{bus_instance(owner)}.{rest}"]

    def find(self, name: str) -> Any:
        """Return the FMU's variable for one of our names, or None."""
        return next(filter(None, map(self._variables.get, self._candidates(name))), None)

    def _missing(self, name: str) -> str:
        wanted = self._candidates(name)[0]
        hint = near_matches(wanted, self._variables) or self._list_candidates(name)
        if kind := self._others.get(wanted):
            hint = f" That one is {kind}."
        elif first := next((k for k in self._variables if k.startswith(f"{wanted}[")), None):
            hint = f" That one is an array: name an element, such as {show(first)}."
        return f"there is no Real variable {show(wanted)} for {name}.{hint}"

    def _list_candidates(self, name: str) -> str:
        """List the FMU's inputs for a missing setpoint, or else its readable variables."""
        is_set = split_name(name)[1] in {"vset", "fset"}
        fitting = {v.name: v for v in self._variables.values() if is_input(v) == is_set}
        known = [v for v in fitting.values() if v.causality in {"input", "output", "local"}]
        known.sort(key=lambda v: (v.causality == "local", v.derivative is not None))
        names = [v.name for v in known[:_MAX_LISTED]]
        if len(known) > _MAX_LISTED:
            names.append("…")
        return f" It has: {', '.join(names)}." if names else ""


def near_matches(wanted: str, names: Iterable[str]) -> str:
    """Return a sentence with the names that are most like `wanted`, if any is."""
    near = difflib.get_close_matches(wanted, names, n=3)
    return f" Near matches: {', '.join(near)}." if near else ""


def is_input(variable: Any) -> bool:
    """Tell whether the variable can be set during a run."""
    return bool(
        variable.causality == "input"
        or (variable.causality, variable.variability) == ("parameter", "tunable")
    )
