"""The flows of a running plant, as far as its FMU lets them be computed."""

from collections.abc import Iterator

import numpy as np

from cosim.casefile.case import Case
from cosim.plant.view import PlantView
from cosim.support.diagnostics import Diagnostic
from pycontrol.model.flows import Flows
from pycontrol.model.network import Array

_TOLERANCE = 1e-3  # per unit, between a bus voltage of the FMU and that of the Python model


class PlantFlows:
    """Computes the flows and loadings from the FMU's states, with the case's network.

    The branches' flows need the bus voltages as phasors, which an FMU does not show. They are
    computed, and their magnitudes are compared with the FMU's. If those differ, the FMU is not the
    case's network, and the branches' flows are given up.
    """

    def __init__(self, case: Case, view: PlantView) -> None:
        grid = self._grid = view.model or case.microgrid
        self._flows = Flows(grid)
        self._has_branch_flows = bool(view.model and grid.branches)
        self._nominal = np.array(list(grid.nominal_voltages.values()))
        self._differing_bus: str | None = None
        self._source_flows = {
            source.signal(flow)
            for source in grid.controlled
            for flow, keys in (("loading", ("P", "Q")), ("current", source.current_keys))
            if set(map(source.signal, keys)).isdisjoint(view.unavailable)
        }

    @property
    def names(self) -> list[str]:
        """The flows that have been available in every sample so far."""
        return [
            name
            for name, signal in self._flows.signals.items()
            if name in self._source_flows
            or (self._has_branch_flows and self._grid.parts[signal.owner].role == "branch")
        ]

    def compute(self, x: Array, outputs: Array, inputs: Array) -> dict[str, Array]:
        """Return the available flows. Each argument has a row for each sample."""
        found = {k: v for k, v in self._flows.of_sources(x).items() if k in self._source_flows}
        if not self._has_branch_flows:
            return found
        branch_flows, computed = self._flows.of_branches(x, inputs)
        shown = outputs[:, -len(self._nominal) :]
        differs = abs(computed - shown) > _TOLERANCE * np.maximum(self._nominal, shown)
        if differs.any():
            self._has_branch_flows = False
            self._differing_bus = self._grid.buses[int(differs.any(axis=0).argmax())]
            return found
        return found | branch_flows

    def diagnostics(self) -> Iterator[Diagnostic]:
        """Warn if the branches' flows were given up."""
        if bus := self._differing_bus:
            yield Diagnostic(
                "flows-unavailable",
                f"the branches' flows are left out: the FMU's {bus}.v is not what the case's "
                "network gives at the FMU's states.",
                "Give the case the loads that the FMU has.",
                [bus],
            )
