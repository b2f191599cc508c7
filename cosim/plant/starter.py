"""A template case for an FMU, guessed from the names and units of its variables."""

import contextlib
import json
import re
from collections.abc import Sequence
from typing import Any

from cosim.casefile.units import unit_size
from cosim.fmi.archive import Archive
from cosim.fmi.scalars import FLOAT_TYPES
from cosim.plant.building import FmuLike, read_fmu
from cosim.plant.conversion import declared_unit
from cosim.plant.variables import is_input
from pycontrol import InputError

# For each of our signals: the units that fit it, and the words that name it
_QUANTITIES = {
    "vod": (["V"], {"v", "u", "e", "vod", "vd", "vt", "vrms", "urms", "vmag", "volt", "voltage"}),
    "P": (["W"], {"p", "pe", "active", "power"}),
    "Q": (["var"], {"q", "qe", "reactive"}),
    "frequency": (["Hz", "rad/s"], {"f", "w", "freq", "frequency", "omega", "speed"}),
}
_SETTING = r"set(?:point)?|ref(?:erence)?|cmd|command|star|sp|demand"
_FILLERS = re.compile(rf"{_SETTING}|in|out|meas(?:ured)?|rms|peak|mag|pu|k[vw]|[km]var|mw|hz")
_MAX_LISTED = 30


def starter_case(fmu: FmuLike) -> str:
    """Write a case with no network, with an inverter for each input that may set a voltage."""
    with contextlib.closing(Archive(read_fmu(fmu), to_run=False)) as archive:
        label, variables = archive.label, archive.description.modelVariables
    reals = [v for v in variables if v.type in FLOAT_TYPES]
    inputs = [v for v in reals if v.causality == "input"] or list(filter(is_input, reals))
    exposed = [v for v in reals if v.causality in {"output", "local"} and v.derivative is None]
    outputs = [v for v in exposed if v.causality == "output"]
    if not inputs:
        raise InputError(f"{label}: it has no Real input, so nothing can set a voltage.")
    setpoints = [v for v in inputs if _quantity(v) == "vod"]
    setpoints = setpoints or [v for v in inputs if not _quantity(v)]

    lines = [
        f"# A case for {json.dumps(label)}. Each entry is a guess from a name or a unit: check it.",
        f"# Then: cosim run CASE.toml --fmu {json.dumps(label)}",
    ]
    entries = []
    for count, setpoint in enumerate(setpoints or inputs, 1):
        name, (vset, remark) = f"der{count}", _initial_setpoint(setpoint)
        lines += ["", "[[inverter]]", f'name = "{name}"', f"vset = {vset:.10g}  # V, {remark}"]
        lines.append("# rating = 100e3  # VA; for loadings, and to share Q")
        found = {"vset": setpoint} | {
            key: _matching_variable(setpoint, key, exposed) for key in _QUANTITIES
        }
        if not found["vod"] and len(setpoints) == 1:
            found["vod"] = next((v for v in outputs if _quantity(v) == "vod"), None)
        found["fset"] = _matching_variable(setpoint, "frequency", inputs)
        entries += [
            _entry(f"{name}.{key}", variable) for key, variable in found.items() if variable
        ]
        if not found["vod"]:
            entries.append(f'"{name}.vod" = "?"  # name the magnitude of its voltage')
        inputs = [v for v in inputs if not any(v is each for each in found.values())]
        exposed = [v for v in exposed if not any(v is each for each in found.values())]

    lines += ["", "[controller]", 'kind = "identified-lqi"  # or "droop", "pi", "consensus"']
    lines += [
        "start = 1.0  # s, when it takes over",
        "",
        "[simulation]",
        "stop = 3.0",
        "step = 1e-3",
    ]
    lines += ["", "# Declared units are converted. For any other scale, such as a phase's peak:"]
    lines += ['# "der1.vod" = { name = "...", gain = 1.2247449, offset = 0 }', "[plant]", *entries]
    if inputs:
        lines.append("# Further inputs, which an [[event]] can set once they are named:")
    lines += [f"# {_entry(f'other.u{k}', v)}" for k, v in enumerate(inputs[:_MAX_LISTED], 1)]
    if others := [json.dumps(v.name) for v in exposed if v.causality == "output"][:_MAX_LISTED]:
        lines.append(f"# Further outputs: {', '.join(others)}")
    return "\n".join(lines)


def _words(variable: Any) -> list[str]:
    """Split a name at its punctuation, digits and capitals, and "Uref" into "u" and "ref"."""
    pieces = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", variable.name)
    return [k for word in pieces for k in re.split(rf"({_SETTING})$", word.lower()) if k]


def _size(variable: Any, unit: str) -> float | None:
    try:
        return (
            float(unit_size(declared_unit(variable), unit, "")) if declared_unit(variable) else None
        )
    except InputError:
        return None


def _quantity(variable: Any) -> str | None:
    """Guess a variable's quantity from its unit, or else from the last telling word of its name."""
    for key, (units, _) in _QUANTITIES.items():
        if any(_size(variable, unit) for unit in units):
            return key
    if declared_unit(variable).lower() not in {"", "1", "pu", "p.u.", "%"}:
        return None
    words = _words(variable)
    named = (
        key for word in words[::-1] for key, (_, known) in _QUANTITIES.items() if word in known
    )
    return "Q" if "reactive" in words else next(named, None)


def _source_words(variable: Any) -> set[str]:
    """Return the words of a variable's name that identify its source."""
    known = set().union(*(words for _, words in _QUANTITIES.values()))
    return {word for word in _words(variable) if word not in known and not _FILLERS.fullmatch(word)}


def _matching_variable(setpoint: Any, key: str, variables: Sequence[Any]) -> Any:
    """Find the variable of the quantity `key` that belongs to the same source as a setpoint.

    An internal variable must be named for that source and for nothing else. A library's parts
    have voltages and powers of their own, such as a resistor's `LossPower`.
    """
    own = _source_words(setpoint)
    fitting = [
        v
        for v in variables
        if _quantity(v) == key and own <= _source_words(v)
        if v.causality != "local" or _source_words(v) == own
        if v.causality == "input" or not re.search(rf"(?:{_SETTING})\b", " ".join(_words(v)))
    ]
    return min(
        fitting,
        key=lambda v: (v.causality == "local", len(_source_words(v)), len(v.name)),
        default=None,
    )


def _initial_setpoint(setpoint: Any) -> tuple[float, str]:
    """Guess a source's `vset` in V, and return it with a remark on where it came from."""
    start, size = float(setpoint.start or 0), _size(setpoint, "V")
    if start > 0 and (size or start > 50):
        return start * (size or 1.0), "from the start value of its input"
    return 400.0, "a placeholder: give the nominal voltage"


def _entry(ours: str, variable: Any) -> str:
    unit = " ".join(declared_unit(variable).split()) or "no unit declared"
    return f'"{ours}" = {json.dumps(variable.name, ensure_ascii=False)}  # {unit}'
