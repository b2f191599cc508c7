"""Finding a case's states, inputs and parameters among the variables of an FMU."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from cosim.casefile.case import Case
from cosim.casefile.mapping import PlantTable, variable_names
from cosim.fmi.scaling import Scale
from cosim.plant.conversion import Conversion
from cosim.plant.extra_inputs import input_problems
from cosim.plant.unexposed import required_names
from cosim.plant.variables import Variables, is_input
from cosim.support.diagnostics import Diagnostic
from pycontrol.rules import show


class Binding(Variables):
    """The value references of a case's signals and parameters in one FMU.

    Creating one raises an `InputError` that lists every missing variable. `scales` has the
    conversion of each variable that is in another unit, and `diagnostics` the warnings about those
    conversions. `unexposed` names the states that the FMU does not expose, and `states` has the
    value references of the others.
    """

    def __init__(self, case: Case, description: Any, label: str, table: PlantTable) -> None:
        renamed = variable_names(table)
        super().__init__(description, label, renamed)
        self._aliases: dict[int, list[Any]] = {}
        for variable in self._variables.values():
            self._aliases.setdefault(variable.valueReference, []).append(variable)
        self._dependencies = {
            u.variable.valueReference: u.dependencies for u in description.outputs
        }

        self._derivatives = {
            variable.derivative.valueReference: variable
            for variable in self._variables.values()
            if variable.derivative is not None
        }
        self._all_inputs = [v for v in description.modelVariables if v.causality == "input"]

        grid = case.microgrid
        changing = {*case.tracks(), *case.actor_inputs}
        changing |= {part.breaker_command for part in grid.components if part.needs_source}
        driven = [
            name for name in grid.input_names if name in changing or name in grid.setpoint_names
        ]
        mapped = [name for name in renamed if "*" not in name]
        needed = required_names(case, renamed, self)
        if not grid.has_network:  # its signals are those that the case names, so all must exist
            needed += [*grid.states, *grid.output_units, *grid.input_names]
        problems = [
            self._missing(name)
            for name in dict.fromkeys([*needed, *driven, *mapped])
            if not self.find(name)
        ]
        problems += [
            f"{name} changes during the run, but {show(variable.name)} is not an input."
            for name in driven
            if (variable := self.find(name)) and not is_input(variable)
        ]
        if not grid.has_network:
            problems += input_problems(case, self)
        if problems:
            hint = "Map our names to the FMU's in the case's [plant] table."
            raise self.refusal([*problems, hint])

        self.unexposed = [name for name in grid.state_names if not self.find(name)]
        self.states = [v.valueReference for v in map(self.find, grid.state_names) if v]
        self.inputs: dict[str, int] = {
            name: variable.valueReference
            for name in grid.input_names
            if (variable := self.find(name)) and is_input(variable)
        }
        self.scales: dict[int, Scale] = {}
        self.diagnostics: list[Diagnostic] = []
        self._convert(
            Conversion(grid, table, description),
            [*grid.output_units, *grid.parameters()],
            grid.state_names,
        )

    def _convert(self, conversion: Conversion, others: list[str], states: Sequence[str]) -> None:
        """Fill `scales`, and check that names which share a variable also share its scale."""
        users: dict[int, tuple[str, Scale]] = {}
        for name in [*states, *(f"{state}.start" for state in states), *others]:
            if variable := self.find(name):
                scale = conversion.scale(name, variable)
                first, taken = users.setdefault(variable.valueReference, (name, scale))
                if taken != scale and name != f"{first}.start":
                    conversion.problems.append(
                        f"{first} and {name} are one variable, {show(variable.name)}, but have "
                        "different scales."
                    )
        if conversion.problems:
            raise self.refusal(conversion.problems)
        self.diagnostics = conversion.diagnostics
        self.scales = {k: scale for k, (_, scale) in users.items() if scale != Scale()}
        for reference in self.scales.keys() & self._derivatives.keys():
            self.scales[self._derivatives[reference].valueReference] = Scale(
                self.scales[reference].gain
            )

    def scale(self, name: str) -> Scale:
        """Return the conversion from the FMU's unit to ours, for one of our names."""
        return self.scales.get(self.find(name).valueReference, Scale())

    def start_of(self, name: str) -> float | None:
        """Return the start value that the FMU declares for one of our names, in our unit."""
        if not (variable := self.find(name)) or variable.start is None:
            return None
        gain, offset = self.scale(name)
        return gain * float(variable.start) + offset

    def output_name(self, state: str) -> str:
        """Name the output that exposes a state, for tools that can connect only outputs."""
        for variable in self._aliases[self.find(state).valueReference]:
            if variable.causality == "output":
                return str(variable.name)
        raise self.refusal([f"{state} is not an output, so other tools cannot wire it."])

    def _state_candidates(self, state: str) -> list[Any]:
        """List the FMU's variables that may be the continuous state behind an exposed signal."""
        if not (output := self.find(state)):
            return []
        dependencies = self._dependencies.get(output.valueReference) or []
        candidates = [*self._aliases[output.valueReference], self._variables.get(state)]
        return [v for v in [*candidates, *(dependencies if len(dependencies) == 1 else [])] if v]

    def start_reference(self, state: str) -> int | None:
        """Find where a state's start value can be set. The caller reads it back to be sure."""
        for variable in filter(None, [self.find(f"{state}.start"), *self._state_candidates(state)]):
            if (
                variable.start is not None
                and variable.variability != "constant"
                and variable.causality != "input"
            ):
                return int(variable.valueReference)
        return None

    def continuous_state(self, state: str) -> tuple[int, int] | None:
        """Return the references of a state and of its derivative, if the FMU lists it as one."""
        for variable in self._state_candidates(state):
            if derivative := self._derivatives.get(variable.valueReference):
                return variable.valueReference, derivative.valueReference
        return None

    def continuous_states(self, states: Collection[str]) -> list[tuple[int, int]] | None:
        """Return the references of each state and its derivative, if the FMU lists them all."""
        pairs = [pair for state in states if (pair := self.continuous_state(state))]
        return pairs if len(pairs) == len(states) else None

    def listed_states(self) -> dict[int, str]:
        """Name the FMU's own states, by their references. In co-simulation it may list none."""
        return {
            reference: variable.derivative.name for reference, variable in self._derivatives.items()
        }

    def unused_inputs(self) -> list[str]:
        """Name the FMU's inputs that correspond to no input of the case."""
        used = {self.find(name).name for name in self.inputs}
        return [variable.name for variable in self._all_inputs if variable.name not in used]

    def parameters(
        self, values: Mapping[str, float], imposed: Collection[str] | None
    ) -> dict[int, float]:
        """Return the parameters to set: the `imposed` ones, or with None all of them."""
        settings, problems = {}, []
        for name in values if imposed is None else [name for name in values if name in imposed]:
            variable, value = self.find(name), values[name]
            if name in self.inputs:
                continue
            if variable and variable.causality == "parameter":
                settings[variable.valueReference] = value
            elif self.start_of(name) != value:
                problems.append(f"{name} has to be {value:g}, but the FMU has no such parameter.")
        if problems:
            raise self.refusal(problems)
        return settings
