"""The case studies of Ma and Wang's paper, with the nonlinear side run through the FMU."""

import dataclasses
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from cosim.casefile.bundled import bundled_cases
from cosim.casefile.case import Case
from cosim.casefile.reader import load_case
from cosim.casefile.settings import UncertaintySettings
from cosim.controllers.preparation import prepare
from cosim.errors import SimulationError
from cosim.plant.bound_plant import open_plant
from cosim.plant.building import FmuLike, PlantSource, plant_source
from cosim.results.metrics import per_source
from cosim.results.result import Result
from cosim.results.summary import Summary, start_summary
from cosim.studies.analysis.study import koopman_design
from cosim.studies.crosscheck.open_loop import drive_fmu, drive_model
from cosim.studies.running import simulate
from cosim.support.progress import progress_bar
from pycontrol import lift
from pycontrol.model.network import Array

# Table I of the paper, with its signs. It leaves out P, Q and the PI integrators.
_TABLE_I = {
    "vod": (380.8, 381.8, 380.4),
    "voq": (0.0, 0.0, 0.0),
    "iod": (11.4, 11.4, 11.4),
    "ioq": (0.4, -1.45, 1.25),
    "ild": (11.4, 11.4, 11.4),
    "ilq": (-5.5, -7.3, -4.6),
    "delta": (0.0, 0.0019, -0.0113),
}
_TABLE_I_LINES = {"line1.iD": -3.8, "line1.iQ": 0.4, "line2.iD": 7.6, "line2.iQ": -1.3}
PAPER_MAE = 0.357
_BAND = 0.01  # V
_STARTS, _PERTURBATION = 50, 0.3
_TIMES = np.concatenate(
    [np.arange(500) / 1e4, np.arange(50, 1000) / 1e3, np.arange(200, 1001) / 200]
)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Reproduction:
    """The result of `reproduce`.

    Attributes
    ----------
    case
        The paper's test system, started from its Table I.
    summary
        The contents of summary.json, with each claim of the paper and the figure found here.
    takeover, unweighted
        The closed-loop runs with the weighted and with the unweighted recovery of the setpoints.
    poles
        In 1/s: of the lifted model ("open"), its LQI loop ("lqi") and the sampled loop ("real").
    times, mae
        The times in s, and the lifted model's mean absolute error, with a row for each start.
    """

    case: Case
    summary: Summary
    takeover: Result
    unweighted: Result
    poles: dict[str, NDArray[np.complex128]]
    times: Array
    mae: Array


def reproduce(
    *,
    fmu: FmuLike | None = None,
    compiler: str = "auto",
    importer: str = "fmpy",
    interface: str | None = None,
    progress: bool = False,
) -> Reproduction:
    """Run the case studies of Ma and Wang's paper, and check each of its claims.

    Parameters
    ----------
    fmu, compiler, importer, interface, progress
        As for `run`.

    Returns
    -------
    Reproduction
        Its `summary["claims"]` lists each claim, the figure found here, and whether it holds.

    Raises
    ------
    InputError
        If the FMU or an option cannot be used.
    SimulationError
        If the plant diverges.
    """
    table = {f"der{k}.{s}": v for s, values in _TABLE_I.items() for k, v in enumerate(values, 1)}
    case = load_case(bundled_cases()["three-inverter"])
    case = dataclasses.replace(case, initial=table | _TABLE_I_LINES)
    source = plant_source(case, fmu, compiler, importer, interface)
    prepared = prepare(case)
    takeover, cause = simulate(prepared, lambda: source)
    if cause:
        raise SimulationError(takeover.summary["verdict"])
    unweighted, _ = simulate(
        prepare(load_case(case, {"controller.recovery": "unweighted", "simulation.stop": 1.2})),
        lambda: source,
    )
    model, gain = koopman_design(prepared)
    A, B, _ = model.augmented_matrices()
    assert prepared.design
    assert prepared.design.check
    poles = {
        "open": linalg.eigvals(A[: len(model.A), : len(model.A)]),
        "lqi": linalg.eigvals(A - B @ gain),
        "real": prepared.design.check.poles,
    }
    mae, final, identity = _model_errors(case, source, progress)

    grid, frame = case.microgrid, takeover.frame
    before = per_source(case, frame[frame["time"] <= case.controller.start], "voltage")[-1]
    last = frame[list(grid.state_names)].to_numpy()[[-101, -1]]
    figures = {
        "mae_final": float(mae[:, -1].mean()),
        "mae_final_spread": float(np.ptp(mae[:, -1])),
        "mae_peak": float(mae.max()),
        "starts": len(mae),
        "power_share_of_error": float(final[grid.indices("P", "Q")].sum() / final.sum()),
        "identity_error": identity,
        "observables": model.B.shape[0],
        "inputs": model.B.shape[1],
        "vod_before": before.tolist(),
        "settling_time": takeover.metrics["settling_time"],
        "final_error": takeover.metrics["final_error"],
        "final_drift": float((abs(last[1] - last[0]) / grid.state_bases).max()),
        **{f"growth_{name}": float(values.real.max()) for name, values in poles.items()},
        "unweighted_growth": unweighted.summary["controller"]["loop_growth"],
        "unweighted_peak_error": unweighted.metrics["peak_error"],
        "state_errors": dict(zip(grid.state_names, final.tolist(), strict=True)),
    }
    claims = _claims(figures)
    verdict = (
        f"{sum(claim['holds'] for claim in claims)} of the paper's {len(claims)} claims hold. "
        f"The model error ends at {figures['mae_final']:.4f} (the paper: {PAPER_MAE}) and peaks at "
        f"{figures['mae_peak']:.3f} over {len(mae)} starts."
    )
    if failing := [claim["claim"] for claim in claims if not claim["holds"]]:
        verdict += f" Not confirmed: {'; '.join(failing)}."
    # These two figures validate this implementation. Another claim may fail through no fault of it.
    passed = abs(figures["mae_final"] - PAPER_MAE) < 0.01 and figures["settling_time"] is not None
    summary = start_summary("reproduce", case.name, passed, verdict) | figures | {"claims": claims}
    summary |= {
        k: takeover.summary[k]
        for k in ("warnings", "diagnostics", "compiler", "importer", "interface")
    }
    return Reproduction(case, summary, takeover, unweighted, poles, _TIMES, mae)


def _model_errors(case: Case, source: PlantSource, progress: bool) -> tuple[Array, Array, float]:
    """Return MAE(t) for each start, each state's error at the end, and the identity's residual."""
    grid = case.microgrid
    model, mae, identity = lift(grid, assumptions=True), [], 0.0
    with progress_bar(_STARTS, "starts", progress) as bar:
        for seed in range(_STARTS):
            uncertainty = UncertaintySettings(start=_PERTURBATION, seed=seed)
            with open_plant(
                dataclasses.replace(case, uncertainty=uncertainty), source, quiet=True
            ) as fmu:
                exact, failure = drive_fmu(fmu, _TIMES, {})
            if failure:
                raise SimulationError(f"the FMU diverged from start {seed + 1}: {failure}")
            lifted = drive_model(grid, exact[0], _TIMES, {}, assumptions=True, tolerance=1e-8)
            mae.append(abs(exact - lifted).mean(axis=1))
            identity = max(identity, *(model.identity_error(x, grid.vset) for x in lifted[::450]))
            bar.update()
    return np.array(mae), abs(exact[-1] - lifted[-1]), identity


class _Claim(NamedTuple):
    claim: str
    paper: str
    ours: str
    holds: bool


def _claims(figures: Summary) -> list[Summary]:
    settling = (
        "never" if figures["settling_time"] is None else f"after {figures['settling_time']:.3g} s"
    )
    rows = [
        _Claim(
            "the lifted model is exact under the paper's assumptions",
            "dz/dt = A z + B U",
            f"to {figures['identity_error']:.0e}, relative",
            figures["identity_error"] < 1e-9,
        ),
        _Claim(
            "droop leaves a voltage error",
            "shown in a figure",
            ", ".join(f"{value:.3f}" for value in figures["vod_before"]) + " V",
            max(abs(value - 380) for value in figures["vod_before"]) > _BAND,
        ),
        _Claim(
            "the LQI removes that error quickly",
            "shown in a figure",
            f"within {_BAND} V {settling}, with the weighted recovery",
            figures["settling_time"] is not None,
        ),
        _Claim(
            "all other states settle",
            "shown in a figure",
            f"{figures['final_drift']:.0e} per unit of change in the last 0.1 s",
            figures["final_drift"] < 1e-3,
        ),
        _Claim(
            "the slowest poles of A lie on the imaginary axis",
            "7.7709e-11 1/s",
            f"{figures['growth_open']:.2g} 1/s",
            abs(figures["growth_open"]) < 1e-3,
        ),
        _Claim(
            "the LQI stabilises the lifted model",
            "−9.4e-4 1/s, with weights not given",
            f"{figures['growth_lqi']:.3g} 1/s; the real loop has {figures['growth_real']:.3g} 1/s",
            figures["growth_lqi"] < 0,
        ),
        _Claim(
            "the unweighted least-squares recovery stabilises the plant",
            "the recovery as printed",
            f"a pole at {figures['unweighted_growth']:+.3g} 1/s; "
            f"errors up to {figures['unweighted_peak_error']:.3g} V",
            figures["unweighted_growth"] < 0,
        ),
        _Claim(
            "the model error settles at about 0.357",
            f"{PAPER_MAE}",
            f"{figures['mae_final']:.4f}",
            abs(figures["mae_final"] - PAPER_MAE) < 0.002,
        ),
        _Claim(
            "the model error stays below 1",
            "below 1",
            f"{figures['mae_peak']:.3f} at most",
            figures["mae_peak"] < 1,
        ),
        _Claim(
            "the model error is mostly in P and Q",
            "shown in a figure",
            f"{figures['power_share_of_error']:.1%} of it",
            figures["power_share_of_error"] > 0.5,
        ),
    ]
    return [row._asdict() for row in rows]
