"""The one scheduler of all actors, for a run, a crosscheck, a `Plant` and an environment."""

import copy
import dataclasses
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from cosim.casefile.actor import Actor, Site
from cosim.casefile.case import Case
from cosim.casefile.schedule import command_problem
from cosim.errors import ActorError, FmuError, SimulationError, describe_exception
from cosim.master.actors import DeadBusTrip, Events, Tracks
from cosim.master.protection import BuiltInProtection
from cosim.master.relays import Relays
from cosim.master.synchroniser import Synchronisers
from cosim.plant.bound_plant import BoundPlant
from cosim.support.diagnostics import Diagnostic
from pycontrol import InputError, Microgrid
from pycontrol.model.network import Array
from pycontrol.rules import show, suggest


@dataclasses.dataclass(frozen=True)
class Switching:
    """An operation of a breaker: when, of which part, to which position, and why."""

    time: float
    part: str
    closed: bool
    cause: str


class Timeline(Site):
    """Runs the actors of a case on an open plant.

    Whoever steps the plant calls `pass_instant` at each of `instants`, and `sample` at each
    communication point from the time `due` on.

    Attributes
    ----------
    commands
        What the controller is told: the values of `case.commands`.
    shift
        What is added to the controller's setpoints without its knowledge, or None.
    switchings
        Each operation of a breaker so far.
    synchronisations
        Each time that sources were shifted to close a breaker in step.
    on_input
        Called with the time, the name and the value after an input of the plant has changed.
    on_topology
        Called with the network and the time after a source or a branch has opened or closed.
    """

    def __init__(self, case: Case, plant: BoundPlant) -> None:
        self.time, self.step, self.network = 0.0, case.simulation.step, case.microgrid
        self.commands = np.array(list(case.commands.values()))
        self.shift: Array | None = None
        self.switchings: list[Switching] = []
        self.on_topology: Callable[[Microgrid, float], None] = lambda *_: None
        self.on_input: Callable[[float, str, float], None] = lambda *_: None
        self._plant, self._case = plant, case
        self._command_numbers = {name: k for k, name in enumerate(case.commands)}
        self._values = plant.inputs | case.commands
        self._offsets: dict[str, float] = {}
        self._readings: dict[str, float] = {}
        self._has_switched_topology = False

        synchronisers = Synchronisers()
        self.synchronisations = synchronisers.history
        self._own_actors = copy.deepcopy(list(case.actors))
        self._actors: list[Actor] = [
            Events(case.changes),
            Tracks(case.gradual_tracks()),
            Relays(case.relays),
            *self._own_actors,
            BuiltInProtection(),
            DeadBusTrip(),
            synchronisers,
        ]
        for actor in self._actors:
            self._call(actor, actor.start)
        self.switchings.clear()
        schedule: dict[float, list[Actor]] = {}
        for actor in self._actors:
            for instant in set(actor.instants):
                schedule.setdefault(instant, []).append(actor)
        self._schedule = schedule
        self.instants = sorted(t for t in schedule if 0 <= t <= case.simulation.stop)
        self._finish_turn()

    # For whoever steps the plant

    def pass_instant(self, instant: float) -> None:
        """Let the actors of one of `instants` act."""
        self._take_turn(instant, self._schedule[instant])

    def sample(self, time: float) -> None:
        """Let the actors that are due act, at a communication point."""
        self._take_turn(time, (actor for actor in self._actors if time >= actor.due))

    def command(self, name: str, value: float, time: float, cause: str) -> None:
        """Set an input from outside the timeline."""
        self.time = time
        self.set(name, value, cause)
        self._finish_turn()

    @property
    def last_switching(self) -> float:
        """The time at which a breaker last moved, or 0."""
        return self.switchings[-1].time if self.switchings else 0.0

    def is_closing(self, command: str) -> bool:
        """Tell whether a breaker has been told to close, and is still open."""
        return bool(self._values[command]) and not self.network.breakers[command].closed

    def diagnostics(self) -> Iterator[Diagnostic]:
        """Say what did not happen as the case has it."""
        for actor in self._actors:
            yield from actor.diagnostics()

    # For the actors

    def read(self, name: str) -> float:
        if not self._readings:
            self._readings = self._plant.read_signals()
        if name not in self._readings:
            self._readings |= self._plant.read_flows()
        if name not in self._readings:
            raise InputError(f"the plant shows no {show(name)}.{suggest(name, self._readings)}")
        return self._readings[name]

    def value(self, name: str) -> float:
        return self._values[name]

    def set(self, name: str, value: float, cause: str = "") -> None:
        if name not in self._values:
            raise InputError(f"the plant has no input {show(name)}. Name it in the actor's `sets`.")
        if self._own_actors and (problem := command_problem(self._case.microgrid, name, value)):
            raise InputError(f"{name} {problem}")
        self._values[name] = float(value)
        if not (part := self.network.breakers.get(name)):
            self._send(name)
            return
        # Every actor hears the command, also if another has intercepted it.
        held = [actor.intercepts(self, part, bool(value), cause) for actor in self._actors]
        if not any(held):
            self.switch(part.name, bool(value), cause)

    def offset(self, name: str, offset: float) -> None:
        if name in self._values:
            self._offsets[name] = offset
            self._send(name)

    def switch(self, part: str, closed: bool, cause: str) -> None:
        component = self.network.parts[part]
        if component.closed == closed:
            return
        self.network = self.network.replace({component.breaker_command: float(closed)})
        self._change(component.breaker_command, float(closed))
        self.switchings.append(Switching(round(self.time, 12), part, closed, cause))
        if component.breaker_command in self.network.topology_breakers:
            self._has_switched_topology = True
            for actor in self._actors:
                actor.after_switching(self)

    def breaker_voltages(self, part: str) -> tuple[complex, complex]:
        return self._plant.breaker_voltages(part)

    def _take_turn(self, time: float, actors: Iterable[Actor]) -> None:
        self.time, self._readings = time, {}
        for actor in actors:
            self._call(actor, actor.act)
        self._finish_turn()

    def _finish_turn(self) -> None:
        self.due = min(actor.due for actor in self._actors)
        if self._has_switched_topology:
            self._has_switched_topology = False
            self.on_topology(self.network, self.time)

    def _call(self, actor: Actor, method: Callable[[Site], None]) -> None:
        if actor not in self._own_actors:
            method(self)
            return
        try:
            method(self)
        except (FmuError, SimulationError):
            raise
        except Exception as error:
            lead = f"at t = {self.time:.6g} s the actor {type(actor).__name__} raised"
            raise ActorError(f"{lead} {describe_exception(error, __file__)}") from error

    def _change(self, name: str, value: float) -> None:
        self._plant.change(name, value)
        self.on_input(self.time, name, value)

    def _send(self, name: str) -> None:
        value = self._values[name] + self._offsets.get(name, 0.0)
        if name in self._command_numbers:
            self.commands[self._command_numbers[name]] = value
            return
        self._change(name, value)
        if name in self._case.microgrid.setpoint_names:
            self.shift = self._plant.base_setpoints - self._case.microgrid.setpoints
