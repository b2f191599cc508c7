"""The nominal voltages by which a run is judged."""

import math

import numpy as np

from pycontrol import Microgrid

SAME_LEVEL = 1.15  # voltages within this factor are of one level


def nominal_voltages(grid: Microgrid) -> dict[str, float]:
    """Estimate each bus's nominal voltage in a way that one wrong `vset` does not affect.

    The level is chosen by the median of the sources' `vset` and their design voltages.
    """
    if grid.voltage or not grid.has_network:
        return dict(grid.nominal_voltages)
    vsets = np.log(grid.vset)
    sized = np.log([source.design_voltage() for source in grid.controlled])
    nearest = vsets[abs(vsets - np.median([*vsets, *sized])).argmin()]
    level = grid.vset[abs(vsets - nearest) < math.log(SAME_LEVEL)]
    return dict.fromkeys(grid.buses, float(np.median(level)))
