"""Wiring a controller FMU to a case: its inputs, its outputs and its sample time."""

from collections.abc import Iterator, Mapping
from typing import Any

from cosim.casefile.case import Case
from cosim.casefile.names import port
from cosim.controllers.law_controller import link_settings
from cosim.fmi.archive import Archive
from cosim.fmi.scalars import FLOAT_TYPES, NUMERIC_TYPES
from cosim.plant.variables import Variables, is_input, near_matches
from cosim.support.diagnostics import Diagnostic
from pycontrol.model.signals import split_name
from pycontrol.rules import show
from pycontrol.synthesis.closed_loop import link_steps, split_time

_NAME_TABLE = "[controller_fmu]"
_PARAMETERS = "[controller_parameters]"
_LIMITS = ("limit", "frequency_limit")
_UNITS = {"vset": "V", "reference": "V", "fset": "Hz", "frequency_reference": "Hz"}
_RESTORED = 'controller.frequency = "restored"'


class ControllerPorts(Variables):
    """The value references of a controller FMU's variables, by the case's signal names.

    All mismatches between the FMU and the case are reported in one `InputError`.

    Attributes
    ----------
    measured, commands
        The inputs, which are set at each sample.
    setpoints
        The outputs, which are read at each sample.
    starts
        The values that are set once, at initialisation, by value reference.
    stride
        The number of the case's steps from one sample to the next.
    repeats, span
        The number of FMU steps in one sample, and the length of each in s.
    """

    def __init__(self, case: Case, archive: Archive, label: str) -> None:
        super().__init__(archive.description, label, case.controller_fmu)
        grid = case.microgrid
        self._case, self._archive = case, archive
        self._links = {event.set for event in case.events if event.is_on_link}
        self._units = {**grid.state_units, **grid.output_units}
        self._problems = [
            self._missing(name)
            for name in self._renamed
            if "*" not in name and not self.find(name) and name not in grid.setpoint_names
        ]
        self._connected: dict[int, str] = {}
        self._warnings: list[str] = []
        self.starts: dict[int, float] = {}

        self.measured = {
            name: ref for name in self._units if (ref := self._measurement_input(name)) is not None
        }
        self._problems += [
            f"it takes {name}, which controller.measure lacks or the plant does not show."
            for name in self.measured
            if case.controller.measure and name not in case.measured
        ]
        self.commands = {
            name: ref
            for name, value in case.commands.items()
            if (ref := self._command(name, value)) is not None
        }
        self.setpoints = self._outputs()
        self.has_takeover = self._impose("takeover_time", case.controller.start)
        self.is_local = self._settings()
        self._set_parameters(case.controller_parameters)
        self._problems += self._unconnected_inputs()
        if self._problems:
            hint = f"Map our names to the FMU's in the case's {_NAME_TABLE} table."
            raise self.refusal([*self._problems, hint])

        breakers = grid.topology_breakers.values()
        self.sees_breakers = any(part.breaker_contact in self.measured for part in breakers)
        self.stride, self.repeats, self.span = self._timing()
        self._warnings += self._unconnected_commands()
        self._warnings += self._unit_mismatches()
        self.diagnostics = [
            Diagnostic("controller-wiring", f"{label}: {w}") for w in self._warnings
        ]

    def _candidates(self, name: str) -> list[str]:
        return [port(name).replace("-", "_")] if name in self._links else super()._candidates(name)

    def _connect(self, variable: Any, name: str) -> int:
        """Record that `variable` receives the signal `name`, and return its value reference."""
        reference = int(variable.valueReference)
        if (other := self._connected.setdefault(reference, name)) != name:
            self._problems.append(f"{show(variable.name)} would get both {other} and {name}.")
        return reference

    def _measurement_input(self, name: str) -> int | None:
        """Return the value reference of the input for a measurement, if the FMU has one.

        A variable that has the same name but is no input, such as an estimate, is left alone.
        """
        if variable := self.find(name):
            if variable.causality == "input" or (name in self._renamed and is_input(variable)):
                return self._connect(variable, name)
            if name in self._renamed:
                self._problems.append(f"{show(variable.name)} is not an input, for {name}.")
        return None

    def _command(self, name: str, value: float) -> int | None:
        variable = self.find(name)
        if variable and is_input(variable):
            return self._connect(variable, name)
        if self._impose(name, value) and name in self._case.tracks():
            self._problems.append(
                f"{name} changes during the run, but {show(variable.name)} is neither an input "
                "nor a tunable parameter."
            )
        return None

    def _impose(self, name: str, value: float) -> bool:
        """Give the case's value to the parameter or input for `name`, if there is one."""
        variable = self.find(name)
        if variable and variable.causality in {"parameter", "input"}:
            self.starts[self._connect(variable, name)] = value
            return True
        if variable and name in self._renamed:
            self._problems.append(f"{show(variable.name)} cannot be set, for {name}.")
        return False

    def _outputs(self) -> dict[str, int]:
        grid = self._case.microgrid
        fsets = grid.source_signals("fset")
        offered = [v for v in map(self.find, fsets) if v and v.causality == "output"]
        if offered and "fset" not in grid.setpoint_keys:
            self._problems.append(f"it sets {offered[0].name}. Give the case {_RESTORED}.")
        names = list(grid.setpoint_names)
        if (
            "fset" in grid.setpoint_keys
            and not offered
            and not self._renamed.keys() & {*fsets, "*.fset"}
        ):
            names = [name for name in names if name not in fsets]
            self._warnings.append(f"it sets no fset, though the case has {_RESTORED}.")
        found = {}
        for name in names:
            if not (variable := self.find(name)):
                self._problems.append(self._missing(name))
            elif variable.causality != "output":
                self._problems.append(f"{show(variable.name)} is not an output, for {name}.")
            else:
                found[name] = int(variable.valueReference)
        return found

    def _settings(self) -> bool:
        """Pass the setpoint limits and the links' loss rate to the FMU.

        Names such as `limit` may mean anything in another tool's FMU. So they are set only in a
        controller that `export` made, or if the case maps them. Return whether the FMU models the
        loss on its links itself, in place of the channel.
        """
        case, channel = self._case, self._case.channel

        def is_meant(name: str) -> bool:
            is_law = self.has_takeover and self.find("sample_time")
            return name in self._renamed or bool(is_law and _unit(self.find(name)) == "1")

        for name, value in zip(_LIMITS, case.controller.limits, strict=False):
            if is_meant(name):
                self._impose(name, value)
        if not all(map(is_meant, settings := link_settings(channel))):
            return False
        if link_steps(channel.delay, case.simulation.step) > 1:
            self._warnings.append(
                "its links are inside it, where no delay reaches them. The channel's delay and "
                "loss act on its measurements instead, unlike under the built-in consensus."
            )
            return False
        for name, value in settings.items():
            self._impose(name, value)
        return True

    def _set_parameters(self, values: Mapping[str, float]) -> None:
        settable = {
            name: variable
            for name, variable in self._variables.items()
            if variable.causality in {"parameter", "input"}
        }
        for name, value in values.items():
            if not (variable := settable.get(name)):
                self._problems.append(
                    f"there is no numeric parameter or input {show(name)} for {_PARAMETERS}."
                    + near_matches(name, settable)
                )
            elif ours := self._connected.get(variable.valueReference):
                self._problems.append(f"{show(name)} gets the case's {ours}, not {_PARAMETERS}.")
            else:
                self.starts[self._connect(variable, name)] = float(value)

    def _unconnected_inputs(self) -> Iterator[str]:
        """Yield a problem for each unconnected input, which would keep its start value."""
        known = {self._candidates(name)[0]: name for name in [*self._units, *self._case.commands]}
        for variable in self._archive.description.modelVariables:
            is_fed = variable.type in NUMERIC_TYPES and variable.valueReference in self._connected
            if variable.causality != "input" or is_fed:
                continue
            name = show(variable.name)
            if variable.type in FLOAT_TYPES:
                hint = near_matches(variable.name, known)
                if variable.name.endswith("frequency_reference"):
                    hint = f" It needs {_RESTORED}."
                yield f"nothing feeds its input {name}.{hint} {_PARAMETERS} can give it a constant."
            elif variable.type == "Clock":
                yield f"its input {name} is a Clock, which nothing here can tick."
            else:
                self._warnings.append(
                    f"its {variable.type} input {name} stays at its start value, {variable.start}."
                )

    def _declared_step(self) -> tuple[float | None, bool]:
        """Return the FMU's declared step in s, and whether it accepts only that step."""
        archive = self._archive
        tool = (archive.description.generationTool or "").lower()
        is_fixed = archive.interface == "cs" and (not archive.can_vary_step or "simulink" in tool)
        variable = self.find("sample_time")
        if variable and (stated := self.starts.get(variable.valueReference, variable.start)):
            return float(stated), is_fixed
        stated = archive.internal_step
        if is_fixed and not stated:
            stated = getattr(archive.description.defaultExperiment, "stepSize", None)
        return (float(stated) if stated else None), is_fixed

    def _timing(self) -> tuple[int, int, float]:
        """Return `stride`, `repeats` and `span`."""
        step, (own, is_fixed) = self._case.simulation.step, self._declared_step()
        if own is None or not 0 < own < float("inf"):
            return 1, 1, step
        ratio, remainder = split_time(max(own, step), min(own, step))
        if remainder:
            reason = (
                f"it samples every {own:g} s, which is neither a multiple nor a whole fraction of "
                f"simulation.step ({step:g} s). Set simulation.step = {own:g}."
            )
            raise self.refusal([reason])
        if own > step or ratio == 1:
            return ratio, 1, own
        self._warnings.append(
            f"it samples every {own:g} s, but measurements come every {step:g} s. It sees each "
            f"{ratio} times, and only the last answer acts. Set simulation.step = {own:g}."
        )
        return (1, ratio, own) if is_fixed else (1, 1, step)

    def _unconnected_commands(self) -> Iterator[str]:
        """Yield warnings of references and breaker states that do not reach the FMU."""
        case, grid = self._case, self._case.microgrid
        connected, tracks = set(self._connected.values()), case.tracks()
        defaults = dict(zip(case.commands, grid.setpoints.tolist(), strict=False))
        missed = [
            name
            for name, value in case.commands.items()
            if name not in connected and (name in tracks or value != defaults[name])
        ]
        if missed:
            yield (
                f"it takes no {', '.join(missed[:5])}, so it does not hear what the case sets "
                "there. The run is still judged by the case's references."
            )
        switched = {*tracks, *case.actor_inputs}
        may_idle = any(k in switched or not p.closed for k, p in grid.topology_breakers.items())
        fixed_references = [
            name for name in grid.source_signals("reference") if name not in self.commands
        ]
        if may_idle and fixed_references and not self.sees_breakers:
            yield (
                "it takes neither the breakers' contacts nor references that can change, so it "
                "may wind up for a source that is open or on the main grid."
            )

    def _unit_mismatches(self) -> Iterator[str]:
        for name in [*self.measured, *self.commands, *self.setpoints]:
            variable = self.find(name)
            expected = self._units.get(name) or _UNITS.get(split_name(name)[1])
            actual = _unit(variable)
            if expected and actual and expected.lower() != actual.lower():
                yield (
                    f"{show(variable.name)} is in {show(actual)}, but {name} is in {expected}. No "
                    "unit is converted."
                )


def _unit(variable: Any) -> str | None:
    if not variable:
        return None
    if variable.unit:
        return str(variable.unit)
    declared = variable.declaredType
    return str(declared.unit) if declared and declared.unit else None
