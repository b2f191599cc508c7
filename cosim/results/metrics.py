"""Figures of merit, from the rows of a run."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cosim.casefile.case import Case
from cosim.master.synchroniser import Synchroniser
from pycontrol import Microgrid, islands
from pycontrol.components import breaker
from pycontrol.model.islands import ConnectionStatus, Flags
from pycontrol.model.network import Array
from pycontrol.model.objectives import known_ratings, voltage_levels

FREQUENCY_BAND = 1e-3  # Hz
SHARING_BAND = 1e-3  # of a source's rating
_ISOCHRONOUS = 1e-13  # rad/(s·W); stands for a droop of zero
_NOISE_BAND = 1.25  # standard deviations of the measurement noise

METRICS = {
    "settling_time": (
        "s",
        "From the takeover or the last event until every objective stays within its band",
    ),
    "peak_error": ("V", "Largest voltage error from the takeover on"),
    "final_error": (
        "V",
        "Largest voltage error in the last row; if shared, that of the mean",
    ),
    "rms_error": ("V", "Root mean square of the voltage error from the takeover on"),
    "integral_error": (
        "V·s",
        "Integral of the voltage error from the takeover on, mean of the sources",
    ),
    "control_effort": ("V", "Root mean square of setpoint − vset from the takeover on"),
    "time_at_limits": ("s", "Time with any setpoint at a limit"),
    "p_sharing": ("pu", "Largest minus smallest P / rating in the last row"),
    "q_sharing": ("pu", "Largest minus smallest Q / rating in the last row"),
    "frequency": ("Hz", "Mean of the sources' frequencies in the last row"),
    "frequency_deviation": (
        "Hz",
        "Largest distance from the nominal frequency from the takeover on",
    ),
    "frequency_error": ("Hz", "Largest distance from the nominal frequency in the last row"),
    "p_sharing_error": ("pu", "Spread of P / rating around the droops' shares, in the last row"),
    "q_sharing_error": ("pu", "Spread of Q / rating within an island, in the last row"),
    "unserved_energy": ("J", "Energy that loads missed while dark, shed or short of power"),
}


def per_source(case: Case, frame: pd.DataFrame, key: str) -> Array:
    """Return one signal of each controlled source, with NaN where it is unexposed."""
    return frame.reindex(columns=case.microgrid.source_signals(key)).to_numpy(float)


def schedule(case: Case, time: Array, key: str) -> Array:
    """Return each source's "reference", or a parameter, at each time, with the events applied."""
    grid = case.plant_microgrid()
    unset = grid.frequency if key == "fset" else 0.0
    initial = [getattr(source, key, None) or unset for source in grid.controlled]
    values = np.tile(case.reference if key == "reference" else initial, (len(time), 1))
    tracks = case.tracks(grid)
    for k, source in enumerate(grid.controlled):
        if track := tracks.get(source.signal(key)):
            values[:, k] = track.over(time)
    return values


def at_power_limit(case: Case, frame: pd.DataFrame) -> Flags:
    """Tell for each row and each source whether a limit holds its power off its droop line."""
    sources, time = case.microgrid.controlled, frame["time"].to_numpy()
    scheduled = functools.cache(functools.partial(schedule, case, time))

    def values(k: int, key: str) -> Array:
        if (name := sources[k].signal(key)) in case.microgrid.states:
            return frame.reindex(columns=[name]).to_numpy(float).ravel()
        return scheduled(key)[:, k]

    found = np.zeros((len(frame), len(sources)), bool)
    for k, source in enumerate(sources):
        found[:, k] = source.is_at_power_limit(functools.partial(values, k))
    return found


def states_of(case: Case, frame: pd.DataFrame) -> Array:
    """Return the columns of the states."""
    return frame.reindex(columns=list(case.microgrid.state_names)).to_numpy()


def shifted(case: Case, time: Array, synchronisations: Sequence[Synchroniser]) -> Flags:
    """Tell for each time and each source whether a synchroniser shifts it from its reference."""
    names = [source.name for source in case.microgrid.controlled]
    found = np.zeros((len(time), len(names)), bool)
    for each in synchronisations:
        found |= np.outer(each.shifts_at(time), np.isin(names, [s.name for s in each.moved]))
    return found


def metrics(
    case: Case,
    frame: pd.DataFrame,
    takeover: float | None = None,
    switched: float = 0.0,
    synchronisations: Sequence[Synchroniser] = (),
) -> dict[str, float | None]:
    """Compute the `METRICS` of a run from its rows. "unserved_energy" is left None.

    They count from `takeover`, which by default is that of the case's controller. A run under
    droop, or one that ends before the takeover, counts from 0. A source counts while its breaker is
    closed, and its voltage error only while it is also off the main grid. `switched` is the time of
    the last breaker operation, which may be later than its event. What a synchroniser does to a
    source, in one of `synchronisations`, is no error of the controller.
    """
    if frame.empty or not case.microgrid.controlled:
        return dict.fromkeys(METRICS)
    grid, end = case.microgrid, float(frame["time"].iloc[-1])
    if takeover is None:
        takeover = 0.0 if case.controller.is_droop else case.controller.start
    takeover = takeover if takeover < end else 0.0
    frame = frame[frame["time"] >= takeover]
    liveness, x = ConnectionStatus(grid), states_of(case, frame)
    closed, regulated = liveness.closed(x), liveness.regulated(x)
    ends = (event.time + event.ramp for event in case.changes)
    disturbed = max([takeover, switched, *(instant for instant in ends if instant <= end)])

    values: dict[str, Any] = dict.fromkeys(METRICS)
    time = frame["time"].to_numpy()
    waiting = [each for each in synchronisations if each.until > end]
    regulated &= ~shifted(case, time, waiting)
    if (scored := regulated & ~shifted(case, time, synchronisations)).any():
        values |= _objective_metrics(case, frame, regulated, scored, disturbed)
    frequency = per_source(case, frame, "frequency")
    if closed.any():
        values["frequency_deviation"] = abs(frequency - grid.frequency)[closed].max()
    if closed[-1].any():
        for key in "PQ":
            loading = per_source(case, frame, key)[-1] / known_ratings(grid)
            values[f"{key.lower()}_sharing"] = np.ptp(loading[closed[-1]])
        values["frequency"] = frequency[-1, closed[-1]].mean()
    return {name: None if pd.isna(value) else float(value) for name, value in values.items()}


def objective_errors(case: Case, frame: pd.DataFrame) -> dict[str, Array]:
    """Return the size of each source's errors in each row, or 0 where it is not regulated.

    The keys are "voltage" (V), "frequency" (Hz), and "p_sharing" and "q_sharing" (per unit). Means
    and spreads are taken over the source's island. A source at a power limit need not share.
    """
    grid, time = case.microgrid, frame["time"].to_numpy()
    voltage, Q, frequency = (per_source(case, frame, k) for k in ("voltage", "Q", "frequency"))
    P = frame.reindex(columns=[s.droop_power_state for s in grid.controlled]).to_numpy(float)
    is_limited = at_power_limit(case, frame)
    reference, mp, pset, fset = (
        schedule(case, time, k) for k in ("reference", "mp", "pset", "fset")
    )
    mp = np.maximum(mp, _ISOCHRONOUS) if grid.has_network else mp * np.nan
    # How far each droop would take the frequency below nominal, in rad/s
    droop = mp * (P - pset) - 2 * np.pi * (fset - grid.frequency)
    errors = {
        key: np.zeros_like(voltage) for key in ("voltage", "frequency", "p_sharing", "q_sharing")
    }
    for rows, members in regulated_islands(grid, states_of(case, frame)):
        at = np.ix_(rows, np.array(members))
        levels, rated = voltage_levels(grid)[members], known_ratings(grid)[members]
        deviation = (voltage - reference)[at]
        if case.controller.shares_voltage:
            deviation = levels * (deviation / levels).mean(axis=1, keepdims=True)
        shares = ~is_limited[at] | is_limited[at].all(axis=1, keepdims=True)
        common = np.average(droop[at], axis=1, weights=shares / mp[at], keepdims=True)
        excess = np.where(is_limited[at], 0.0, (droop[at] - common) / mp[at])
        errors["voltage"][at] = abs(deviation)
        errors["frequency"][at] = abs(frequency[at] - grid.frequency)
        errors["p_sharing"][at] = np.ptp(excess / rated, axis=1, keepdims=True)
        errors["q_sharing"][at] = np.ptp(Q[at] / rated, axis=1, keepdims=True)
    return errors


def bands(case: Case) -> dict[str, Array | float]:
    """Return the tolerance band of each of the `objective_errors` that the case controls.

    A controller passes its sensors' noise on to the plant, so the default bands widen with it.
    """
    settings, grid = case.controller, case.microgrid
    noise = 0.0 if settings.is_droop else _NOISE_BAND * case.channel.noise
    sharing = max(SHARING_BAND, noise)
    voltage = case.band if settings.band else np.maximum(case.band, noise * grid.vset)
    found: dict[str, Array | float] = {"voltage": voltage}
    if settings.shares_voltage:
        found["q_sharing"] = sharing
    if settings.restores_frequency:
        found |= {"frequency": max(FREQUENCY_BAND, noise * grid.frequency), "p_sharing": sharing}
    return found


def regulated_islands(grid: Microgrid, x: Array) -> Iterator[tuple[NDArray[np.intp], list[int]]]:
    """Yield the row indices and the regulated sources of each island off the main grid."""
    breakers = grid.topology_breakers
    contacts = x[:, [grid.places[part.breaker_contact] for part in breakers.values()]]
    regulated = ConnectionStatus(grid).regulated(x)
    states = np.hstack([contacts > breaker.CLOSED, regulated])
    edges = [0, *np.flatnonzero(np.diff(states, axis=0).any(axis=1)) + 1, len(x)]
    for first, after in itertools.pairwise(edges if len(x) else []):
        closed = {name: float(states[first, k]) for k, name in enumerate(breakers)}
        for island in islands(grid.replace(closed) if closed else grid):
            if members := [k for k in grid.source_numbers(island) if regulated[first, k]]:
                yield np.arange(first, after), members


def _objective_metrics(
    case: Case, frame: pd.DataFrame, regulated: Flags, scored: Flags, disturbed: float
) -> dict[str, Any]:
    """Judge the end state where a source is `regulated`, and the way there where it is `scored`."""
    grid, time, errors = case.microgrid, frame["time"].to_numpy(), objective_errors(case, frame)
    errors = {key: np.where(regulated, values, 0.0) for key, values in errors.items()}
    error = np.where(scored, errors["voltage"], 0.0)
    corrections = [
        abs(per_source(case, frame, key) - schedule(case, time, key)) * scored
        for key in grid.setpoint_keys
    ]
    limits = np.repeat(case.controller.limits, len(grid.controlled)) * grid.setpoints
    correction, at_limit = corrections[0], np.hstack(corrections) >= limits * (1 - 1e-12)
    beyond = np.hstack([errors[key] > band for key, band in bands(case).items()])
    is_outside = np.asarray(beyond.any(axis=1))
    finals = {f"{key}_error": errors[key][-1].max() for key in errors if key != "voltage"}
    outside = np.flatnonzero(is_outside & (time >= disturbed))
    is_settled = regulated[-1].any() and not is_outside[-1]
    settled = time[outside[-1] + 1] if is_settled and len(outside) else disturbed
    mean_error = error.sum(axis=1) / np.maximum(scored.sum(axis=1), 1)
    return (finals if regulated[-1].any() else {}) | {
        "settling_time": round(settled - disturbed, 12) if is_settled else None,
        "peak_error": error.max(),
        "final_error": errors["voltage"][-1].max() if regulated[-1].any() else None,
        "rms_error": np.sqrt(np.mean(error[scored] ** 2)),
        "integral_error": np.diff(time) @ (mean_error[1:] + mean_error[:-1]) / 2,
        "control_effort": np.sqrt(np.mean(correction[scored] ** 2)),
        "time_at_limits": np.diff(time) @ at_limit[:-1].any(axis=1),
    }
