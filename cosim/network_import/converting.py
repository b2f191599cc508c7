"""The conversion of a network to a case, step by step."""

import dataclasses
import logging
import numbers
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from cosim.casefile.case import Case
from cosim.casefile.settings import SimulationSettings
from cosim.casefile.units import read_number
from cosim.network_import import branches, parasitics, pruning
from cosim.network_import.dispatch import dispatch_islands
from cosim.network_import.draft import Draft
from cosim.network_import.ignored_taps import remark_on_ignored_taps
from cosim.network_import.injections import add_injections
from cosim.network_import.pandapower_net import from_net
from cosim.network_import.setpoints import set_sources
from cosim.network_import.switches import Switches
from cosim.network_import.tables import Network
from cosim.network_import.transformers import add_transformers
from cosim.network_import.writing import case_text
from pycontrol import Grid, InputError, Inverter
from pycontrol.rules import show

_log = logging.getLogger(__name__)

_SIMULATION = SimulationSettings(stop=3.0, step=1e-3)
_NAMES_IN_A_WARNING = 8


class AddedInverter(NamedTuple):
    """A grid-forming inverter that the user adds to a network.

    Attributes
    ----------
    bus
        The index of its bus.
    rating
        In VA, or a text with its unit.
    """

    bus: int
    rating: float | str


@dataclasses.dataclass(frozen=True)
class Conversion:
    """The result of a conversion.

    Attributes
    ----------
    case
        The case.
    text
        Its case file, with all the remarks as comments.
    """

    case: Case
    text: str


def from_pandapower(
    net: Any, inverters: Mapping[int, float | str] | None = None, island: bool = False
) -> Case:
    """Convert a pandapower network to a case.

    Each omission, approximation and assumption is logged as a warning on the logger `cosim`.

    Parameters
    ----------
    net
        A pandapowerNet. It is not changed.
    inverters
        Grid-forming inverters to add: a mapping from bus index to rating, in VA or as a text with a
        unit. They are named der1, der2, and so on.
    island
        Whether to open the breaker of each external grid.

    Returns
    -------
    Case
        A case whose operating point is the network's power flow.

    Raises
    ------
    InputError
        If a value is invalid, a branch cannot be modelled, or there is no operating point.

    Examples
    --------
    >>> import cosim, pandapower
    >>> net = pandapower.create_empty_network()
    >>> bus = pandapower.create_bus(net, vn_kv=0.4)
    >>> grid = pandapower.create_ext_grid(net, bus)
    >>> load = pandapower.create_load(net, bus, p_mw=0.02)
    >>> case = cosim.from_pandapower(net, {bus: "50 kVA"}, island=True)
    >>> [(source.name, source.rating) for source in case.microgrid.controlled]
    [('der1', 50000.0)]
    """
    if not isinstance(inverters, Mapping | None):
        raise InputError(f"inverters maps buses to ratings, as {{5: 2e6}}, not {show(inverters)}.")
    added = [AddedInverter(bus, rating) for bus, rating in (inverters or {}).items()]
    return convert(from_net(net), added, island=island).case


def convert(
    network: Network, inverters: Iterable[AddedInverter], *, island: bool, source: str = ""
) -> Conversion:
    """Convert a network's tables to a case, and log the remarks as warnings.

    Parameters
    ----------
    network
        The tables.
    inverters
        Grid-forming inverters to add.
    island
        Whether to open the breaker of each external grid.
    source
        The name of the network's file, for the first comment of the case file.

    Returns
    -------
    Conversion
        The case, and the text of its file.

    Raises
    ------
    InputError
        If a value is invalid, a branch cannot be modelled, or there is no operating point.
    """
    added = list(inverters)
    draft = _build_circuit(network, added)
    if island and not draft.microgrid().inverters:
        raise InputError(
            "an island needs a grid-forming inverter. Add one, with a bus and a rating."
        )
    remark_on_ignored_taps(draft, lambda variant: _build_circuit(variant, added))
    set_sources(draft, island=island)
    if island:
        for grid in draft.microgrid().of(Grid):
            draft.change(grid.name, closed=False)
    dispatch_islands(draft)
    for sentence in draft.remarks.sentences(most=_NAMES_IN_A_WARNING):
        _log.warning("%s", sentence)
    case = Case(draft.microgrid(), simulation=_SIMULATION, name=network.name or "imported")
    return Conversion(case, case_text(case, draft, source or case.name))


def _build_circuit(network: Network, inverters: Iterable[AddedInverter]) -> Draft:
    """Make all the parts. The sources have no setpoints yet."""
    draft = Draft(network)
    switches = Switches(draft)
    branches.merge_buses(draft, switches)
    for number, (bus, rating) in enumerate(inverters, 1):
        _add_inverter(draft, f"der{number}", bus, rating)
    branches.add_lines(draft, switches)
    add_transformers(draft, switches)
    add_injections(draft)
    branches.add_open_ties(draft)
    pruning.keep_one_piece(draft)
    pruning.drop_phase_shifts(draft)
    parasitics.drop_small_capacitances(draft)
    parasitics.remark_on_dielectric_loss(draft)
    return draft


def _add_inverter(draft: Draft, name: str, index: Any, rating: Any) -> None:
    subject = f"inverter {show(name)}"
    if isinstance(index, bool) or not isinstance(index, numbers.Integral):
        raise InputError(f"{subject}: a bus is given by its index, not by {show(index)}.")
    if not (bus := draft.bus_at(int(index), subject)):
        raise InputError(f"{subject}: bus {index} is out of service.")
    if isinstance(rating, str):
        rating = read_number(rating, "VA", f"{subject}: rating")
    draft.parts[name] = Inverter(name, bus, rating)
    draft.added_inverters.append(name)
