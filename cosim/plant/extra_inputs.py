"""The extra inputs of a plant with no network: those that only its `[plant]` table names."""

from collections.abc import Iterator

from cosim.casefile.case import Case
from cosim.casefile.mapping import scale_setting
from cosim.fmi.scalars import WHOLE_RANGES
from cosim.plant.conversion import declared_unit
from cosim.plant.variables import Variables
from cosim.support.diagnostics import Diagnostic
from pycontrol.components.opaque import SIGNALS
from pycontrol.rules import show

_IMPLAUSIBLE_RATIO = 300.0  # to the start value; beyond it, a prefix such as k was probably missed


def _values(case: Case, name: str) -> list[float]:
    track = case.tracks().get(name)
    return [case.microgrid.parameters()[name], *(track.values if track else ())]


def input_problems(case: Case, variables: Variables) -> Iterator[str]:
    """Check that the FMU's variables can take the values that the case gives to its inputs."""
    setters: dict[int, str] = {}
    extra = case.microgrid.extra_inputs
    for name in case.microgrid.input_names:
        if not (variable := variables.find(name)):
            continue
        theirs = show(variable.name)
        if (first := setters.setdefault(variable.valueReference, name)) != name:
            yield f"{first} and {name} would both set {theirs}."
        if name in extra and variable.causality not in {"input", "parameter"}:
            yield (
                f"{name} is none of an inverter's {', '.join(SIGNALS)}, vset and fset, so it must "
                f"be an input or a parameter, and {theirs} is neither."
            )
        elif name in extra and variable.type in WHOLE_RANGES:
            least, most = WHOLE_RANGES[variable.type]
            fits = all(value % 1 == 0 and least <= value <= most for value in _values(case, name))
            is_gradual = any(event.ramp and event.set == name for event in case.changes)
            is_scaled = any(scale_setting(case.plant, name, key) for key in ("gain", "offset"))
            if not fits or is_gradual or is_scaled or name in case.profile_tracks:
                yield (
                    f"{theirs} is of the type {variable.type}, so {name} takes only that type's "
                    "values, and no ramp, profile, gain or offset."
                )


def unit_diagnostics(case: Case, variables: Variables) -> Iterator[Diagnostic]:
    """Warn of a value that looks like watts for an input that is in megawatts."""
    for name in case.microgrid.extra_inputs:
        variable = variables.find(name)
        unit, start = declared_unit(variable), abs(float(variable.start or 0))
        largest = max(map(abs, _values(case, name)))
        is_prefixed = unit[:1] in {"k", "M", "G"} and unit != "kg"
        if (
            is_prefixed
            and not scale_setting(case.plant, name, "gain")
            and largest > _IMPLAUSIBLE_RATIO * (start or 30)
        ):
            yield Diagnostic(
                "doubtful-scale",
                f"{name} is set to {largest:g}, but an extra input takes the FMU's own unit, "
                f"{unit}.",
                "To write it in another, give it a gain in [plant].",
            )
