"""The top-level Modelica model of a network: each component's class, wired to ports."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping

from cosim.casefile.names import breaker_instance, bus_instance, port
from pycontrol import Component, Microgrid
from pycontrol.model.objectives import measured_names

MODEL_NAME = "Plant"

_PITCH = 40  # between the components of the diagram

_Places = Mapping[str, tuple[int, int]]


def plant_model(
    grid: Microgrid,
    start: Mapping[str, float],
    *,
    stop: float = 1.0,
    step: float = 1e-3,
    tolerance: float = 1e-6,
    nominals: Mapping[str, float] | None = None,
) -> str:
    """Write the model. Its parameters and starts are literals, which an importer can change."""
    values, levels, places = grid.parameters(), grid.levels(), _layout(grid)
    nominals = state_nominals(grid) if nominals is None else nominals

    def declare(kind: str, name: str, modifiers: list[str], label: str | None = None) -> str:
        x, y = places[name]
        placement = (
            f"Placement(transformation(origin={{{x},{y}}}, extent={{{{-10,-10}},{{10,10}}}}))"
        )
        arguments = ",".join(f"\n    {modifier}" for modifier in modifiers)
        text = f" {_string(label)}" if label else ""
        return f"  {kind} {bus_instance(name)}({arguments}){text}\n    annotation ({placement});"

    def state(part: Component, key: str) -> str:
        name = f"{part.name}.{key}"
        nominal = f", nominal={nominals[name]!r}" if name in nominals else ""
        return f"{key}(start={float(start.get(name, 0.0))!r}, fixed=true{nominal})"

    lines = [
        f'model {MODEL_NAME} "A microgrid, with ports for a secondary controller"',
        f"  parameter Microgrid.Units.Frequency frequency = {grid.frequency!r}"
        ' "Nominal frequency";',
        f"  parameter Microgrid.Units.Resistance virtual_resistance = {grid.virtual_resistance!r}"
        ' "From each bus to neutral";',
        declare("inner Microgrid.CommonFrame", "commonFrame", ["fn=frequency", _frame(grid)]),
    ]
    for bus in grid.buses:
        level = [f"level={levels[f'{bus}.level']!r}"] if levels else []
        modifiers = ["rn=virtual_resistance", *level]
        lines.append(declare("Microgrid.Bus", bus, modifiers, grid.labels.get(bus)))
    for part in grid.components:
        modifiers = [*_bindings(part), *(state(part, key) for key in part.own_states())]
        lines.append(declare(part.modelica_class, part.name, modifiers, part.label))
        if part.closed is not None:
            breaker = breaker_instance(part.name)
            lines.append(declare("Microgrid.Breaker", breaker, [state(part, "contact")]))

    connections = []
    for name in grid.input_names:
        part, key = grid.owner(name), grid.signals[name].key
        lines.append(
            f'  Microgrid.Interfaces.RealInput {port(name)}(unit="{part.unit(key)}", '
            f'start={values[name]!r}) "{part.inputs()[key].text} of {part.name}";'
        )
        if not part.inputs()[key].optional:
            connections.append(f"  connect({port(name)}, {_variable(grid, name)});")
    lines += [
        f'  Microgrid.Interfaces.RealOutput {port(name)}(unit="{unit}") = {_variable(grid, name)} '
        f'"State {name}";'
        for name, unit in grid.state_units.items()
    ]
    lines += [
        f'  Microgrid.Interfaces.RealOutput {port(name)}(unit="Hz") = {name} "Measured {name}";'
        for name in measured_names(grid)[len(grid.states) :]
    ]
    lines += ["equation", *connections, *_wires(grid, places)]
    # OpenModelica takes its tolerance from here, and ignores the importer's.
    lines.append(
        f"  annotation (experiment(StopTime={stop!r}, Tolerance={tolerance!r}, Interval={step!r}));"
    )
    return "\n".join([*lines, f"end {MODEL_NAME};", ""])


def state_nominals(grid: Microgrid) -> dict[str, float]:
    """Return the nominal value by which the solver scales each state.

    These replace the library's values in a network that states its `voltage`. Each is a power of
    ten, so that networks of similar size share an FMU.
    """
    pairs = zip(grid.states.items(), grid.state_bases.tolist(), strict=True)
    return {
        name: 10.0 ** round(math.log10(base))
        for (name, state), base in pairs
        if grid.voltage and state.unit not in {"1", "rad", "rad/s"}
    }


def _variable(grid: Microgrid, name: str) -> str:
    """Return a signal's Modelica name. A breaker's command and contact are in its own component."""
    owner, key = grid.signals[name].owner, grid.signals[name].key
    return f"{breaker_instance(owner)}.{key}" if key in {"closed", "contact"} else name


def _bindings(part: Component) -> Iterator[str]:
    """Yield the modifiers that set a part's options and parameters."""
    values, inputs = part.parameters(), part.inputs()
    yield from part.modelica_options()
    for key in part.model_parameters():
        if key not in inputs:
            yield f"{key}={values[key]!r}"
        elif inputs[key].optional:
            yield f"{key}={port(f'{part.name}.{key}')}"
    if part.closed is not None:
        yield f"gate={breaker_instance(part.name)}.gate"


def _frame(grid: Microgrid) -> str:
    """Write the speed of the common frame.

    It follows a connected source, so that the states are constant at an operating point.
    """
    *first, last = grid.frame
    speed = f"{last.name}.{last.modelica_speed}"
    for source in reversed(first):
        gate = f"{breaker_instance(source.name)}.gate"
        speed = f"({gate}*{source.name}.{source.modelica_speed} + (1 - {gate})*{speed})"
    return f"omega={speed}"


def _string(text: str) -> str:
    """Quote free text, so that it stays a description."""
    plain = "".join(letter if letter.isprintable() else " " for letter in text)
    return '"' + plain.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _wires(grid: Microgrid, places: _Places) -> Iterator[str]:
    for part in grid.components:
        for pin, bus in zip(part.pins, part.buses, strict=True):
            (x, y), (bus_x, bus_y) = places[part.name], places[bus]
            x += {"a": -10, "b": 10}.get(pin, 0)
            y += 0 if pin != "pin" else -10 if y > 0 else 10
            points = f"{{{{{x},{y}}},{{{bus_x},{y}}},{{{bus_x},{bus_y}}}}}"
            yield (
                f"  connect({part.name}.{pin}, {bus_instance(bus)}.pin)\n"
                f"    annotation (Line(points={points}, color={{0,0,255}}));"
            )


def _layout(grid: Microgrid) -> _Places:
    """Put the buses in a row, with sources above, and all else below."""
    places = {bus: (2 * _PITCH * k - 80, 0) for k, bus in enumerate(grid.buses)}
    places["commonFrame"] = (-80 - _PITCH, _PITCH)
    stacked: Counter[tuple[int, int]] = Counter()
    for part in grid.components:
        x = sum(places[bus][0] for bus in part.buses) // len(part.buses)
        side = 1 if part.is_source else -1
        stacked[x, side] += 1
        y = side * (_PITCH * stacked[x, side] - 20 * (part.role == "branch"))
        places[part.name], places[breaker_instance(part.name)] = (x, y), (x + 22, y + side * 10)
    return places
