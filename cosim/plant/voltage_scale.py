"""Checking the scale of the voltages of a plant with no network."""

import math
from collections.abc import Iterator

import numpy as np

from cosim.casefile.case import Case
from cosim.casefile.mapping import scale_setting
from cosim.plant.binding import Binding
from cosim.plant.conversion import declared_unit
from cosim.support.diagnostics import Diagnostic
from pycontrol.model.islands import Flags
from pycontrol.model.network import Array

_WARNING_RATIO = 1.15  # a droop does not explain a larger ratio of voltage and setpoint
_ERROR_RATIO = 3.0  # beyond this, a setpoint is surely in another unit
_DEAD = 1e-6  # of vset; a plant that starts below this starts de-energised
_COMMON_SCALES = {
    "in kV": 1e3,
    "the peak of a phase": math.sqrt(1.5),
    "the RMS value of a phase": math.sqrt(3),
    "a peak value": math.sqrt(0.5),
}


def setpoint_diagnostics(case: Case, binding: Binding) -> Iterator[Diagnostic]:
    """Compare each setpoint with the start value that the FMU declares for it.

    A plant follows a setpoint in the wrong unit, so its voltage does not reveal the mistake.
    """
    values, problems = case.microgrid.parameters(), []
    setpoints = [*case.microgrid.source_signals("vset"), *case.microgrid.source_signals("fset")]
    for name in (name for name in setpoints if name in binding.inputs):
        variable, ours, theirs = binding.find(name), values[name], binding.start_of(name)
        if (
            not theirs
            or not float(variable.start)
            or 1 / _WARNING_RATIO < theirs / ours < _WARNING_RATIO
        ):
            continue
        unit = case.microgrid.signals[name].unit
        text = (
            f'{name} is {ours:g} {unit}, but the FMU\'s "{variable.name}" starts at {theirs:g} '
            f"{unit}. {_remedy(name, unit, ours / theirs, binding)}"
        )
        if 1 / _ERROR_RATIO < theirs / ours < _ERROR_RATIO or scale_setting(
            case.plant, name, "gain"
        ):
            yield Diagnostic("doubtful-scale", text)
        else:
            problems.append(f"{text} If the unit is {unit}, say so with gain = 1.")
    if problems:
        raise binding.refusal(sorted(problems))


def is_far_from_setpoint(case: Case, x: Array, time: float) -> Flags:
    """Tell for each source whether its voltage is further from `vset` than a droop explains."""
    share = x[case.microgrid.source_places("voltage")] / case.network_at(time).vset
    return ~((share > 1 / _WARNING_RATIO) & (share < _WARNING_RATIO))


def far_voltages(case: Case, binding: Binding, x: Array, time: float) -> Iterator[Diagnostic]:
    """Name the voltages that are far from their setpoints, with no secondary control."""
    grid = case.microgrid
    voltages, vset = x[grid.source_places("voltage")], case.network_at(time).vset
    is_energised = (time > 0) | (abs(voltages) > _DEAD * vset)
    far = np.flatnonzero(is_far_from_setpoint(case, x, time) & is_energised).tolist()
    if far:
        k, name = far[0], grid.controlled[far[0]].signal("voltage")
        others = ", ".join(grid.controlled[j].name for j in far[1:9])
        lead = f"at {time:g} s" if time else "the plant starts far from its setpoints: at 0 s"
        text = f'{lead}, {name} ("{binding.find(name).name}") is {voltages[k]:.4g} V, far from its '
        text += f"vset of {vset[k]:g} V"
        if others:
            text += f", and so for {others}"
        remedy = (
            _remedy(name, "V", vset[k] / voltages[k], binding)
            if voltages[k]
            else "Is it switched off?"
        )
        if not time:
            remedy += " That is harmless if the plant starts up from there."
        yield Diagnostic(
            "far-from-setpoint", f"{text}.", remedy, [grid.controlled[j].name for j in far]
        )


def _remedy(name: str, our_unit: str, ratio: float, binding: Binding) -> str:
    """Advise a gain, unless the variable's declared unit already settles its scale."""
    gain, unit = binding.scale(name).gain, declared_unit(binding.find(name))
    common_scales = {"in rad/s": 1 / math.tau} if our_unit == "Hz" else _COMMON_SCALES
    for what, size in common_scales.items():
        if 0.97 < ratio / size < 1.08:  # a droop lowers the voltage more often than not
            return f"If it is {what}, give it gain = {gain * size:.7g} in [plant]."
    if unit:
        return f'Its unit is declared ("{unit}"), so check how the model is initialised.'
    return f"If it is in another unit, give it a gain in [plant]: about {gain * ratio:.3g}."
