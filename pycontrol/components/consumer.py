"""The base class of the loads whose supply is accounted for."""

import abc
from collections.abc import Callable, Mapping
from typing import ClassVar

from pycontrol.components.base import Component, Site
from pycontrol.components.signals import Scalar


class Consumer(Component):
    """A customer's load. A run accounts for the energy that it demands and does not get."""

    shortage: ClassVar[str] = "short of power"  # what it is said to be while it has `missed_power`

    @abc.abstractmethod
    def active_demand(self, values: Mapping[str, Scalar], site: Site) -> Scalar:
        """Return the active power that it asks for, in W.

        `values` has its parameters by key. An input is an array, with its value at each time.
        """

    def missed_power(self, signal: Callable[[str], Scalar], asked: Scalar) -> Scalar:
        """Return the power in W that it goes without, although it is closed on a live bus.

        `signal` returns a signal by its full name, and `asked` is its `active_demand`. Both are
        arrays over time.
        """
        return 0.0
