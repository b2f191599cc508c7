"""Carrying out a case's events, ramps and profiles on an open plant."""

import math
from collections.abc import Iterator

import numpy as np

from cosim.casefile.case import Case
from cosim.casefile.switching import movable_side, sides
from cosim.plant.bound_plant import BoundPlant
from cosim.master.synchroniser import Synchroniser
from pycontrol.model.islands import dead_buses
from pycontrol.model.network import Array

_RELEASE = 0.1  # s in which a synchroniser's shifts fade, once it is done
_FADED = 1e-12


class Operator:
    """Call `set` for each event with no ramp, and `tick` at each step from the time `due` on.

    A breaker between two live islands closes only once they are in step. A part that needs a
    source is tripped while its bus is dead. `switchings` has the time, part and new state of each
    operation. `reference` has the values of `case.commands`, and `shift` is what is added to the
    controller's setpoints without its knowledge, or None.
    """

    def __init__(self, case: Case, plant: BoundPlant) -> None:
        self._plant, self._grid = plant, case.microgrid  # the latter follows the breakers
        self._rest, self._instant = case.microgrid.setpoints, 1e-6 * case.simulation.step
        commands = case.commands
        self.reference = np.array(list(commands.values()))
        self.shift: Array | None = None
        self.switchings: list[tuple[float, str, bool]] = []
        self._numbers = {name: k for k, name in enumerate(commands)}
        self._values = dict(plant.inputs) | commands
        ramped = {event.set for event in case.changes if event.ramp} | case.profile_tracks.keys()
        tracks = case.tracks(case.plant_microgrid()) if ramped else {}
        self._tracks = {name: track for name, track in tracks.items() if name in ramped}
        self._waiting: dict[str, Synchroniser] = {}
        self._offsets: dict[str, float] = {}
        self._overtaken: list[str] = []
        self._time = 0.0
        self.due = 0.0 if self._tracks else math.inf
        self._trip_stranded(0.0, is_start=True)

    def set(self, name: str, value: float, time: float) -> None:
        """Change an input or a reference now."""
        owner, _, key = name.partition(".")
        self._values[name] = value
        if key != "closed" or not self._grid.has_network:
            self._send(name)
            return
        part = self._grid.parts[owner]
        if value and owner in self._waiting:
            return
        self._waiting.pop(owner, None)
        if value and not part.closed and sides(self._grid, part):
            side, moved = movable_side(self._grid, part) or (0, [])
            can_move = all(f"{source.name}.fset" in self._values for source in moved)
            self._waiting[owner] = Synchroniser(time, side, moved if can_move else ())
            self.due, self._time = time, time
        elif part.needs_source:
            self._trip_stranded(time)
        else:
            self._switch(owner, bool(value), time)

    def tick(self, time: float) -> None:
        """Move the ramps and the synchronisers on. The plant's states must have been read."""
        later = time + self._instant
        for name, track in self._tracks.items():
            if (value := track.at(later if time else 0.0)) != self._values[name]:
                self._values[name] = value
                self._send(name)
        if self._waiting or self._offsets:
            self._synchronise(time)
        self.due = min(
            (track.next_change(later) for track in self._tracks.values()), default=math.inf
        )
        self.due = time if self._waiting or self._offsets else self.due - 2 * self._instant

    def warnings(self) -> Iterator[str]:
        """Say what did not happen as the case has it."""
        for name, waiting in self._waiting.items():
            yield (
                f"{name} was to close at {waiting.since:g} s, but is still open: its two sides "
                f"did not come into step. At the end they differ by {waiting.gap}."
            )
        yield from self._overtaken

    def _synchronise(self, time: float) -> None:
        fading, self._time = math.exp((self._time - time) / _RELEASE), time
        offsets = {name: value * fading for name, value in self._offsets.items()}
        for name, waiting in list(self._waiting.items()):
            part = self._grid.parts[name]
            if waiting.is_in_step(time, self._plant.sides(name)) or not sides(self._grid, part):
                del self._waiting[name]
                self._switch(name, True, time)
            for source in waiting.moved:
                volts = waiting.voltage * source.parameters()["vset"]
                shifts = {"fset": waiting.frequency, "vset": volts, "reference": volts}
                if "fset" in self._grid.steered:
                    shifts["frequency_reference"] = waiting.frequency
                offsets |= {f"{source.name}.{key}": value for key, value in shifts.items()}
        self._offsets = {name: value for name, value in offsets.items() if abs(value) > _FADED}
        for name in offsets:
            self._send(name)

    def _switch(self, name: str, is_closed: bool, time: float) -> None:
        part = self._grid.parts[name]
        if part.closed == is_closed:
            return
        self._grid = self._grid.replace({f"{name}.closed": float(is_closed)})
        self._plant.change(f"{name}.closed", float(is_closed))
        self.switchings.append((round(time, 12), name, is_closed))
        if part.role != "shunt":
            self._overtaken += [
                f"{name} switched at {time:g} s while {other} still waited to close. No controller "
                "was designed or checked for that topology, so it may have run under droop."
                for other, waiting in self._waiting.items()
                if time - waiting.since > _RELEASE
            ]
            self._trip_stranded(time)

    def _trip_stranded(self, time: float, *, is_start: bool = False) -> None:
        parts = [p for p in self._grid.components if p.needs_source and p.closed is not None]
        dead = dead_buses(self._grid) if parts else set()
        for part in parts:
            is_wanted = bool(self._values.get(f"{part.name}.closed", part.closed))
            self._switch(part.name, is_wanted and part.buses[0] not in dead, time)
        if is_start:
            self.switchings.clear()

    def _send(self, name: str) -> None:
        value = self._values[name] + self._offsets.get(name, 0.0)
        if name in self._numbers:
            self.reference[self._numbers[name]] = value
            return
        self._plant.change(name, value)
        if name in self._grid.setpoint_names:
            self.shift = self._plant.rest - self._rest
