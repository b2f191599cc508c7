"""An exported controller that works in the units of the user's FMU.

Not every tool applies an SSP file's conversions, so the controller does them itself. A port that
is not in our unit has a name of its own, so that nothing takes it for one that is.
"""

import dataclasses
from collections.abc import Iterable, Sequence

import casadi as ca
import numpy as np

from cosim.casefile.names import port
from cosim.fmi.scaling import Scale
from cosim.plant.binding import Binding
from cosim.plant.conversion import declared_unit
from fmu_build.law import Port
from pycontrol import Law
from pycontrol.model.network import Array

_MARK = "_raw"


class PlantUnits:
    """The scale and the unit of those of `names` that the FMU has in another unit."""

    def __init__(self, binding: Binding, names: Iterable[str]) -> None:
        self._scaled = {
            port(name): (binding.scale(name), declared_unit(variable))
            for name in names
            if (variable := binding.find(name)) and binding.scale(name) != Scale()
        }

    def port_name(self, name: str) -> str:
        return port(name) + _MARK * (port(name) in self._scaled)

    def converted(
        self, law: Law, inputs: list[Port | None], outputs: list[Port]
    ) -> tuple[Law, list[Port | None], list[Port]]:
        """Return the law and its ports, with the conversions inside the law."""
        if not self._scaled:
            return law, inputs, outputs
        given = [ca.SX.sym("given", law.update.numel_in(k)) for k in range(law.update.n_in())]
        gains, offsets = self._scales(inputs)
        ours = [given[0] * gains + offsets, *given[1:]]
        u, memory = law.update(*ours)
        gains, offsets = self._scales(outputs)
        law = dataclasses.replace(
            law,
            features=ca.Function("features", given[:3], [law.features(*ours[:3])]),
            update=ca.Function("update", given, [(u - offsets) / gains, memory]),
        )
        return law, [each and self._port(each) for each in inputs], list(map(self._port, outputs))

    def _scales(self, ports: Sequence[Port | None]) -> Array:
        found = (self._scaled.get(each.name) if each else None for each in ports)
        return np.array([pair[0] if pair else Scale() for pair in found]).T

    def _port(self, ours: Port) -> Port:
        if ours.name not in self._scaled:
            return ours
        (gain, offset), unit = self._scaled[ours.name]
        text = f"{ours.description}; {gain:.9g} x this + {offset:.9g} is in {ours.unit}"
        return Port(ours.name + _MARK, (ours.start - offset) / gain, unit, text)
