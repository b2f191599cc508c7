"""Warnings of pole slip: a machine that lost synchronism, although the run went on."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from cosim.casefile.case import Case
from cosim.master.timeline import Switching
from cosim.support.diagnostics import Diagnostic
from pycontrol import islands

_SLIPPED = 1.5 * math.pi  # rad; no swing that returns goes this far


def pole_slips(
    case: Case, frame: pd.DataFrame, switchings: Sequence[Switching]
) -> Iterator[Diagnostic]:
    """Warn of each machine that slipped a pole against another source of its island."""
    grid, reported = case.microgrid, set()
    if not grid.has_machine:
        return
    changes = [s for s in switchings if f"{s.part}.closed" in grid.topology_breakers]
    times = [0.0, *(change.time for change in changes), math.inf]
    for k, (start, end) in enumerate(itertools.pairwise(times)):
        if k:
            grid = grid.replace({f"{changes[k - 1].part}.closed": float(changes[k - 1].closed)})
        rows = frame[(frame["time"] >= start) & (frame["time"] < end)]
        for island in islands(grid) if len(rows) else ():
            angles = rows.reindex(columns=[s.angle_state for s in island.sources]).to_numpy()
            for j, machine in enumerate(island.sources):
                if not machine.is_machine or machine.name in reported:
                    continue
                relative = angles - angles[:, [j]]
                for row, other in np.argwhere(abs(relative - relative[0]) > _SLIPPED)[:1]:
                    reported.add(machine.name)
                    yield Diagnostic(
                        "pole-slip",
                        f"{machine.name} slips a pole against {island.sources[other].name} at "
                        f"{rows['time'].iloc[row]:.4g} s.",
                        "The run carries on, where a real set's protection may trip it.",
                        [machine.name],
                    )
