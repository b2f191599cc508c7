"""Closed loops on a fixed-step exponential integrator, in NumPy and in numba.

The method is ETD2RK (Cox and Matthews, 2002), with its correction applied `passes` times: 2 are as
exact as cosim, and 0 leave the exponential Euler method. φ₁(hJ) and φ₂(hJ) come from one Jacobian,
at the operating point. There is no error control, so it fails where the Jacobian moves far, as in
a fault. Setting up and compiling are not timed. Drawing the noise is, as it is for cosim.
"""

import functools
import math
import time
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
import peers
from peers import Timed
from scipy import linalg

import cosim
import pycontrol
from cosim.master.channel import Channel
from pycontrol.model.network import Array

_OPERATIONS = {
    ca.OP_ADD: "{} + {}",
    ca.OP_SUB: "{} - {}",
    ca.OP_MUL: "{} * {}",
    ca.OP_DIV: "{} / {}",
    ca.OP_NEG: "-{}",
    ca.OP_SQ: "{0} * {0}",
    ca.OP_TWICE: "2.0 * {}",
    ca.OP_INV: "1.0 / {}",
    ca.OP_SQRT: "math.sqrt({})",
    ca.OP_SIN: "math.sin({})",
    ca.OP_COS: "math.cos({})",
    ca.OP_FMIN: "min({}, {})",
    ca.OP_FMAX: "max({}, {})",
}


def numpy_loop(case: cosim.Case, passes: int = 2) -> Timed:
    """NumPy takes the products, and CasADi evaluates the equations in place."""
    first, second, jacobian = _matrices(case)
    n, m = len(first), len(case.microgrid.inverters)
    # A correction is one product: hφ₂ (f(a) − J a), less the same at the start of the step.
    correct = np.hstack([second, -second @ jacobian])
    both, u = np.zeros(2 * n), np.zeros(m)
    rate, guess = both[:n], both[n:]
    buffer, evaluate = peers.rate_function(case.microgrid).buffer()
    buffer.set_arg(0, guess.data)
    buffer.set_arg(1, u.data)
    buffer.set_res(0, rate.data)
    guess[:] = list(case.start_values().values())

    def advance(_now: float, setpoints: Array) -> Array:
        u[:] = setpoints
        evaluate()
        start, predicted = both.copy(), guess + first.dot(rate)
        guess[:] = predicted
        for _ in range(passes):
            evaluate()
            np.add(predicted, correct.dot(both - start), guess)
        return guess

    return peers.closed_loop(case, advance)


def numba_loop(case: cosim.Case, passes: int = 2) -> Callable[[], Timed]:
    """Compile the whole loop, with the equations and the law, and return the call that times it."""
    import numba

    jit = functools.partial(numba.njit, fastmath=True, error_model="numpy")
    rate = jit(_as_python(peers.rate_function(case.microgrid)))
    law = jit(_as_python(peers.law_function(case)))
    vod = np.array(case.microgrid.indices("vod"))
    channel = Channel(case, case.microgrid.state_names, np.zeros(len(case.microgrid.state_names)))
    noisy, deviations = channel.noisy, channel.deviations
    first, second, jacobian = _matrices(case)
    n, m = len(first), len(vod)
    first, second = first.T.copy(), second.T.copy()  # column by column vectorises best
    # Of f(a) − f(x) − J (a − x), the product with J needs only its few nonzeros.
    change = ca.SX.sym("change", n)
    slope = ca.densify(ca.sparsify(ca.DM(jacobian)) @ change)
    along = jit(_as_python(ca.Function("along", [change], [slope])))

    @jit
    def add_product(base: Array, matrix: Array, vector: Array, result: Array) -> None:
        for row in range(n):
            result[row] = base[row]
        for column in range(n):
            for row in range(n):
                result[row] += matrix[column, row] * vector[column]

    @jit
    def loop(x: Array, draws: Any, first: Array, second: Array, rows: Array) -> None:
        u, integral, updated = np.zeros(m), np.zeros(m), np.zeros(m)
        at_start, at_guess, linear = np.zeros(n), np.zeros(n), np.zeros(n)
        predicted, guess, work = np.zeros(n), np.zeros(n), np.zeros(n)
        for k in range(len(rows) - 1):
            for i in range(n):
                work[i] = x[i]
            for i in range(len(noisy)):
                work[noisy[i]] += deviations[i] * draws.standard_normal()
            law(work, integral, u, updated)
            integral, updated = updated, integral
            rate(x, u, at_start)
            add_product(x, first, at_start, predicted)
            latest = predicted
            for _ in range(passes):
                rate(latest, u, at_guess)
                for i in range(n):
                    work[i] = latest[i] - x[i]
                along(work, linear)
                for i in range(n):
                    work[i] = at_guess[i] - at_start[i] - linear[i]
                add_product(predicted, second, work, guess)
                latest = guess
            for i in range(n):
                x[i] = latest[i]
            for i in range(m):
                rows[k + 1, i] = x[vod[i]]

    start, timing = np.array(list(case.start_values().values())), case.simulation

    def timed() -> Timed:
        rows = np.tile(start[vod], (round(timing.stop / timing.step) + 1, 1))
        _, draws = np.random.default_rng(case.channel.seed).spawn(2)  # the channel's stream
        began = time.process_time()
        loop(start.copy(), draws, first, second, rows)
        return time.process_time() - began, rows[:: round(timing.row_interval / timing.step)]

    timed()  # compiles
    return timed


def _matrices(case: cosim.Case) -> tuple[Array, Array, Array]:
    """Return hφ₁(hJ), hφ₂(hJ) and J. The exponential is taken in per unit, to be well scaled."""
    grid, step = case.microgrid, case.simulation.step
    rest = pycontrol.restored_point(grid)
    jacobian = pycontrol.Dynamics(grid).jacobians(rest.x, rest.u)[0].toarray()
    n, scale = len(jacobian), np.outer(grid.state_bases, 1 / grid.state_bases)
    block = np.eye(3 * n, k=n)
    block[:n, :n] = step * jacobian / scale
    _, first, second = np.hsplit(linalg.expm(block)[:n], 3)
    return step * first * scale, step * second * scale, jacobian


def _as_python(function: ca.Function) -> Callable[..., None]:
    """Write a dense CasADi function as straight-line Python: arguments first, then results."""
    names = [f"i{k}" for k in range(function.n_in())] + [f"o{k}" for k in range(function.n_out())]
    lines = [f"def f({', '.join(names)}):"]
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if operation == ca.OP_OUTPUT:
            lines.append(f"o{targets[0]}[{targets[1]}] = w{sources[0]}")
        elif operation == ca.OP_INPUT:
            lines.append(f"w{targets[0]} = i{sources[0]}[{sources[1]}]")
        elif operation == ca.OP_CONST:
            lines.append(f"w{targets[0]} = {function.instruction_constant(k)!r}")
        else:
            value = _OPERATIONS[operation].format(*(f"w{source}" for source in sources))
            lines.append(f"w{targets[0]} = {value}")
    scope: dict[str, Any] = {"math": math}
    exec("\n    ".join(lines), scope)
    return scope["f"]
