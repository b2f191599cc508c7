"""How the names of a case become names in Modelica and in FMUs."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping

from pycontrol import Microgrid
from pycontrol.model.objectives import measured_names
from pycontrol.model.signals import split_name
from pycontrol.rules import show, suggest

_RESERVED = frozenset(
    """
    algorithm and annotation block break class connect connector constant constrainedby der
    discrete each else elseif elsewhen encapsulated end enumeration equation expandable extends
    external false final flow for function if import impure in initial inner input loop model not
    operator or outer output package parameter partial protected public pure record redeclare
    replaceable return stream then true type when while within
    time Real Integer Boolean String Clock StateSelect AssertionLevel ExternalObject Connections
    Modelica Microgrid Plant commonFrame frequency virtual_resistance
    """.split()
)


def port(name: str) -> str:
    """Convert a dotted name to the name of an FMU port: der1.vod becomes der1_vod."""
    return name.replace(".", "_")


def bus_instance(bus: str) -> str:
    """Return a bus's name in Modelica, where a name cannot start with a digit."""
    return f"bus_{bus}" if bus[0].isdigit() else bus


def breaker_instance(part: str) -> str:
    """Return the name of a part's breaker in Modelica."""
    return f"{part}_breaker"


def recorded_inputs(grid: Microgrid) -> list[str]:
    """List the inputs that a result records: setpoints, each `fset` in use, and extra inputs."""
    wanted = {*grid.source_signals("fset"), *grid.extra_inputs}
    in_use = (name for name in grid.input_names if name in wanted)
    return list(dict.fromkeys([*grid.setpoint_names, *in_use]))


def plant_values(grid: Microgrid) -> dict[str, float]:
    """Return the plant's parameters and inputs, without those that only set a per-unit base."""
    values = {"frequency": grid.frequency, "virtual_resistance": grid.virtual_resistance}
    for part in grid.components:
        own = part.parameters()
        values |= {f"{part.name}.{key}": own[key] for key in part.model_parameters()}
    return values | grid.levels()


def plant_names(grid: Microgrid) -> list[str]:
    """List every name that a `[plant]` table can map, with its wildcard forms."""
    names = [*grid.state_names, *grid.output_units, *grid.parameters()]
    names += [f"{state}.start" for state in grid.state_names]
    if not grid.has_network:
        names += grid.source_signals("fset")
    return _with_wildcards(names)


def controller_names(grid: Microgrid) -> list[str]:
    """List every name that a `[controller_fmu]` table can map, with its wildcard forms."""
    keys = ("vset", "fset", "reference", "frequency_reference")
    names = [*grid.state_names, *grid.output_units]
    names += [name for key in keys for name in grid.source_signals(key)]
    return _with_wildcards([*names, "sample_time", "takeover_time", "limit", "frequency_limit"])


def mapping_problems(
    table: str,
    mapping: Mapping[str, str],
    names: Callable[[Microgrid], list[str]],
    grid: Microgrid,
) -> Iterator[str]:
    """Check a table that maps our `names` to those of an FMU."""
    known = names(grid) if mapping else []
    for ours, theirs in mapping.items():
        if ours not in known:
            yield f"{table}: {show(ours)} is not one of our names.{suggest(ours, known)}"
        elif not isinstance(theirs, str) or not theirs:
            yield f"{table}: {ours} must be the name of an FMU variable, not {show(theirs)}."


def _with_wildcards(names: list[str]) -> list[str]:
    dotted = [split_name(name) for name in names if "." in name]
    names += [f"*.{rest}" for _, rest in dotted] + [f"{owner}.*" for owner, _ in dotted]
    return list(dict.fromkeys(names))


def identifier_problems(grid: Microgrid) -> Iterator[str]:
    """Find names that Modelica reserves, or that two things in the generated model would share."""
    if not grid.has_network:
        return
    owners = [(part.kind, part.name) for part in grid.components]
    owners += [("bus", bus) for bus in grid.buses]
    for kind, name in owners:
        if name in _RESERVED:
            yield (
                f'{kind} "{name}": a name cannot be a Modelica keyword or another word that the '
                f'model reserves. Try "{name}1".'
            )
    ports = [*measured_names(grid), *grid.input_names]
    ports += [breaker_instance(p.name) for p in grid.breakers.values()]
    taken = Counter([*(bus_instance(name) for _, name in owners), *map(port, ports)])
    for name, count in taken.items():
        if count > 1:
            yield (
                f'the name "{name}" would stand for two things in the FMU, where a port is '
                "<component>_<variable> and bus 1 is bus_1. Rename one of them."
            )
