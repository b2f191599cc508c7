"""A plant that is known by its sources' terminals alone: it has no network and no equations."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping

import networkx as nx

from pycontrol.components.opaque import Opaque
from pycontrol.components.source import ControlledSource
from pycontrol.model.network import Microgrid

_SAME_LEVEL = 1.15


@dataclasses.dataclass(frozen=True)
class BlackBox(Microgrid):
    """`BareInverter`s and `Opaque` parts, which are taken as one island.

    The sources count as neighbours in the order in which they are listed.
    """

    has_network = False

    def _network_problems(self) -> Iterator[str]:
        yield from self._name_problems()
        for source in self.controlled:
            if not self.voltage and "vset" in dict(source.left_out):
                yield (
                    f'inverter "{source.name}": with no network, it needs its vset. Give that, '
                    "or `voltage` at the top."
                )

    def graph(self, *, closed_only: bool = False) -> "nx.Graph[str]":
        return nx.path_graph(self.buses)

    @functools.cached_property
    def nominal_voltages(self) -> Mapping[str, float]:
        """Each bus's nominal voltage: `voltage`, or its source's `vset` if that is far from it."""

        def nominal(source: ControlledSource) -> float:
            if not self.voltage:
                return source.vset
            is_near = 1 / _SAME_LEVEL < source.vset / self.voltage < _SAME_LEVEL
            return self.voltage if is_near or "vset" in dict(source.left_out) else source.vset

        return {source.bus: nominal(source) for source in self.controlled}

    @functools.cached_property
    def output_units(self) -> Mapping[str, str]:
        return {f"{i.name}.{k}": unit for i in self.controlled for k, unit in i.outputs().items()}

    def levels(self) -> dict[str, float]:
        return {}

    @functools.cached_property
    def extra_inputs(self) -> Mapping[str, float]:
        """The inputs and parameters of the plant that are no setpoints, and their values."""
        parts = self.of(Opaque)
        return {f"{part.name}.{key}": value for part in parts for key, value in part.extra_inputs}
