"""The files of an identification."""

from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from matplotlib.axes import Axes
from scipy import io

from cosim.reports.page import REPORT, Plot, Section, Table, render
from cosim.reports.plots import GREY, curves, name_curves, png
from cosim.reports.wording import plot_titles
from cosim.studies.identification import Identification, IdentifiedIsland
from cosim.support.storage import Content
from pycontrol.identification.fitting import MAX_PREDICTION_ERROR
from pycontrol.model.network import Array

_TITLES = {"voltage": "voltage (V)", "P": "P (W)", "Q": "Q (var)", "frequency": "frequency (Hz)"}


def files(outcome: Identification) -> dict[str, Content]:
    """Return the report, and the models unless a fit is poor."""
    sections = [part for island in outcome.islands for part in _sections(outcome, island)]
    found: dict[str, Content] = {
        REPORT: render("Identification", outcome.case, outcome.summary, sections)
    }

    def write_models(file: BinaryIO) -> None:
        each = np.array([_variables(island) for island in outcome.islands], dtype=object)
        io.savemat(file, each[0] | {"islands": each}, do_compression=True, oned_as="column")

    return {"model.mat": write_models, **found} if outcome.summary["passed"] else found


def _variables(island: IdentifiedIsland) -> dict[str, Any]:
    model = island.found.fit.model
    variables = {key: getattr(model.system, key) for key in "ABCD"} | {"Ts": model.step}
    operating_points = np.split(model.rest, [len(model.outputs)])
    for key, names, operating_point in zip(
        ("output", "input"), (model.outputs, model.inputs), operating_points, strict=True
    ):
        variables[f"{key}_names"] = np.array(names, dtype=object)
        units = [island.microgrid.signals[name].unit for name in names]
        variables[f"{key}_units"] = np.array(units, dtype=object)
        variables[f"{key}_rest"] = operating_point
    return variables


def _sections(outcome: Identification, island: IdentifiedIsland) -> Iterator[Section]:
    summary, model = island.summary, island.found.fit.model
    names = ", ".join(summary["inverters"][:6])
    where = f": the island of {names}" if len(outcome.islands) > 1 else ""
    analytical = summary["analytical"]
    method = (
        f"Each vset moved at random by up to {100 * summary['amplitude']:g} % for "
        f"{summary['duration']:.4g} s, at a step of {model.step:g} s. The last "
        f"{100 * summary['held_out']:g} % of the samples were kept from the fit. A model predicts "
        "them from the setpoints alone, and its error is the RMS miss over the response's RMS."
    )
    if unused := summary["unused_outputs"]:
        method += f" Left out, as they did not answer or were not predictable: {', '.join(unused)}."
    errors = [summary["prediction_errors"]]
    if analytical:
        errors.append(analytical["prediction_errors"])
    rows = [(name, *(100 * each[name] for each in errors)) for name in model.outputs]
    header = ["Output", "Fitted model (%)", "Analytical model (%)"][: 1 + len(errors)]
    caption = "The held-out samples, less the values at rest. Solid: the plant. Dashed: the fit."
    blocks: list[str | Plot | Table] = [
        method,
        Plot(caption, _prediction_plot(island)),
        Table(header, rows, 3),
    ]
    if analytical:
        blocks.append(
            f"The analytical model is the network's equations, linearised under droop. It needs "
            f"every parameter, and has {analytical['states']} states. The fitted one needs the "
            f"experiment and no parameter, and has {model.size} observables."
        )
    yield Section(f"Prediction{where}", blocks)
    time_constant = f"{-model.step / np.log(model.pole):.3g} s" if model.pole else None
    stages = (
        f"all-pass stages with a time constant of {time_constant}"
        if time_constant
        else "delays of one step"
    )
    choice = (
        f"The model has {model.order} stages of each of {len(model.bases)} signals: the two newest "
        f"samples, and then {stages}. Of {len(island.found.fit.trials)} candidates, it is one "
        "that predicts the response and its increments about as well as the best. Among those, it "
        "allows for the most noise, and then has the lowest order."
    )
    caption = (
        "The best candidate of each order. A dotted line marks the limit, and a ring the choice."
    )
    yield Section(f"Order{where}", [choice, Plot(caption, _order_plot(island))])


def _prediction_plot(island: IdentifiedIsland) -> bytes:
    found, grid = island.found, island.microgrid
    outputs, names = found.fit.model.outputs, [source.name for source in grid.controlled]
    keys = [key for key in _TITLES if {*grid.source_signals(key)} & {*outputs}]

    def by_source(values: Array, key: str) -> Array:
        columns = dict(zip(outputs, values.T, strict=True))
        return np.transpose(
            [columns.get(k, found.times * np.nan) for k in grid.source_signals(key)]
        )

    # A prediction that runs away must not flatten the plant's curves.
    bound = 3 * abs(found.measured).max(axis=0)
    predicted = np.where(abs(found.fit.predicted) < bound, found.fit.predicted, np.nan)

    models = {"Fit": predicted}
    if island.analytical is not None:
        models["Analytical"] = island.analytical

    def draw(*panels: Axes) -> None:
        for axes, key in zip(panels, keys, strict=False):
            label = f"Change of {_TITLES[key]}"
            curves(axes, found.times, by_source(found.measured, key), label, alpha=0.45, lw=2.2)
            curves(axes, found.times, by_source(predicted, key), label, linestyle="--", lw=0.9)
        for axes, (title, values) in zip(panels[len(keys) :], models.items(), strict=True):
            errors = by_source(values - found.measured, "voltage")
            curves(axes, found.times, errors, f"{title}: voltage error (V)", lw=0.8)
        name_curves(panels[-1], plot_titles(grid, names))

    return png(draw, len(keys) + len(models), sharex=True)


def _order_plot(island: IdentifiedIsland) -> bytes:
    fit = island.found.fit

    def draw(axes: Axes) -> None:
        for is_plain, label in [(True, "delays of one step"), (False, "all-pass stages")]:
            trials = [trial for trial in fit.trials if (trial.pole == 0) == is_plain]
            orders = sorted({trial.order for trial in trials})
            best = [min(t.error for t in trials if t.order == order) for order in orders]
            axes.plot(orders, 100 * np.minimum(best, 10), "o-", ms=4, label=label)
        chosen = 100 * min(fit.errors.mean(), 10)
        axes.plot(fit.model.order, chosen, "o", ms=11, mfc="none", color=GREY)
        axes.axhline(100 * MAX_PREDICTION_ERROR, color=GREY, linestyle=":")
        axes.set(yscale="log", xlabel="Stages of each signal", ylabel="Mean held-out error (%)")
        axes.figure.legend(loc="outside right upper")

    return png(draw)
