"""Finding the values of a case that are most likely wrong, once something has failed.

Each value is put in per unit and compared with a range that holds every sound design. The ranges
refuse nothing: they only choose which keys a message names.
"""

import math
from collections.abc import Iterator, Mapping

from cosim.casefile.case import Case
from cosim.casefile.voltage_levels import SAME_LEVEL, nominal_voltages
from cosim.plant.network_summary import impedance_bases, parameter_defaults
from cosim.support.text import listing
from pycontrol import Microgrid
from pycontrol.components.typical import DIMENSIONLESS, OHMS, TypicalRange
from pycontrol.model.signals import split_name

_MAX_LISTED = 3  # values that one message names
_LOWEST_VOLTAGE = 40.0  # V
_Bases = Mapping[str, tuple[float, float]]

_NETWORK_RANGES = {
    "frequency": TypicalRange(DIMENSIONLESS, 15, 100),
    "virtual_resistance": TypicalRange(OHMS, 5, 1e6),
}


def likely_cause(case: Case, until: float = 0.0) -> str:
    """Return a sentence that names the implausible values, or "" if there are none.

    Events up to the time `until` are included.
    """
    grid = case.microgrid
    if not grid.has_network:
        return ""
    found = [*wrong_levels(grid)] or [*_implausible_parameters(grid)]
    found += [*_implausible_settings(case), *_implausible_events(case, until)]
    return (
        f" Check the values and their units: {listing(found, _MAX_LISTED, '; ')}." if found else ""
    )


def wrong_levels(grid: Microgrid) -> Iterator[str]:
    """Find the sources whose `vset` does not match the voltage level of their network."""
    volts, defaults = nominal_voltages(grid), parameter_defaults(grid)
    if grid.controlled and (highest := grid.vset.max()) < _LOWEST_VOLTAGE:
        yield f"no vset is above {highest:g} V (the unit is V, not kV or per unit)"
    for source in grid.controlled:
        if _is_off_level(source.vset, nominal := volts[source.bus]):
            default = "the default " if source.vset == defaults[source.signal("vset")] else ""
            yield (
                f'{source.kind} "{source.name}" is at {default}'
                f"{_volts(source.vset)} in a {_volts(nominal)} network (set {source.name}.vset)"
            )


def _volts(value: float) -> str:
    return f"{value / 1e3:.4g} kV" if value >= 1e3 else f"{value:.4g} V"


def _is_off_level(value: float, nominal: float, factor: float = SAME_LEVEL) -> bool:
    return not nominal / factor < value < nominal * factor


def _outliers(grid: Microgrid, bases: _Bases) -> dict[str, tuple[float, str]]:
    """Find the values outside their typical ranges. Return by how many decades, and a text."""
    defaults, found = parameter_defaults(grid), {}
    omega = 2 * math.pi * (50 if _is_off_level(grid.frequency, 50, 10) else grid.frequency)
    for name, value in grid.parameters().items():
        owner, key = grid.signals[name].owner, grid.signals[name].key
        part = grid.parts.get(owner)
        if (part and key not in part.typical_ranges) or name in dict(
            grid.left_out if grid.voltage else ()
        ):
            continue
        powers, low, high = part.typical_ranges[key] if part else _NETWORK_RANGES[key]
        unit = grid.signals[name].unit
        unit = {"Ohm": "Ω", "1": ""}.get(unit, unit.replace(".", "·"))
        base = sum(p * math.log10(b) for p, b in zip(powers, (*bases[owner], omega), strict=True))
        size = math.log10(max(abs(value), 1e-300)) - base
        decades = max(size - math.log10(high), math.log10(low) - size if low else 0.0)
        if decades > 0:
            scale = 10 ** min(base, 300)
            span = (
                f"{low * scale:.2g} to {high * scale:.2g}" if low else f"up to {high * scale:.2g}"
            )
            lead = "the default " if value == defaults[name] else ""
            text = f"{name} is {lead}{value:g} {unit}".strip()
            found[name] = decades, f"{text}, where {span} is usual"
    return found


def _implausible_parameters(grid: Microgrid) -> Iterator[str]:
    bases = impedance_bases(grid)
    found = _outliers(grid, bases)
    if len(found) > _MAX_LISTED and (text := _wrong_base(grid, bases, len(found))):
        yield text
    else:
        yield from (text for _, text in sorted(found.values(), key=lambda pair: -pair[0]))


def _wrong_base(grid: Microgrid, bases: _Bases, count: int) -> str | None:
    """Name a wrong `vset` or `rating`, if correcting it removes most of the `count` outliers.

    These two are the per-unit bases, so a mistake in one makes many other values look wrong.
    """
    owners = {grid.signals[name].owner for name in _outliers(grid, bases)}
    sources = [source for source in grid.controlled if source.name in owners]
    if not sources or grid.voltage:
        return None
    first, typical = sources[0], {"vset": 380.0, "rating": 10e3}
    attempts = []
    for key, default in typical.items():
        given = getattr(first, key)
        for value in {default, *(given * k for k in (1e-3, 1e3, 1e6) if 1e-9 < given * k < 1e12)}:
            names = [i.name for i in (grid.controlled if key == "vset" else sources)]
            trial = grid.replace({f"{name}.{key}": value for name in names})
            attempts.append((len(_outliers(trial, impedance_bases(trial))), key))
    remaining, key = min(attempts)
    if remaining > count / 4:
        return None
    return (
        f"{first.name}.{key} is {getattr(first, key):g} {'V' if key == 'vset' else 'VA'}, which "
        "does not suit its gains and filter (their defaults are for 10 kVA at 380 V)"
    )


def _implausible_settings(case: Case) -> Iterator[str]:
    grid = case.microgrid
    for source, reference in zip(grid.controlled, case.reference, strict=True):
        if _is_off_level(reference, source.vset, 1.25):
            yield (
                f"controller.reference is {reference:g} V, and {source.name}.vset is "
                f"{source.vset:g} V"
            )
            break
    bases = dict(zip(grid.state_names, grid.state_bases.tolist(), strict=True))
    for name, value in case.initial.items():
        if abs(value) > 10 * bases.get(name, math.inf) and grid.states[name].frame != "angle":
            yield f"initial.{name} is {value:g}, or {value / bases[name]:.3g} per unit"
    for key, most in {"start": 1.0, "parameters": 0.5}.items():
        if (share := getattr(case.uncertainty, key)) >= most:
            yield f"uncertainty.{key} is {share:g}, which is {100 * share:g} %"


def _implausible_events(case: Case, until: float) -> Iterator[str]:
    grid = case.microgrid
    latest = {e.set: e for e in case.changes if e.time <= until}
    values = grid.parameters()
    later = grid.replace({name: event.value for name, event in latest.items() if name in values})
    outliers = _outliers(later, impedance_bases(grid))
    for name, event in latest.items():
        owner, key = split_name(name)
        is_voltage = key in {"vset", "reference"} and f"{owner}.vset" in values
        if name in outliers or (is_voltage and _is_off_level(event.value, values[f"{owner}.vset"])):
            yield f"the event at {event.time:g} s sets {name} to {event.value:g}"
