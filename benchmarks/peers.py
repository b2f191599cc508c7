"""The closed loops that a user would write by hand. Each returns its CPU seconds and its vod rows.

Only the loop is timed. The peers get the same gain and the same noise as cosim, and they use
CasADi for the law, the equations and the Jacobian, which is several times as fast as NumPy.
"""

import contextlib
import shutil
import tempfile
import time
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import casadi as ca
import fmpy
import numpy as np
from fmpy.sundials import CVodeSolver
from scipy import integrate

import cosim
import pycontrol
from cosim.casefile.names import port
from cosim.controllers.preparation import Prepared, prepare
from cosim.master.channel import Channel
from cosim.master.loop import Master
from cosim.plant.bound_plant import open_plant
from cosim.plant.building import plant_source
from cosim.results.excursions import LimitMonitor
from cosim.results.extremes import Extremes
from cosim.results.supply import SupplyMonitor
from pycontrol.koopman.lifting import lifting
from pycontrol.model.equations import expressions, symbols
from pycontrol.model.evaluator import Evaluator
from pycontrol.model.network import Array

Timed = tuple[float, Array]
Advance = Callable[[float, Array], Array]  # the time and the setpoints give the next states

TOLERANCE = 1e-6  # cosim's default

_designs: list[tuple[cosim.Case, Prepared]] = []


def ours(case: cosim.Case, interface: str = "cs", *, in_python: bool = False) -> Timed:
    """The loop of cosim.run, with the embedded FMU, its rows and its monitors."""
    with open_plant(case, plant_source(case, compiler="embedded", interface=interface)) as plant:
        plant.stepper = None if in_python else plant.stepper
        master = Master(case, plant, _prepared(case).start())
        monitors = Extremes(case, 0.0), LimitMonitor(case), SupplyMonitor(case, [])
        master.samples.observers += [monitor.observe for monitor in monitors]
        began = time.process_time()
        master.run()
        master.samples.flush()
        seconds = time.process_time() - began
    return seconds, master.frame().filter(like=".vod").to_numpy()


def _prepared(case: cosim.Case) -> Prepared:
    """Designing is not timed, and a repeat need not wait for it."""
    if not (found := next((done for key, done in _designs if key is case), None)):
        _designs.append((case, found := prepare(case)))
    return found


def fmpy_cvode(case: cosim.Case) -> Timed:
    """FMPy's model exchange, with CVode restarted at each new input as FMPy itself does."""
    with _instance(case, "embedded", "ModelExchange") as (fmu, states, inputs):
        fmu.newDiscreteStates()
        fmu.enterContinuousTimeMode()
        solver = CVodeSolver(
            len(states),
            0,
            get_x=fmu.getContinuousStates,
            set_x=fmu.setContinuousStates,
            get_dx=fmu.getDerivatives,
            get_z=fmu.getEventIndicators,
            get_nominals=fmu.getNominalsOfContinuousStates,
            set_time=fmu.setTime,
            input=types.SimpleNamespace(apply=lambda _: None),
            startTime=0.0,
            relativeTolerance=TOLERANCE,
        )

        def advance(now: float, u: Array) -> Array:
            fmu.setReal(inputs, u)
            solver.reset(now)
            solver.step(now, now + case.simulation.step)
            return np.array(fmu.getReal(states))

        return closed_loop(case, advance)


def openmodelica(case: cosim.Case) -> Timed:
    """OpenModelica's co-simulation FMU, stepped through FMPy."""
    with _instance(case, "openmodelica", "CoSimulation") as (fmu, states, inputs):

        def advance(now: float, u: Array) -> Array:
            fmu.setReal(inputs, u)
            fmu.doStep(now, case.simulation.step)
            return np.array(fmu.getReal(states))

        return closed_loop(case, advance)


def scipy_solver(case: cosim.Case, method: str = "odeint", tolerance: float = TOLERANCE) -> Timed:
    """One of SciPy's stiff solvers with the analytic Jacobian, restarted at each step.

    `method` is "odeint" (LSODA with the least overhead), or a method of `solve_ivp`.
    """
    f, jacobian = _equations(case.microgrid)
    span, x = (0.0, case.simulation.step), np.array(list(case.start_values().values()))
    tolerances = {"rtol": tolerance, "atol": tolerance * case.microgrid.state_bases}

    def advance(_now: float, u: Array) -> Array:
        if method == "odeint":
            options = {"Dfun": jacobian, "tfirst": True, "mxstep": 10**6}
            x[:] = integrate.odeint(f, x, span, (u,), **options, **tolerances)[1]
        else:
            # Radau is a one-step method, so it need not feel its way in after each restart.
            options = {"jac": jacobian, "first_step": span[1] if method == "Radau" else None}
            solution = integrate.solve_ivp(f, span, x, method, args=(u,), **options, **tolerances)
            x[:] = solution.y[:, -1]
        return x

    return closed_loop(case, advance)


def rate_function(grid: pycontrol.Microgrid) -> ca.Function:
    """The states and the setpoints give the derivatives, with the parameters folded in."""
    x, u, p = symbols(grid)
    f = expressions(grid, x, u, p, assumptions=False).derivative
    f = ca.substitute(f, p, ca.SX(list(grid.parameters().values())))
    return ca.Function("rate", [x, u], [ca.cse(ca.densify(f))])


def _equations(grid: pycontrol.Microgrid) -> list[Callable[[float, Array, Array], Array]]:
    x, u, _ = symbols(grid)
    f = rate_function(grid)(x, u)
    rate, slopes = (
        Evaluator(ca.Function("f", [x, u], [ca.densify(e)])) for e in (f, ca.jacobian(f, x).T)
    )
    n = x.numel()
    return [lambda _, x, u: rate(x, u)[0], lambda _, x, u: slopes(x, u)[0].reshape(n, n)]


def closed_loop(case: cosim.Case, advance: Advance) -> Timed:
    """Time the law, the channel and `advance` from the start to the stop."""
    x = np.array(list(case.start_values().values()))
    law, channel, vod = (
        _law(case),
        Channel(case, case.microgrid.state_names, x),
        case.microgrid.indices("vod"),
    )
    step, every = case.simulation.step, round(case.simulation.row_interval / case.simulation.step)
    rows = [x[vod]]
    began = time.process_time()
    for k in range(round(case.simulation.stop / step)):
        if case.channel.noise:
            channel.send(x)
            x = channel.receive()
        x = advance(k * step, law(x))
        if (k + 1) % every == 0:
            rows.append(x[vod])
    seconds = time.process_time() - began
    return seconds, np.array(rows)


def law_function(case: cosim.Case) -> ca.Function:
    """The Koopman LQI: the states and the integrals give the setpoints and the next integrals."""
    grid, step = case.microgrid, case.simulation.step
    model, rest = pycontrol.lift(grid), pycontrol.restored_point(grid)
    K, vset, limit = pycontrol.design(grid, step=step).gain, grid.vset, case.controller.limit
    x, integral = symbols(grid)[0], ca.SX.sym("integral", len(vset))
    g, F, G = lifting(grid.topology, False).maps(x, list(grid.parameters().values()))
    scale = ca.diag(1 / model.input_scale)
    z, F, G = g / model.state_scale, scale @ F, ca.sparsify(scale @ G)
    z_rest, U_rest = ca.Function("rest", [x], [z, F + G @ rest.u])(rest.x)
    U = U_rest - ca.DM(K) @ ca.vertcat(z - z_rest, integral)
    u = ca.solve(G.T @ G, G.T @ (U - F))
    u = ca.fmin(ca.fmax(u, vset * (1 - limit)), vset * (1 + limit))
    updated = integral + step * (vset - x[grid.indices("vod")]) / vset
    return ca.Function("law", [x, integral], ca.cse([u, updated]))


def _law(case: cosim.Case) -> Callable[[Array], Array]:
    buffer, evaluate = law_function(case).buffer()
    seen = np.zeros(len(case.microgrid.state_names))
    integral, u, updated = np.zeros((3, len(case.microgrid.inverters)))
    for k, (argument, result) in enumerate([(seen, u), (integral, updated)]):
        buffer.set_arg(k, argument.data)
        buffer.set_res(k, result.data)

    def law(x: Array, _alive: object = buffer) -> Array:
        seen[:] = x
        evaluate()
        integral[:] = updated
        return u

    return law


@contextlib.contextmanager
def _instance(
    case: cosim.Case, compiler: str, kind: str
) -> Iterator[tuple[Any, list[int], list[int]]]:
    """Yield an initialised FMU with the references of its states and of its setpoints."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "plant.fmu")
        file.write_bytes(cosim.build_plant(case, compiler=compiler).content)
        shutil.unpack_archive(file, folder, "zip")
        description = fmpy.read_model_description(file)
        references = {v.name: v.valueReference for v in description.modelVariables}
        fmu = fmpy.instantiate_fmu(folder, description, kind)
        fmu.setupExperiment(TOLERANCE)
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
        groups = case.microgrid.state_names, case.microgrid.setpoint_names
        try:
            yield fmu, *([references[port(name)] for name in names] for names in groups)
        finally:
            fmu.freeInstance()
