"""Checking the setpoints that a user hands to a plant."""

from typing import Any

import numpy as np

from pycontrol import InputError, Microgrid
from pycontrol.model.network import Array
from pycontrol.rules import show


def as_setpoints(values: Any, grid: Microgrid) -> Array:
    """Check that `values` is a finite voltage for each inverter, and perhaps then a frequency.

    Both come as the pair (vset, fset), or one after the other. The result is flat.
    """
    m, kinds = len(grid.controlled), len(grid.setpoint_keys)
    try:
        u = np.asarray(values)
    except (TypeError, ValueError):
        u = np.array(None)
    if u.dtype.kind not in "fiu":
        pair = ", or two sets of them" * (kinds > 1)
        raise InputError(f"the setpoints must be {m} real numbers{pair}, not {show(values)}.")
    has_both = u.shape in {(2, m), (2 * m,)}
    if not (u.shape == (m,) or (m == 1 and u.shape == ()) or (has_both and kinds > 1)):
        pair = f", or (2, {m}) for vset and fset" * (kinds > 1)
        hint = ' To set fset too, give the case controller.frequency = "restored".' * has_both
        raise InputError(f"the setpoints must have the shape ({m},){pair}, not {u.shape}.{hint}")
    u = u.ravel()
    if not np.isfinite(u).all():
        k = int(np.argmin(np.isfinite(u)))
        what = "frequency setpoint" if k >= m else "setpoint"
        raise InputError(f"the {what} of {grid.controlled[k % m].name} is {u[k]}.")
    return u
