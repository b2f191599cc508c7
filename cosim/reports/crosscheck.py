"""The report of a crosscheck."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from cosim.reports.page import REPORT, Plot, Section, Table, render
from cosim.reports.plots import GREY, curves, name_curves, png
from cosim.results.summary import Summary
from cosim.studies.crosscheck.study import Crosscheck
from cosim.support.storage import Content
from pycontrol import Component, Microgrid
from pycontrol.model.network import Array

_FLOOR = 1e-16  # of a logarithmic axis


def files(check: Crosscheck) -> dict[str, Content]:
    """Return the report."""
    summary, grid = check.summary, check.case.microgrid
    kinds = list(next(iter(summary["states"].values())))
    rows = [(name, *errors.values()) for name, errors in summary["states"].items()]
    rows.sort(key=lambda row: -max(row[1:]))
    outputs = sorted(summary["outputs"].items(), key=lambda row: -row[1])
    caption = "The FMU in colour, under the Python model in dashes."
    sections = [
        Section(
            "Differences",
            [
                Plot("The largest difference of any state from the Python model.", _errors(check)),
                "Trajectories and outputs differ in per unit. Derivatives and Jacobians, which "
                "need model exchange, differ relative to their size. The worst come first.",
                Table(["State", *map(str.capitalize, kinds)], rows, 2),
                Table(["Output", "Difference"], outputs, 2) if outputs else "It shows no output.",
            ],
        ),
        Section(
            "A step of each input",
            [
                Plot(caption, _trajectories(grid, check.times, check.fmu, check.python)),
                _changes(summary["steps"], "Inputs that step"),
            ],
        ),
    ]
    if events := check.events:
        blocks: list[str | Plot | Table] = [
            "No secondary controller acts. Ramps and profiles hold between the rows.",
            Plot(caption, _trajectories(grid, events.times, events.fmu, events.python)),
        ]
        if switchings := summary["events"]["switchings"]:
            blocks.append(_changes(switchings, "Breakers"))
        sections.append(Section("The case's events", blocks))
    if summary["koopman"]["identity_error"] is not None:
        sections.append(Section("Koopman model", [_koopman(summary["koopman"])]))
    return {REPORT: render("Crosscheck", check.case, summary, sections)}


def _changes(changes: list[Summary], title: str) -> Table:
    rows = [
        (each["time"], ", ".join(f"{name} = {value:.5g}" for name, value in each["set"].items()))
        for each in changes
    ]
    return Table(["Time (s)", title], rows)


def _errors(check: Crosscheck) -> bytes:
    bases, events = check.case.microgrid.state_bases, check.events
    pairs = {"FMU": check.fmu, "Koopman model": check.koopman}
    gaps = [(k, check.times, rows - check.python) for k, rows in pairs.items() if rows is not None]

    def draw(axes: Axes, *others: Axes) -> None:
        for name, times, gap in gaps:
            axes.semilogy(times, np.maximum((abs(gap) / bases).max(axis=1), _FLOOR), label=name)
        if events:
            worst = (abs(events.fmu - events.python) / bases).max(axis=1)
            others[0].semilogy(events.times, np.maximum(worst, _FLOOR))
            axes.set_title("A step of each input")
            others[0].set_title("The case's events")
        for panel in (axes, *others):
            label = "FMU tolerance" if panel is axes else None
            panel.axhline(check.summary["tolerance"], color=GREY, linestyle="--", label=label)
            panel.set_xlabel("Time (s)")
            panel.margins(x=0)
        axes.set_ylabel("Difference (per unit)")
        axes.figure.legend(loc="outside right upper")

    return png(draw, columns=2 if events else 1, sharey=True)


def _trajectories(grid: Microgrid, times: Array, fmu: Array, python: Array) -> bytes:
    """Plot the controlled sources' signals, or the main grids' currents if there are none."""
    parts: Sequence[Component] = grid.controlled or grid.sources
    titles = {"voltage": "Voltage", "P": "Active power", "Q": "Reactive power"}
    signals = {title: grid.source_signals(key) for key, title in titles.items()}
    if not grid.controlled:
        sensed = [key for key, state in parts[0].own_states().items() if state.sensed]
        keys = sensed[:3] or list(parts[0].states)
        parts = [part for part in parts if {*keys} <= part.states.keys()]
        signals = {key: [f"{part.name}.{key}" for part in parts] for key in keys}
    is_mixed = len({grid.nominal_voltages[part.buses[0]] for part in parts}) > 1

    def draw(*panels: Axes) -> None:
        for axes, (label, names) in zip(panels, signals.items(), strict=True):
            columns = [grid.places[name] for name in names]
            bases = grid.state_bases[columns] if is_mixed else 1.0
            label += f" ({'per unit' if is_mixed else grid.signals[names[0]].unit})"
            curves(axes, times, fmu[:, columns] / bases, label, linewidth=2.2, alpha=0.7)
            axes.plot(times, python[:, columns] / bases, "k--", linewidth=0.6)
        name_curves(axes, [part.name for part in parts])

    return png(draw, len(signals), sharex=True)


def _koopman(figures: Summary) -> str:
    identity = f"dg/dt = A g + B U holds to {figures['identity_error']:.0e}, relative."
    if figures["trajectory_error"] is None:
        return (
            "The lifted model's trajectory was not compared: the network is not one island, or "
            f"cannot be integrated under the paper's assumptions. For the first island, {identity}"
        )
    return (
        "With the paper's assumptions (small angles, nominal frequency in the circuit), the lifted "
        f"model differs from the exact one by up to {figures['trajectory_error']:.2g} per unit, in "
        f"{figures['worst_state']}, before any breaker moves. {identity} This does not count "
        "towards the verdict."
    )
