"""An exported controller that works in the units of the user's FMU.

Not every tool applies an SSP file's unit conversions, so the controller does them itself. A port in
the plant's units gets the suffix "_raw", so that it is not mistaken for one in SI units.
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

_RAW_SUFFIX = "_raw"


class PlantUnits:
    """The scales and units of the signals among `names` that the FMU has in other units."""

    def __init__(self, binding: Binding, names: Iterable[str]) -> None:
        self._scaled = {
            port(name): (binding.scale(name), declared_unit(variable))
            for name in names
            if (variable := binding.find(name)) and binding.scale(name) != Scale()
        }

    def port_name(self, name: str) -> str:
        return port(name) + _RAW_SUFFIX if port(name) in self._scaled else port(name)

    def converted(
        self, law: Law, inputs: list[Port | None], outputs: list[Port]
    ) -> tuple[Law, list[Port | None], list[Port]]:
        """Return the law and its ports, with the conversions inside the law."""
        if not self._scaled:
            return law, inputs, outputs
        given = [ca.SX.sym("given", law.update.numel_in(k)) for k in range(law.update.n_in())]
        gains, offsets = self._scales(inputs)
        in_si = [given[0] * gains + offsets, *given[1:]]
        u, memory = law.update(*in_si)
        gains, offsets = self._scales(outputs)
        law = dataclasses.replace(
            law,
            features=ca.Function("features", given[:3], [law.features(*in_si[:3])]),
            update=ca.Function("update", given, [(u - offsets) / gains, memory]),
        )
        raw_inputs = [self._port(each) if each else None for each in inputs]
        return law, raw_inputs, list(map(self._port, outputs))

    def _scales(self, ports: Sequence[Port | None]) -> Array:
        found = (self._scaled.get(each.name) if each else None for each in ports)
        return np.array([pair[0] if pair else Scale() for pair in found]).T

    def _port(self, in_si: Port) -> Port:
        if in_si.name not in self._scaled:
            return in_si
        (gain, offset), unit = self._scaled[in_si.name]
        text = f"{in_si.description}; {gain:.9g} x this + {offset:.9g} is in {in_si.unit}"
        return Port(in_si.name + _RAW_SUFFIX, (in_si.start - offset) / gain, unit, text)
