"""The interface of whatever acts on the plant during a run, besides the secondary controller."""

import abc
import math
from collections.abc import Iterable, Sequence

from cosim.support.diagnostics import Diagnostic
from pycontrol import Component, Microgrid


class Site(abc.ABC):
    """The running plant, as an `Actor` sees it.

    Attributes
    ----------
    time
        The present time, in s.
    step
        The communication step, in s.
    network
        The case's network, with its breakers as they are now.
    """

    time: float
    step: float
    network: Microgrid

    @abc.abstractmethod
    def read(self, name: str) -> float:
        """Return the true value, in SI units, of a state, an output or a flow, such as "b2.v"."""

    @abc.abstractmethod
    def set(self, name: str, value: float, cause: str = "") -> None:
        """Set an input or a reference, as an event does.

        A breaker's command is "<part>.closed". Closing may be delayed until the two sides
        are synchronised or the bus is live. `cause` is recorded in the switching log.
        """

    @abc.abstractmethod
    def value(self, name: str) -> float:
        """Return the last value that was set, for an input or a reference."""

    @abc.abstractmethod
    def offset(self, name: str, offset: float) -> None:
        """Add to a setpoint or a reference from now on, without changing its `value`."""

    @abc.abstractmethod
    def switch(self, part: str, closed: bool, cause: str) -> None:
        """Move a breaker at once, whatever its command is."""

    @abc.abstractmethod
    def breaker_voltages(self, part: str) -> tuple[complex, complex]:
        """Return the voltage phasors on the two sides of a breaker, referred to one level."""


class Actor:
    """Something that reads signals during a run, and sets inputs or moves breakers.

    Events, ramps, the synchroniser and the trip of a follower are actors. For one of your own,
    override `act`, and put it into `Case.actors`. Each run works on a copy.

    Attributes
    ----------
    sets
        The inputs that it may set, such as "line2.closed". The plant is built with them.
    due
        The time, in s, from which it acts at every sample. The default is 0. To skip samples, `act`
        can set it to a later time.
    instants
        Extra times at which it acts exactly, even between two samples.

    Examples
    --------
    >>> import dataclasses, cosim
    >>> class Undervoltage(cosim.Actor):
    ...     sets = ("load1.closed",)
    ...     def act(self, site):
    ...         if site.read("b1.v") < 379.9:
    ...             site.set("load1.closed", False, cause="undervoltage")
    >>> case = dataclasses.replace(cosim.load_case("three-inverter"), actors=[Undervoltage()])
    >>> cosim.run(case).summary["switchings"][0]["cause"]
    'undervoltage'
    """

    sets: Sequence[str] = ()
    due: float = 0.0
    instants: Sequence[float] = ()

    def start(self, site: Site) -> None:
        """Initialise the actor at time 0. A breaker switched here starts in that position."""

    def act(self, site: Site) -> None:
        """Read signals and set inputs at `site.time`. The default does nothing."""
        self.due = math.inf

    def intercepts(self, site: Site, part: Component, closed: bool, cause: str) -> bool:
        """Receive a breaker command. Return true to block it, and call `site.switch` later."""
        return False

    def after_switching(self, site: Site) -> None:
        """React to a source or a branch that has just opened or closed."""

    def diagnostics(self) -> Iterable[Diagnostic]:
        """Return the actor's warnings and errors at the end of the run."""
        return ()
