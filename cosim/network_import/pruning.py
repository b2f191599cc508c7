"""Removing disconnected pieces, and phase shifts that do not change the power flow."""

import math

import networkx as nx

from cosim.network_import.draft import Draft
from pycontrol import Capacitor, Grid, InputError, Line, Transformer
from pycontrol.model.islands import dead_buses

_NEGLIGIBLE_ANGLE = 1e-7  # rad


def keep_one_piece(draft: Draft) -> None:
    """Keep the connected piece with the added inverters, or else the largest that has a source.

    Parameters
    ----------
    draft
        A draft with all its parts. Those that are removed, or have no supply, are reported.

    Raises
    ------
    InputError
        If there is no source, or the added inverters are in different pieces.
    """
    added = draft.added_inverters
    graph = nx.Graph()
    graph.add_nodes_from(draft.voltages.keys() - _merged_away(draft))
    for part in draft.parts.values():
        nx.add_path(graph, part.buses)
    sources = [draft.parts[name] for name in added] or [
        part for part in draft.parts.values() if part.is_source
    ]
    if not sources:
        raise InputError("no external grid or generator is in service. Add an inverter.")
    pieces = [nx.node_connected_component(graph, part.buses[0]) for part in sources]
    kept = max(pieces, key=len)
    if added and (apart := [part for part in sources if part.buses[0] not in kept]):
        raise InputError(
            f"no branch joins bus {apart[0].buses[0][1:]} to the other inverters' buses, and a "
            "case is one network. Import each piece by itself."
        )
    why = "no branch joins it to the rest"
    for bus in [bus for bus in draft.voltages if bus in graph and bus not in kept]:
        draft.remarks.leave_out(bus, why)
    for name, part in list(draft.parts.items()):
        if part.buses[0] not in kept:
            power = _delivered(draft, name)
            kind = draft.origins[name].table
            draft.remarks.leave_out(draft.origins[name], f"{why} ({kind})" if power else why, power)
            del draft.parts[name]
            draft.slack_angles.pop(name, None)
    dead = dead_buses(draft.microgrid())
    for name, part in draft.parts.items():
        if part.role == "shunt" and part.buses[0] in dead:
            text = f"dead until a breaker closes ({part.kind})"
            draft.remarks.add("Note", draft.origins[name], text, _delivered(draft, name))


def _merged_away(draft: Draft) -> set[str]:
    return {f"b{index}" for others in draft.merged_buses().values() for index in others}


def _delivered(draft: Draft, name: str) -> complex | None:
    part = draft.parts[name]
    return 1j * part.q if isinstance(part, Capacitor) else draft.delivered.get(name)


def drop_phase_shifts(draft: Draft) -> None:
    """Rotate each voltage level so that only the shifts which drive a current remain.

    Parameters
    ----------
    draft
        A draft in one piece. The angles of its slacks rotate with their buses, and are then
        counted from that of the first slack.
    """
    zones = nx.utils.UnionFind()
    for part in draft.parts.values():
        if isinstance(part, Line):
            zones.union(*part.buses)
    transformers = [part for part in draft.parts.values() if isinstance(part, Transformer)]
    graph = nx.Graph()
    for part in sorted(transformers, key=lambda part: part.closed is not False):
        graph.add_edge(*(zones[bus] for bus in part.buses), part=part)
    lags: dict[str, float] = {}
    for near, far in nx.dfs_edges(graph):
        part = graph.edges[near, far]["part"]
        sign = 1 if zones[part.from_bus] == near else -1
        lags[far] = lags.setdefault(near, 0.0) + sign * part.shift

    def lag(bus: str) -> float:
        return lags.get(zones[bus], 0.0)

    for part in transformers:
        remaining = math.remainder(part.shift + lag(part.from_bus) - lag(part.to_bus), math.tau)
        if abs(remaining) > _NEGLIGIBLE_ANGLE:
            draft.change(part.name, shift=remaining)
            why = "all but what drives a current round a loop"
        else:
            draft.change(part.name, shift=None)
            why = "it only turns the angles beyond it"
        if abs(remaining - part.shift) > _NEGLIGIBLE_ANGLE:
            draft.remarks.add("Phase shift left out", draft.origins[part.name], why)
    angles = {
        name: angle + lag(draft.parts[name].buses[0]) for name, angle in draft.slack_angles.items()
    }
    reference = next(iter(angles.values()), 0.0)
    for name, angle in angles.items():
        draft.slack_angles[name] = math.remainder(angle - reference, math.tau)
        if isinstance(draft.parts[name], Grid):
            draft.change(name, angle=draft.slack_angles[name] or None)
