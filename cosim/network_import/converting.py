"""The conversion of a network to a case, step by step."""

import dataclasses
import logging
import numbers
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from cosim.casefile.case import Case
from cosim.casefile.duration import has_slow_parts
from cosim.casefile.profiles.reading import frame_profile
from cosim.casefile.profiles.table import ProfileTable
from cosim.casefile.settings import SimulationSettings
from cosim.casefile.units import read_number
from cosim.network_import import branches, parasitics, pruning
from cosim.network_import.dispatch import dispatch_islands
from cosim.network_import.draft import Draft
from cosim.network_import.ignored_taps import remark_on_ignored_taps
from cosim.network_import.injections import add_injections
from cosim.network_import.islanding import island_breakers
from cosim.network_import.machines import add_machines, let_storage_form_the_island
from cosim.network_import.pandapower_net import from_net
from cosim.network_import.setpoints import set_sources
from cosim.network_import.simbench import Profiles
from cosim.network_import.switches import Switches
from cosim.network_import.tables import Network
from cosim.network_import.transformers import add_transformers
from cosim.network_import.writing import case_text
from pycontrol import InputError, Inverter, Microgrid, islands
from pycontrol.rules import show
from pycontrol.synthesis.reduction import LARGE

_log = logging.getLogger(__name__)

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


class Options(NamedTuple):
    """What to make of a network. The fields are as the arguments of `from_pandapower`."""

    island: bool = False
    machines: bool = False
    profiles: str | None = None


@dataclasses.dataclass(frozen=True)
class Conversion:
    """The result of a conversion.

    Attributes
    ----------
    case
        The case.
    text
        Its case file, with all the remarks as comments.
    profiles
        The factors that the file's `[[profile]]` names. Empty if the network has none.
    """

    case: Case
    text: str
    profiles: pd.DataFrame


def from_pandapower(
    net: Any,
    inverters: Mapping[int, float | str] | None = None,
    island: bool = False,
    *,
    machines: bool = False,
    profiles: str | None = None,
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
        Whether to part the site from each external grid: at a switch between two buses if one does
        that, or else at the grid's own breaker.
    machines
        Whether each `gen` becomes a genset, and each `storage` a grid-forming battery.
    profiles
        For a SimBench network: the stamp, such as "2016-06-01 12:00", from which the case follows
        its profiles for an hour.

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
    return convert(from_net(net), added, Options(island, machines, profiles)).case


def convert(
    network: Network,
    inverters: Iterable[AddedInverter],
    options: Options,
    source: str = "",
    profile_file: str = "profiles.csv",
) -> Conversion:
    """Convert a network's tables to a case, and log the remarks as warnings.

    Parameters
    ----------
    network
        The tables.
    inverters
        Grid-forming inverters to add.
    options
        What to make of the network.
    source
        The name of the network's file, for the first comment of the case file.
    profile_file
        The name under which the network's profiles will be written beside the case.

    Returns
    -------
    Conversion
        The case, and the text of its file.

    Raises
    ------
    InputError
        If a value is invalid, a branch cannot be modelled, or there is no operating point.
    """
    profiles = Profiles(network)
    if options.profiles is not None:
        if profiles.frame.empty:
            raise InputError("it has no profiles. Only SimBench's networks carry theirs.")
        network = profiles.network_at(options.profiles)
    draft = _draft(network, list(inverters), options)
    table = None if profiles.frame.empty else profiles.table(draft, profile_file, options.profiles)
    if table and options.profiles is None:
        why = 'written beside the case, and not followed. Add --profiles "2016-06-01 12:00"'
        draft.remarks.add("Note", "its profiles", why)
    for sentence in draft.remarks.sentences(most=_NAMES_IN_A_WARNING):
        _log.warning("%s", sentence)
    grid = draft.microgrid()
    timing = _timing(grid, has_profiles=options.profiles is not None)
    followed = []
    if table and options.profiles is not None:
        followed = [frame_profile(profiles.frame, ProfileTable(**table), grid, timing.stop)]
    case = Case(grid, simulation=timing, name=network.name or "imported")
    text = case_text(case, draft, source or case.name, table, is_followed=bool(followed))
    return Conversion(dataclasses.replace(case, profiles=followed), text, profiles.frame)


def _draft(network: Network, added: list[AddedInverter], options: Options) -> Draft:
    draft = _build_circuit(network, added, options)
    if options.island and options.machines and not draft.microgrid().controlled:
        let_storage_form_the_island(draft)
    opened = island_breakers(draft) if options.island else []
    remark_on_ignored_taps(draft, lambda variant: _build_circuit(variant, added, options))
    is_off_grid = options.island and all(draft.parts[name].is_source for name in opened)
    set_sources(draft, island=is_off_grid, is_stiff=options.profiles is not None)
    for name in opened:
        draft.change(name, closed=False)
    dispatch_islands(draft)
    if options.machines:
        add_machines(draft)
    return draft


def _timing(grid: Microgrid, *, has_profiles: bool) -> SimulationSettings:
    """Choose the length and the step of a run."""
    is_steered = any(not island.is_on_grid for island in islands(grid))
    if has_profiles:
        # At the usual tolerance, the solver would follow the cables' ringing after every step.
        step = 0.5 if is_steered else 5.0
        return SimulationSettings(stop=3600.0, step=step, output_step=10.0, tolerance=1e-4)
    step = 1e-2 if len(grid.states) > LARGE else 1e-3
    if has_slow_parts(grid):
        return SimulationSettings(step=step)  # the case finds its length
    return SimulationSettings(stop=3.0, step=step)


def _build_circuit(network: Network, inverters: Iterable[AddedInverter], options: Options) -> Draft:
    """Make all the parts. The sources have no setpoints yet."""
    draft = Draft(network, has_machines=options.machines)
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
