"""A case under construction: its buses, its parts, and the remarks on them."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import networkx as nx

from cosim.network_import.remarks import Remarks, listing
from cosim.network_import.schema import select_known_data
from cosim.network_import.tables import Network, Row
from pycontrol import Capacitor, Component, Follower, InputError, Load, Microgrid


def rounded(value: float, digits: int = 8) -> float:
    """Round to `digits` significant digits. A negative zero becomes 0."""
    return float(f"{value:.{digits}g}") + 0.0


class Tie(NamedTuple):
    """An element of no impedance, and the indices of the two buses that it connects."""

    row: Row
    first: int
    second: int


class Draft:
    """The state that the steps of a conversion share.

    Parameters
    ----------
    network
        The network to convert.
    has_machines
        Whether its generators will become gensets, and its storage batteries.

    Attributes
    ----------
    network
        The tables and columns of that network which the conversion reads.
    remarks
        How the case differs from the network.
    parts
        The components so far, by name.
    added_inverters
        The names of the inverters that the user adds.
    origins
        The element that each of the other parts came from.
    delivered
        P + jQ that each load, follower and generator delivers at nominal voltage, in W and var.
    slack_angles
        The angle at which each external grid and slack generator holds its bus, in rad.
    voltages
        The nominal voltage of each bus, in V.

    Raises
    ------
    InputError
        If a bus has no valid index or voltage.
    """

    def __init__(self, network: Network, *, has_machines: bool = False) -> None:
        self.has_machines = has_machines
        self.remarks = Remarks(network.notes)
        self.network = select_known_data(network, self.remarks)
        self.parts: dict[str, Component] = {}
        self.added_inverters: list[str] = []
        self.origins: dict[str, Row] = {}
        self.delivered: dict[str, complex] = {}
        self.slack_angles: dict[str, float] = {}
        self.voltages: dict[str, float] = {}
        self._labels: dict[str, str] = {}
        self._bus_names: dict[int, str | None] = {}
        for row in self.network["bus"]:
            if not isinstance(row.index, int) or row.index < 0 or row.index in self._bus_names:
                raise InputError(f"{row}: each bus needs an index of its own, from 0 upwards.")
            if not row.in_service:
                self._bus_names[row.index] = None
                self.remarks.leave_out(row, "out of service")
                continue
            self._bus_names[row.index] = name = f"b{row.index}"
            self.voltages[name] = rounded(row.positive("vn_kv") * 1e3)
            if row.label:
                self._labels[name] = row.label

    # Buses

    def bus_at(self, index: int, subject: object) -> str | None:
        """Look up a bus.

        Parameters
        ----------
        index
            The bus's index in the network.
        subject
            The element that refers to it, for the error message.

        Returns
        -------
        str or None
            The bus's name in the case, or None if it is out of service.

        Raises
        ------
        InputError
            If the network has no such bus.
        """
        if index not in self._bus_names:
            raise InputError(f"{subject}: the network has no bus {index}.")
        return self._bus_names[index]

    def bus(self, row: Row, column: str = "bus") -> str | None:
        """Look up the bus in an element's `column`, as `bus_at` does."""
        return self.bus_at(row.integer(column), row)

    def merge(self, ties: Iterable[Tie]) -> None:
        """Merge the buses that `ties` connect, each group under its lowest index.

        Raises
        ------
        InputError
            If a tie connects two voltage levels.
        """
        graph = nx.Graph()
        for row, *ends in ties:
            first, second = (self.bus_at(end, row) for end in ends)
            if first and second:
                if self.voltages[first] != self.voltages[second]:
                    raise InputError(f"{row} joins two voltage levels, at buses {listing(ends)}.")
                graph.add_edge(*ends)
        for group in nx.connected_components(graph):
            self._bus_names |= dict.fromkeys(group, f"b{min(group)}")

    def merged_buses(self) -> dict[str, list[int]]:
        """Return, for each bus that others were merged into, the indices of those others."""
        groups: dict[str, list[int]] = {}
        for index, name in self._bus_names.items():
            if name and name != f"b{index}":
                groups.setdefault(name, []).append(index)
        return groups

    # Parts

    def add(self, row: Row, kind: type[Component], name: str, *buses: str, **values: Any) -> None:
        """Add a part.

        Parameters
        ----------
        row
            The element that it comes from.
        kind, name, buses
            Its class, its name and its buses.
        values
            Its parameters, in SI units. They are rounded to 8 digits.

        Raises
        ------
        InputError
            If the name is taken, or the part refuses a value.
        """
        if name in self.parts:
            raise InputError(f"{row}: two elements have this index.")
        try:
            self.parts[name] = kind(name, *buses, **_rounded_values(values), label=row.label)
        except InputError as error:
            raise InputError(*(f"{row}, as {problem}" for problem in error.problems)) from None
        self.origins[name] = row

    def change(self, name: str, **values: Any) -> None:
        """Set parameters of the part `name`. One that is None goes back to its default."""
        part = self.parts[name]
        defaulted = dict(part.left_out)
        given = {key: value for key, value in vars(part).items() if key not in defaulted}
        given |= _rounded_values(values)
        given.pop("left_out", None)
        self.parts[name] = type(part)(**{k: v for k, v in given.items() if v is not None})

    def add_load(self, row: Row, name: str, bus: str, drawn: complex, model: str = "power") -> None:
        """Add the parts that draw a power: a load, a capacitor or a follower, by its signs.

        Parameters
        ----------
        row, name, bus
            As in `add`.
        drawn
            P + jQ at nominal voltage, in W and var. Either may be negative. 0 adds nothing.
        model
            What is constant as the voltage changes: "power", "current" or "impedance".
        """
        if model == "impedance" and drawn.imag < 0:
            self.add(row, Capacitor, f"{name}_c" if drawn.real else name, bus, q=-drawn.imag)
            drawn = complex(drawn.real)
        if drawn.real < 0:
            self.add_follower(row, name, bus, -drawn)
            if model != "power":
                how = f"it delivers power, which here is constant, and not of constant {model}"
                self.remarks.approximate(row, how, -drawn)
        elif drawn:
            given = {} if model == "power" else {"model": model}
            self.add(row, Load, name, bus, p=drawn.real, q=drawn.imag or None, **given)
            self.delivered[name] = -drawn

    def add_follower(
        self, row: Row, name: str, bus: str, delivered: complex, rating: float = 0.0
    ) -> None:
        """Add a grid-following inverter.

        Parameters
        ----------
        row, name, bus
            As in `add`.
        delivered
            P + jQ, in W and var.
        rating
            In VA. Unless it covers that power, the follower takes its default rating.
        """
        values = {"p": delivered.real}
        if delivered.imag:
            values["q"] = delivered.imag
        if rating > abs(delivered):
            values["rating"] = rating
        self.add(row, Follower, name, bus, **values)
        self.delivered[name] = delivered

    def microgrid(self, replacements: Iterable[Component] = ()) -> Microgrid:
        """Return the network so far, with `replacements` for the parts of the same names."""
        parts = list((self.parts | {part.name: part for part in replacements}).values())
        buses = dict.fromkeys(bus for part in parts for bus in part.buses)
        levels = [self.voltages[bus] for bus in buses]
        return Microgrid(
            others=parts,
            frequency=self.network.frequency,
            voltage=max(dict.fromkeys(levels), key=levels.count),
            labels={bus: label for bus, label in self._labels.items() if bus in buses},
        )


def _rounded_values(values: dict[str, Any]) -> dict[str, Any]:
    return {k: rounded(v) if isinstance(v, float) else v for k, v in values.items()}
