"""Fitting a model to an experiment on a case's plant, and comparing it with the analytical one."""

import dataclasses

import numpy as np
from scipy import linalg

from cosim.casefile.bundled import DEFAULT_CASE
from cosim.casefile.case import Case
from cosim.casefile.reader import CaseLike, load_case
from cosim.checks.explanations import explaining_errors
from cosim.controllers.identifying import Identified, identified
from cosim.errors import SimulationError
from cosim.plant.bound_plant import open_plant
from cosim.plant.building import FmuLike, plant_source
from cosim.plant.experiment import signal
from cosim.plant.view import fitted_to_fmu
from cosim.results.summary import Summary, describe_plant, describe_poles, start_summary
from pycontrol import InputError, Microgrid, droop_point
from pycontrol.analysis.small_signal import droop_poles, linearize
from pycontrol.identification.fitting import VALIDATION_SHARE, prediction_errors
from pycontrol.identification.model import FittedModel, simulate
from pycontrol.model.islands import controlled_islands
from pycontrol.model.network import Array
from pycontrol.model.objectives import frequency_jacobian, measured_names


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class IdentifiedIsland:
    """The fitted model of one island.

    Attributes
    ----------
    microgrid
        The island's network.
    found
        The fit and its experiment.
    analytical
        The small-signal model's prediction of the held-out samples. None if the case has no
        network.
    summary
        The island's entry in `summary["islands"]`.
    """

    microgrid: Microgrid
    found: Identified
    analytical: Array | None
    summary: Summary


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Identification:
    """The result of `identify`.

    Attributes
    ----------
    case
        The case whose plant was identified.
    summary
        The contents of summary.json: the verdict, the prediction errors, the poles and more.
    islands
        The fit of each island that a controller would be designed for.
    """

    case: Case
    summary: Summary
    islands: tuple[IdentifiedIsland, ...]

    @property
    def model(self) -> FittedModel:
        """The first island's model. Its `system` is a `control.StateSpace` in SI units."""
        return self.islands[0].found.fit.model


def identify(
    case: CaseLike = DEFAULT_CASE,
    *,
    fmu: FmuLike | None = None,
    compiler: str = "auto",
    importer: str = "fmpy",
    interface: str | None = None,
) -> Identification:
    """Excite the plant's setpoints, and fit a Koopman model with delays as observables.

    Parameters
    ----------
    case
        A `Case`, the path of a case file, or the name of a bundled case.
    fmu, compiler, importer, interface
        As for `run`.

    Returns
    -------
    Identification
        Its `model` is the fitted model, and its `summary` has the prediction errors.

    Raises
    ------
    InputError
        If the case or the FMU cannot be used, or no source is ever off the main grid.
    SimulationError
        If the fit is poor. Save the error's `result` to see why.
    """
    case = fitted_to_fmu(load_case(case), fmu)
    source = plant_source(case, fmu, compiler, importer, interface)
    distinct = controlled_islands([case.microgrid, *case.topologies().values()])
    if not distinct:
        raise InputError(
            f"{case.name}: no inverter is ever off the main grid, so no setpoint moves a voltage "
            "of its own. Open the grid's breaker."
        )
    with explaining_errors(case):
        with open_plant(case, source) as plant:
            described = describe_plant(source, plant)
        found = [_island(grid, identified(case, source, grid)) for grid in distinct.values()]
    complaint = next(filter(None, (each.found.complaint for each in found)), None)
    verdict = f"Failed: {complaint}" if complaint else " ".join(_verdict(found))
    summary = start_summary("identify", case.name, not complaint, verdict, plant.diagnostics)
    summary |= described | found[0].summary
    summary["islands"] = [each.summary for each in found]
    outcome = Identification(case, summary, tuple(found))
    if complaint:
        error = SimulationError(verdict)
        error.result = outcome
        raise error
    return outcome


def _island(grid: Microgrid, found: Identified) -> IdentifiedIsland:
    model = found.fit.model
    summary = {
        "inverters": [source.name for source in grid.controlled],
        "inputs": model.inputs,
        "outputs": model.outputs,
        "unused_outputs": found.unused,
        "step": model.step,
        "duration": found.samples * model.step,
        "amplitude": found.amplitude,
        "held_out": VALIDATION_SHARE,
        "order": model.order,
        "delay_pole": model.pole,
        "observables": model.size,
        "prediction_error": found.worst[0],
        "prediction_errors": dict(zip(model.outputs, found.fit.errors.tolist(), strict=True)),
        "poles": describe_poles(model.poles()),
        "analytical": None,
    }
    if not grid.has_network:
        return IdentifiedIsland(grid, found, None, summary)
    predicted = _analytical(grid, found)
    errors = prediction_errors(predicted, found.measured)
    summary["analytical"] = {
        "states": len(grid.free),
        "prediction_error": float(errors.max()),
        "prediction_errors": dict(zip(model.outputs, errors.tolist(), strict=True)),
        "poles": describe_poles(droop_poles(grid)),
    }
    return IdentifiedIsland(grid, found, predicted, summary)


def _analytical(grid: Microgrid, found: Identified) -> Array:
    """Predict the held-out samples with the network's equations, linearised under droop."""
    model, (A, B) = found.fit.model, linearize(grid, droop_point(grid))
    n, m = B.shape
    transition = linalg.expm(np.block([[A, B], [np.zeros((m, n + m))]]) * model.step)
    # The last m states keep the setpoints, which a frequency follows at once.
    u = signal(grid, found.samples, found.amplitude) / grid.setpoints
    stride = round((found.times[1] - found.times[0]) / model.step)
    response = simulate(transition * (np.arange(n + m) < n), transition[:, n:], u, stride)[
        -len(found.times) :
    ]
    values = np.zeros((len(response), len(grid.states) + m))
    values[:, [*grid.free, *range(-m, 0)]] = response
    with np.errstate(all="ignore"):
        values *= np.append(grid.state_bases, grid.setpoints)
        frequencies = [values @ frequency_jacobian(grid).T] if "fset" in grid.setpoint_keys else []
    measured = np.hstack([values[:, :-m], *frequencies])
    return measured[:, [measured_names(grid).index(name) for name in model.outputs]]


def _verdict(found: list[IdentifiedIsland]) -> list[str]:
    worst = max(found, key=lambda each: each.found.worst)
    (error, name), summary = worst.found.worst, worst.summary
    lead = "Fitted a model" if len(found) == 1 else f"Fitted {len(found)} islands. The worst is one"
    sentences = [
        f"{lead} of {summary['observables']} observables. On data that it was not fitted to, its "
        f"largest error is {100 * error:.2g} % of the response, in {name}."
    ]
    if analytical := summary["analytical"]:
        sentences.append(
            f"The analytical model, of {analytical['states']} states, has "
            f"{100 * analytical['prediction_error']:.2g} %."
        )
    return sentences
