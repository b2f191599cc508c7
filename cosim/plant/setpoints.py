"""Checking the setpoints that a user hands to a plant."""

from typing import Any

import numpy as np

from pycontrol import InputError, Microgrid
from pycontrol.model.network import Array
from pycontrol.rules import show


def as_setpoints(values: Any, grid: Microgrid) -> Array:
    """Check setpoints from the user, and return them as a flat array.

    `values` has a finite voltage for each controlled source. Where the frequency is controlled too,
    it may be the pair (vset, fset), or all voltages followed by all frequencies.
    """
    m, kinds = len(grid.controlled), len(grid.setpoint_keys)
    try:
        u = np.asarray(values)
    except (TypeError, ValueError):
        u = np.array(None)
    if u.dtype.kind not in "fiu":
        pair = ", or two sets of them" if kinds > 1 else ""
        raise InputError(f"the setpoints must be {m} real numbers{pair}, not {show(values)}.")
    has_both = u.shape in {(2, m), (2 * m,)}
    if not (u.shape == (m,) or (m == 1 and u.shape == ()) or (has_both and kinds > 1)):
        pair = f", or (2, {m}) for vset and fset" if kinds > 1 else ""
        hint = (
            ' To set fset too, give the case controller.frequency = "restored".' if has_both else ""
        )
        raise InputError(f"the setpoints must have the shape ({m},){pair}, not {u.shape}.{hint}")
    u = u.ravel()
    if not np.isfinite(u).all():
        k = int(np.argmin(np.isfinite(u)))
        what = "frequency setpoint" if k >= m else "setpoint"
        raise InputError(f"the {what} of {grid.controlled[k % m].name} is {u[k]}.")
    return u
