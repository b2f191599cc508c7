"""The figures and the report of the paper's reproduction."""

import numpy as np
from matplotlib.axes import Axes

from cosim.reports.page import REPORT, Plot, Section, Table, render
from cosim.reports.plots import GREY, curves, png, pole_map
from cosim.reports.run import source_panels, voltage_plot
from cosim.results.result import Result
from cosim.studies.reproduction import PAPER_MAE, Reproduction
from cosim.support.storage import Content


def files(found: Reproduction) -> dict[str, Content]:
    """Return a figure for each case study, and the report."""
    poles = {
        "A, the open lifted model": found.poles["open"],
        "the lifted LQI loop": found.poles["lqi"],
        "the real sampled loop": found.poles["real"],
    }
    plots = {
        "voltages.png": Plot(
            "From the paper's Table I under droop, and then with the Koopman LQI.",
            voltage_plot(found.takeover),
        ),
        "states.png": Plot("All other states of that run.", _states(found.takeover)),
        "poles.png": Plot(
            "Only the real loop's poles say whether the plant is stable.",
            png(lambda axes: pole_map(axes, poles)),
        ),
        "mae.png": Plot(
            f"The mean absolute error over the states, in SI units, between the FMU and the lifted "
            f"model, for {len(found.mae)} starts up to 30 % around Table I.",
            _mae(found),
        ),
        "state_errors.png": Plot(
            "Each state's error at 5 s, in its SI unit.", _state_errors(found)
        ),
        "unweighted.png": Plot(
            "The same takeover with the least squares as printed, and the same setpoint limits.",
            voltage_plot(found.unweighted),
        ),
    }
    titles = ["Voltages", "Other states", "Poles", "Model error", "Error by state"]
    titles += ["The unweighted recovery"]
    claims = Table(
        ["Claim", "The paper", "Here", "Holds"],
        [tuple(claim.values()) for claim in found.summary["claims"]],
    )
    sections = [Section("The paper's claims", [claims])]
    sections += [Section(title, [plot]) for title, plot in zip(titles, plots.values(), strict=True)]
    report = render("Ma and Wang's case studies", found.case, found.summary, sections)
    return {**{name: plot.png for name, plot in plots.items()}, REPORT: report}


def _states(result: Result) -> bytes:
    states = result.case.microgrid.inverters[0].states
    units = {key: unit.replace(".", "·") for key, unit in states.items() if key != "vod"}
    lines, frame = result.case.microgrid.lines, result.frame

    def draw(*panels: Axes) -> None:
        pairs = zip(panels, units.items(), strict=False)
        source_panels(result, {key: (axes, f"{key} ({unit})") for axes, (key, unit) in pairs})
        for axes, key in zip(panels[-2:], ("iD", "iQ"), strict=True):
            values = frame[[f"{line.name}.{key}" for line in lines]].to_numpy()
            curves(axes, frame["time"], values, f"Line {key} (A)")
            axes.legend([line.name for line in lines], ncols=2)

    return png(draw, 7, 2, sharex=True)


def _mae(found: Reproduction) -> bytes:
    def draw(axes: Axes) -> None:
        axes.semilogx(found.times[1:], found.mae.T[1:], color="C0", linewidth=0.6, alpha=0.4)
        axes.axhline(PAPER_MAE, color=GREY, linestyle="--", label=f"the paper's {PAPER_MAE}")
        axes.set(xlabel="Time (s)", ylabel="Mean absolute error")
        axes.margins(x=0)
        axes.legend(loc="upper right")

    return png(draw)


def _state_errors(found: Reproduction) -> bytes:
    errors = found.summary["state_errors"]

    def draw(axes: Axes) -> None:
        axes.bar(list(errors), np.array(list(errors.values())), log=True)
        axes.set(ylabel="Absolute error", ylim=(1e-9, None))
        axes.tick_params("x", labelrotation=90, labelsize=8)
        axes.margins(x=0.01)

    return png(draw)
