"""The base class of the loads whose supply is accounted for."""

import abc
from collections.abc import Mapping

from pycontrol.components.base import Component, Site
from pycontrol.components.signals import Scalar


class Consumer(Component):
    """A customer's load. A run accounts for the energy that it demands and does not get."""

    @abc.abstractmethod
    def active_demand(self, values: Mapping[str, Scalar], site: Site) -> Scalar:
        """Return the active power that it asks for, in W.

        `values` has its parameters by key. An input is an array, with its value at each time.
        """

    def lowest_full_voltage(self) -> float:
        """Return the voltage in V below which it cannot draw its demand, or 0 if it never insists.

        A load that returns a voltage must have the output "P".
        """
        return 0.0
