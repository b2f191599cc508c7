"""The nonlinear equations of a microgrid, (1) to (10) of Ma and Wang, as CasADi expressions.

They are written apart from the Modelica library on purpose, so that comparing the two is a test.
"""

import dataclasses
import math
from collections.abc import Sequence
from types import SimpleNamespace

import casadi as ca

from pycontrol.components import INVERTER_STATES, Component, parameters_of
from pycontrol.network import Microgrid


@dataclasses.dataclass(frozen=True)
class Expressions:
    """dx/dt, each inverter's frequency in Hz, and each bus's voltage magnitude."""

    derivative: ca.SX
    frequency: ca.SX
    bus_voltage: ca.SX


def symbols(grid: Microgrid) -> tuple[ca.SX, ca.SX, ca.SX]:
    """Return symbols for the states, the setpoints and `grid.parameters()`."""
    sizes = {"x": len(grid.state_names), "u": len(grid.inverters), "p": len(grid.parameters())}
    x, u, p = (ca.SX.sym(name, size) for name, size in sizes.items())
    return x, u, p


def expressions(grid: Microgrid, x: ca.SX, u: ca.SX, p: ca.SX, *, assumptions: bool) -> Expressions:
    """State the equations of `grid`'s topology. Every number comes from `p`.

    With `assumptions`, they are the paper's: sin δ ≈ δ, cos δ ≈ 1, and ω ≈ ωn in every
    inductor and capacitor.
    """
    named = dict(zip(grid.state_names, ca.vertsplit(x), strict=True))
    named |= dict(zip(grid.parameters(), ca.vertsplit(p), strict=True))

    def gather(parts: Sequence[Component], keys: Sequence[str]) -> SimpleNamespace:
        """One column for each key, with a row for each part."""
        return SimpleNamespace(
            **{k: ca.vertcat(ca.SX(0, 1), *(named[f"{c.name}.{k}"] for c in parts)) for k in keys}
        )

    def incidence(parts: Sequence[Component]) -> ca.DM:
        """Buses by parts: +1 at a part's first bus, and -1 at its second."""
        matrix = ca.DM(len(grid.buses), len(parts))
        for k, part in enumerate(parts):
            for bus, sign in zip(part.buses, (1, -1), strict=False):
                matrix[grid.buses.index(bus), k] = sign
        return matrix

    branches: list[Component] = [*grid.lines, *(load for load in grid.loads if load.x)]
    resistors = [load for load in grid.loads if not load.x]
    d = gather(grid.inverters, [*INVERTER_STATES, *parameters_of(grid.inverters[0])])
    b = gather(branches, ["iD", "iQ", "r", "x"])
    at_inverters, at_branches = incidence(grid.inverters), incidence(branches)

    wn = 2 * math.pi * named["frequency"]
    omega = wn - d.mp * d.P
    w, w_common = (wn, wn) if assumptions else (omega, omega[0])
    sin, cos = (d.delta, 1) if assumptions else (ca.sin(d.delta), ca.cos(d.delta))

    # Bus voltages: the net current flows through the virtual resistor and the resistive loads.
    conductance = 1 / named["virtual_resistance"] + incidence(resistors) @ (
        1 / gather(resistors, ["r"]).r
    )
    vD = (at_inverters @ (cos * d.iod - sin * d.ioq) - at_branches @ b.iD) / conductance
    vQ = (at_inverters @ (sin * d.iod + cos * d.ioq) - at_branches @ b.iQ) / conductance
    vbd = cos * (at_inverters.T @ vD) + sin * (at_inverters.T @ vQ)
    vbq = -sin * (at_inverters.T @ vD) + cos * (at_inverters.T @ vQ)

    # Droop, voltage loop and current loop
    dphid = u - d.nq * d.Q - d.vod
    dphiq = -d.voq
    dgammad = d.Kiv * d.phid + d.Kpv * dphid + d.F * d.iod - wn * d.Cf * d.voq - d.ild
    dgammaq = d.Kiv * d.phiq + d.Kpv * dphiq + d.F * d.ioq + wn * d.Cf * d.vod - d.ilq
    vid = -wn * d.Lf * d.ilq + d.Kic * d.gammad + d.Kpc * dgammad
    viq = wn * d.Lf * d.ild + d.Kic * d.gammaq + d.Kpc * dgammaq

    inverter_rates = {
        "delta": d.mp[0] * d.P[0] - d.mp * d.P,
        "P": d.wc * (d.vod * d.iod + d.voq * d.ioq - d.P),
        "Q": d.wc * (d.voq * d.iod - d.vod * d.ioq - d.Q),
        "phid": dphid,
        "phiq": dphiq,
        "gammad": dgammad,
        "gammaq": dgammaq,
        "ild": (-d.rf * d.ild + vid - d.vod) / d.Lf + w * d.ilq,
        "ilq": (-d.rf * d.ilq + viq - d.voq) / d.Lf - w * d.ild,
        "vod": (d.ild - d.iod) / d.Cf + w * d.voq,
        "voq": (d.ilq - d.ioq) / d.Cf - w * d.vod,
        "iod": (-d.rc * d.iod + d.vod - vbd) / d.Lc + w * d.ioq,
        "ioq": (-d.rc * d.ioq + d.voq - vbq) / d.Lc - w * d.iod,
    }
    branch_rates = [
        (at_branches.T @ vD - b.r * b.iD) / (b.x / wn) + w_common * b.iQ,
        (at_branches.T @ vQ - b.r * b.iQ) / (b.x / wn) - w_common * b.iD,
    ]
    derivative = ca.vertcat(
        ca.vec(ca.horzcat(*(inverter_rates[state] for state in INVERTER_STATES)).T),
        ca.vec(ca.horzcat(*branch_rates).T),
    )
    return Expressions(derivative, omega / (2 * math.pi), ca.sqrt(vD**2 + vQ**2))
