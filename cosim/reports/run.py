"""The plot and the report of a run."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from cosim.casefile.case import Case
from cosim.casefile.limits import Limits
from cosim.reports.event_log import events_section, mark_times
from cosim.reports.feeder import feeder_section
from cosim.reports.page import REPORT, Plot, Section, Table, render
from cosim.reports.plots import GREY, curves, name_curves, stacked_png
from cosim.reports.wording import full_title, plot_titles
from cosim.results.extremes import EXTREMES
from cosim.results.metrics import METRICS, per_source, schedule, states_of
from cosim.results.result import Result
from cosim.results.summary import Summary
from cosim.results.verdict import voltage_word
from cosim.results.violations import amount
from pycontrol import Microgrid
from pycontrol.controllers import CONTROLLER_KINDS, DROOP
from pycontrol.model.islands import ConnectionStatus
from pycontrol.model.network import Array
from pycontrol.model.signals import split_name

_MOST_LOADINGS = 8  # curves in the plot
_POWERS = {"P": "Active power ({}W)", "Q": "Reactive power ({}var)"}
_CONTROLLER = {
    "kind": "Controller",
    "frequency": "Objective for the frequency",
    "voltage": "Objective for the voltage",
    "q": "Weight on the observables or states",
    "q_chained": "Weight on the states that virtual inputs steer",
    "q_integral": "Weight on the integrators",
    "omega_b": "Scale of the derivatives (rad/s)",
    "kp": "Proportional gain",
    "ki": "Integral gain (1/s)",
    "ki_frequency": "Integral gain on the frequency (1/s)",
    "k_damping": "Weight on the differences between the frequencies",
    "k_sharing": "Voltage error for unshared reactive power (per unit)",
    "k_links": "Rate of agreement on the mean voltage (1/s)",
    "k_links_frequency": "Rate of agreement on the frequency's correction (1/s)",
    "riccati_residual": "Relative residual of the Riccati equation",
    "loop_growth": "Largest real part of a pole of the sampled loop (1/s)",
}


def drawings(result: Result) -> dict[str, bytes]:
    """Return the plot and the report, by their files' names."""
    case, summary = result.case, result.summary

    figures = [
        (name, summary["metrics"].get(name), unit, text) for name, (unit, text) in METRICS.items()
    ]
    timing, channel = case.simulation, case.channel
    setup = (
        f"The step is {timing.step:g} s. The channel has {channel.delay:g} s of delay, "
        f"{100 * channel.loss:g} % loss and {100 * channel.noise:g} % noise."
    )
    if patterns := case.controller.measure:
        setup += f" The controller gets only {', '.join(patterns)}."
    is_whole = "extremes" in summary and summary["controller"]["kind"] == DROOP.name
    scope = ["Under droop nothing takes over, so these cover the whole run."] if is_whole else []
    if any(value is None for _, value, _, _ in figures):
        scope.append(
            "A dash marks a figure that this run does not have. The voltages did not settle, or "
            "no source counted: one that is open does not, nor its voltage on the main grid. Or "
            "the FMU does not show what it needs."
        )
    has_network = case.microgrid.has_network
    buses = _bus_plot(result)
    powers = [*_charge_plot(result), *_other_powers(result)]
    if case.microgrid.controlled:
        picture = voltage_plot(result)
        lead: Plot | str = Plot("Output voltages, and the setpoints that drive them.", picture)
        details = [
            Section("Metrics", [*scope, Table(["Name", "Value", "Unit", "Meaning"], figures)]),
            Section("Power and frequency", [_power_plot(result), *powers]),
            Section("Loading", _loading_plot(result)),
            *([Section("Buses", [buses]), *feeder_section(result)] if has_network else []),
            *names_section(result.case),
            Section("Controller", [setup, controller_table(summary["controller"])]),
        ]
    else:
        picture = buses.png if isinstance(buses, Plot) else b""
        lead, details = (
            buses,
            [*feeder_section(result), Section("Power", [*powers, *_loading_plot(result)])],
        )
    sections = [Section("Voltages", [lead]), *events_section(result), *details]
    if (extremes := summary.get("extremes")) and any(extremes.values()):
        sections.insert(1, _extremes_section(result, extremes))
    if violations := summary.get("violations"):
        sections.insert(0, _violations_section(result, violations))
    return {
        **({"voltages.png": picture} if picture else {}),
        REPORT: render("Run", case, summary, sections),
    }


def _violations_section(result: Result, violations: Sequence[Summary]) -> Section:
    rows = [
        (
            full_title(result.case.microgrid, split_name(each["signal"])[0]),
            split_name(each["signal"])[1],
            *(amount(each[key], each["signal"], each["unit"]) for key in ("limit", "worst")),
            each["time"],
            each["duration"],
        )
        for each in violations
    ]
    tables = [Table(["Where", "Signal", "Limit", "Worst", "From (s)", "For (s)"], rows)]
    if unserved := result.summary["unserved"]:
        loads = [(full_title(result.case.microgrid, k), joules) for k, joules in unserved.items()]
        tables.append(Table(["Load", "Unserved energy (J)"], loads))
    return Section("Violations", tables)


def _extremes_section(result: Result, extremes: Summary) -> Section:
    grid = result.case.microgrid
    overall = [
        (
            text,
            peak.get("per_unit", peak["value"]),
            "pu" if "per_unit" in peak else unit,
            full_title(grid, peak["where"]),
            peak["time"],
        )
        for key, (unit, text) in EXTREMES.items()
        if (peak := extremes[key])
    ]
    loadings = [
        (
            full_title(grid, source.name),
            source.rating,
            round(100 * peak["value"], 1),
            peak["time"],
        )
        for source in grid.controlled
        if (peak := extremes["loading"].get(source.name))
    ]
    blocks: list[str | Table] = [
        "These are taken at each row, event and millisecond, so the plots may not reach them.",
        Table(["Extreme", "Value", "Unit", "Where", "Time (s)"], overall, 5),
    ]
    if loadings:
        header = ["Source", "Rating (VA)", "Highest loading (%)", "Time (s)"]
        blocks.append(Table(header, loadings, 5))
    return Section("Extremes of the whole run", blocks)


def names_section(case: Case) -> list[Section]:
    """Tabulate the `[plant]` table, which is all that a case with no network knows of its plant."""
    rows = [(key, str(value)) for key, value in case.plant.items()]
    tables = [Table(["Ours", "In the FMU"], rows)] if rows else []
    return [] if case.microgrid.has_network else [Section("The plant's variables", tables)]


def controller_table(described: Summary) -> Table:
    """Tabulate a summary's "controller"."""
    kinds = (kind for kind in CONTROLLER_KINDS if kind.name == described["kind"])
    titles = _CONTROLLER | {key: key for kind in kinds for key in kind.keys}
    rows = [
        (text, "one for each" if np.ndim(described[key]) else described[key])
        for key, text in titles.items()
        if described.get(key) is not None
    ]
    return Table([rows[0][0], str(rows[0][1])], rows[1:])


def voltage_plot(result: Result) -> bytes:
    """Plot each source's voltage, with its reference, over its setpoint."""
    case, time = result.case, result.frame["time"].to_numpy()
    bases, unit = _bases(case.microgrid, [source.bus for source in case.microgrid.controlled])

    word = voltage_word(case)
    title = "Voltage" if word == "voltage" else f"Voltage {word}"

    def draw(top: Axes, bottom: Axes) -> None:
        reference = schedule(case, time, "reference") / bases
        for column in np.unique(reference, axis=1).T if len(time) else []:
            changes = np.unique([0, len(time) - 1, *np.flatnonzero(np.diff(column)) + 1])
            top.step(time[changes], column[changes], ":", where="post", color=GREY)
        panels = {"voltage": (top, f"{title} ({unit})"), "vset": (bottom, f"Setpoint ({unit})")}
        source_panels(result, panels, dict.fromkeys(panels, bases))

    return stacked_png(draw, 2)


def source_panels(
    result: Result,
    panels: dict[str, tuple[Axes, str]],
    bases: Mapping[str, Array | float] | None = None,
) -> None:
    """Plot each source's signal `key`, divided by its base, in the panel of each key.

    The takeover and the events are marked.
    """
    case, frame, grid = result.case, result.frame, result.case.microgrid
    for key, (axes, label) in panels.items():
        values = per_source(case, frame, key) / (bases or {}).get(key, 1.0)
        curves(axes, frame["time"], values, label)
        mark_times(axes, result)
    name_curves(axes, plot_titles(grid, [source.name for source in grid.controlled]))


def _bases(grid: Microgrid, buses: Sequence[str]) -> tuple[Array, str]:
    """Return the buses' voltage bases and the unit: per unit for several levels, or else V."""
    nominal = np.array([grid.nominal_voltages[bus] for bus in buses])
    return (nominal, "per unit") if len(set(nominal)) > 1 else (np.ones(len(buses)), "V")


def _power_axis(values: Array, key: str) -> tuple[float, str]:
    """Return the base of P or Q that keeps the ticks short, and the axis's label."""
    largest = np.abs(values[np.isfinite(values)]).max(initial=0.0)
    if largest >= 2e6:
        return 1e6, _POWERS[key].format("M")
    if largest >= 2e4:
        return 1e3, _POWERS[key].format("k")
    return 1.0, _POWERS[key].format("")


def _is_exposed(result: Result, key: str) -> bool:
    return any(name in result.frame for name in result.case.microgrid.source_signals(key))


def _power_plot(result: Result) -> Plot | str:
    scales = {k: _power_axis(per_source(result.case, result.frame, k), k) for k in _POWERS}
    scales["frequency"] = (1.0, "Frequency (Hz)")
    if "fset" in result.case.microgrid.setpoint_keys:
        scales["fset"] = (1.0, "Setpoint (Hz)")
    if not (scales := {key: scale for key, scale in scales.items() if _is_exposed(result, key)}):
        return "The FMU shows no source's power or frequency."

    def draw(*axes: Axes) -> None:
        panels = {key: (own, scales[key][1]) for key, own in zip(scales, axes, strict=True)}
        source_panels(result, panels, {key: size for key, (size, _) in scales.items()})

    return Plot("Sources' outputs.", stacked_png(draw, len(scales)))


def _other_powers(result: Result) -> Iterator[Plot]:
    """Plot the P and Q of each other kind that records them."""
    grid, kinds = result.case.microgrid, defaultdict(list)
    for part in grid.components:
        if part.role not in {"source", "branch"} and all(
            f"{part.name}.{k}" in result.frame for k in "PQ"
        ):
            kinds[part.kind].append(part.name)
    for kind, names in kinds.items():
        first = grid.parts[names[0]]
        direction = ", as delivered" if first.is_source or first.needs_source else ""
        direction = ", as drawn" if first.demand(grid.site(first)) else direction
        yield Plot(f"The power of each {kind}{direction}.", _kind_plot(result, names))


def _charge_plot(result: Result) -> Iterator[Plot]:
    """Plot each battery's state of charge."""
    grid = result.case.microgrid
    names = [name for name in grid.parts if f"{name}.soc" in result.frame]

    def draw(axes: Axes) -> None:
        values = result.frame[[f"{name}.soc" for name in names]].to_numpy(float)
        curves(axes, result.frame["time"], 100 * values, "State of charge (%)")
        mark_times(axes, result)
        name_curves(axes, plot_titles(grid, names))

    if names:
        yield Plot("The charge of each battery.", stacked_png(draw, 1))


def _kind_plot(result: Result, names: Sequence[str]) -> bytes:
    def draw(*panels: Axes) -> None:
        for axes, key in zip(panels, _POWERS, strict=True):
            # To the milliwatt, or a power of 0 would fill its axis with rounding noise
            values = result.frame[[f"{name}.{key}" for name in names]].to_numpy(float).round(3)
            size, label = _power_axis(values, key)
            curves(axes, result.frame["time"], values / size, label)
            mark_times(axes, result)
        name_curves(axes, plot_titles(result.case.microgrid, names))

    return stacked_png(draw, 2)


def _loading_plot(result: Result) -> list[Plot]:
    grid, frame = result.case.microgrid, result.frame
    names = [name for name in grid.parts if f"{name}.loading" in frame]
    if not names or frame.empty:
        return []
    names = sorted(names, key=lambda name: -frame[f"{name}.loading"].max())[:_MOST_LOADINGS]

    def draw(axes: Axes) -> None:
        values = frame[[f"{name}.loading" for name in names]].to_numpy(float)
        curves(axes, frame["time"], 100 * values, "Loading (%)")
        axes.axhline(100 * (result.case.limits or Limits()).loading, color=GREY, linestyle=":")
        mark_times(axes, result)
        name_curves(axes, plot_titles(grid, names))

    return [Plot("The most loaded sources and branches, and their limit.", stacked_png(draw))]


def _bus_plot(result: Result) -> Plot | str:
    grid, frame = result.case.microgrid, result.frame
    bases, unit = _bases(grid, grid.buses)
    is_live = ConnectionStatus(grid).buses(states_of(result.case, frame))
    names = [f"{bus}.v" for bus in grid.buses]
    if frame.columns.intersection(names).empty:
        return "The FMU shows no bus's voltage."
    values = np.where(is_live, frame.reindex(columns=names).to_numpy(float), np.nan)

    def draw(axes: Axes) -> None:
        curves(axes, frame["time"], values / bases, f"Bus voltage ({unit})")
        mark_times(axes, result)
        name_curves(axes, plot_titles(grid, grid.buses))

    return Plot("The voltage magnitude at each bus, while a source feeds it.", stacked_png(draw))
