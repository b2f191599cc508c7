"""The warnings that a run's record gives: overloads, spikes, swings and missed peaks."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cosim.casefile.case import Case
from cosim.plant.binding import Binding
from cosim.plant.network_summary import leaders
from cosim.checks.implausible import likely_cause
from cosim.plant.voltage_scale import far_voltages, is_far
from cosim.results.metrics import per_inverter, schedule, states_of
from cosim.results.extremes import OVERLOAD, Overload, Record, is_switching

_LASTING = 0.5  # s
_MOST = 5  # warnings of one kind
_SWING = 0.01  # of vset, from peak to peak
_FEWEST_ROWS = 8


def overloads(case: Case, record: Record, *, is_stable: bool) -> Iterator[str]:
    """Warn of each inverter that is overloaded for long, or still is at the end of the run."""
    found = {k: last for k, last in record.latest.items() if last.end == record.end}
    found |= {k: most for k, most in record.longest.items() if most.end - most.start >= _LASTING}
    inverters = case.microgrid.inverters
    ranked = sorted(found, key=lambda k: -found[k].loading / found[k].samples)
    for k in ranked[:_MOST]:
        inverter, stretch = inverters[k], found[k]
        mean, middle = stretch.loading / stretch.samples, (stretch.start + stretch.end) / 2
        end = "the end" if stretch.end == record.end else f"{stretch.end:.4g} s"
        yield (
            f'inverter "{inverter.name}" stays above {100 * OVERLOAD:g} % of its rating from '
            f"{stretch.start:.4g} s to {end}, at a mean of {100 * mean:.0f} %: "
            f"{mean * inverter.rating / 1e3:.4g} kVA, with rating = {inverter.rating:g} VA."
            + (_cause(case, k, stretch, middle) + likely_cause(case, middle) if is_stable else "")
        )
    if rest := [inverters[k].name for k in ranked[_MOST:]]:
        yield f"also above {100 * OVERLOAD:g} % of their rating: {', '.join(rest)}."


def _cause(case: Case, k: int, stretch: Overload, time: float) -> str:
    if not case.microgrid.has_network:
        return " Check its rating, and the scale of its P and Q."
    grid, powers = case.network_at(time), stretch.powers / stretch.samples
    groups = np.array(leaders(grid))
    joined = np.flatnonzero(groups == groups[k]).tolist()
    inverter, peers = grid.inverters[k], [grid.inverters[j] for j in joined]
    demand, supply = abs(powers[joined].sum()), sum(peer.rating for peer in peers)
    if groups[k] not in {peer.name for peer in peers}:
        return " On a main grid, its power follows pset, qset, vset, fset and the grid's values."
    if demand > OVERLOAD * supply:
        return (
            f" The load of {demand / 1e3:.4g} kVA is more than the {supply / 1e3:.4g} kVA of the "
            "inverters that feed it. Check each rating and each load."
        )
    own = powers[k]
    if abs(own.imag) > abs(own.real):
        vsets = [peer.vset for peer in peers]
        spread = f" (from {min(vsets):g} to {max(vsets):g} V here)" * (min(vsets) < max(vsets))
        return (
            f" Most of it is reactive power, which follows nq and the differences in vset{spread} "
            "and in controller.reference."
        )
    # Lowering the others' droop shares as well as raising this one's, and is safer for stability.
    droop = inverter.mp * inverter.rating
    if idle := [peer for peer in peers if peer.mp * peer.rating > 1.05 * droop]:
        better = ", ".join(f"{peer.name}.mp = {droop / peer.rating:.3g}" for peer in idle[:_MOST])
        return (
            " The likely cause is mp: droop shares power by 1/mp, whatever the ratings. Make "
            f"mp × rating the same for all inverters, as with {better}."
        )
    return " Active power is shared by mp, and reactive power by nq, vset and the lines."


def spikes(case: Case, record: Record) -> Iterator[str]:
    """Name the events at which a bus voltage leaps."""
    ranked = sorted(record.spikes.items(), key=lambda item: -item[1].value)
    for time, peak in ranked[:_MOST]:
        events = [e for e in case.changes if e.time == time and is_switching(e.set)]
        named = ", ".join(map(str, events[:_MOST]))
        yield (
            f"the event at {time:g} s ({named}) causes a spike of {peak.value:.0f} V at bus "
            f'"{peak.where}". The current in the inductors cannot stop at once, and is forced into '
            "the resistance that is left. The model has no arc or arrester, so the height is not "
            "that of a real network."
        )
    if len(ranked) > _MOST:
        yield f"{len(ranked) - _MOST} more events cause smaller spikes."


def swings(case: Case, frame: pd.DataFrame) -> Iterator[str]:
    """Warn of an oscillation that does not die away, such as one that only the limits bound.

    The poles cannot show it for a user's controller, a user's plant or a network in islands.
    """
    end = case.simulation.stop
    moments = [0.0, case.controller.start, *(event.time + event.ramp for event in case.changes)]
    quarter = (end - max(moment for moment in moments if moment < end)) / 4
    earlier, later = (
        per_inverter(case, frame[frame["time"].between(t - quarter, t)], "vod")
        for t in (end - quarter, end)
    )
    if min(len(earlier), len(later)) < _FEWEST_ROWS or not later.size or case.profiles:
        return
    size = np.ptp(later, axis=0)
    crossings = np.diff(later > later.mean(axis=0), axis=0).sum(axis=0)
    is_lasting = (size > 0.9 * np.ptp(earlier, axis=0)) & (crossings >= 4)
    share = is_lasting * size / case.microgrid.vset
    if share[k := int(share.argmax())] > _SWING + 10 * case.channel.noise:
        yield (
            f"the voltages do not come to rest: {case.microgrid.inverters[k].name}.vod still "
            f"swings by {size[k]:.3g} V in the last {quarter:.3g} s. The loop may be unstable."
        )


def wrong_scales(
    case: Case, binding: Binding, frame: pd.DataFrame, takeover: float
) -> Iterator[str]:
    """Warn of a voltage that starts far from its setpoint, and has not come near it by itself."""
    if case.microgrid.has_network or frame.empty:
        return
    rows = frame[frame["time"] <= takeover] if takeover else frame
    first, last = states_of(case, rows.iloc[[0, -1]])
    if is_far(case, first, 0.0).any() and (time := float(rows["time"].iloc[-1])):
        yield from far_voltages(case, binding, last, time)


def exhausted(case: Case, frame: pd.DataFrame) -> Iterator[str]:
    """Warn of a setpoint that ends at its limit. With a network, that is known before the run."""
    grid = case.microgrid
    for key, limit in zip(grid.steered, case.controller.limits, strict=True):
        rest = schedule(case, frame["time"].to_numpy()[-1:], key)
        shares = abs(per_inverter(case, frame[-1:], key) / rest - 1).ravel()
        if not grid.has_network and (shares >= limit * (1 - 1e-9)).any():
            yield (
                f"{grid.inverters[int(shares.argmax())].name}.{key} ends at its limit, {limit:.3g} "
                f"of its value. Raise controller.{'frequency_' * (key == 'fset')}limit, or check "
                "the reference and the scales in [plant]."
            )


def missed_peak(case: Case, record: Record, peak_error: float | None) -> Iterator[str]:
    """Warn if the metrics, which come from the rows, miss the largest voltage error."""
    peak = None if case.controller.shares_voltage else record.peaks.get("error")
    if peak and peak_error is not None and peak.value > 1.25 * peak_error + case.band.max():
        yield (
            f"the rows and their metrics miss a peak: {peak.where}.vod is {peak.value:.3g} V from "
            f"its reference at {peak.time:.6g} s. Shorten simulation.output_step "
            f"({case.simulation.row_interval:g} s)."
        )
