"""The diagnostics of a run that has ended: why it stopped, instability, overloads and more."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from cosim.casefile.case import Case
from cosim.checks.implausible import likely_cause
from cosim.checks.stability import Instability, show_pole
from cosim.controllers.preparation import Prepared
from cosim.errors import ControllerError, FmuCrash, FmuLag, FmuTermination
from cosim.plant.binding import Binding
from cosim.plant.differences import PLANT_DIFFERS
from cosim.plant.network_summary import reference_sources
from cosim.plant.voltage_scale import far_voltages, is_far_from_setpoint
from cosim.results.extremes import OVERLOAD, Extremes, Overload, changes_circuit
from cosim.results.metrics import per_source, schedule, states_of
from cosim.results.oscillation import OSCILLATION
from cosim.results.summary import Summary
from cosim.support.diagnostics import Diagnostic

_LONG_OVERLOAD = 0.5  # s of overload that give a warning
_MOST_WARNINGS = 5  # warnings of one kind
_IN_STEP = 1e-3  # Hz


def stop_error(case: Case, cause: BaseException, frame: pd.DataFrame, end: float) -> Diagnostic:
    """Describe what stopped a run early, after its last sample at the time `end`."""
    if isinstance(cause, KeyboardInterrupt):
        message = f"Interrupted at t = {frame['time'].max() if len(frame) else 0:g} s."
        return Diagnostic("interrupted", message, severity="error")
    if isinstance(cause, FmuCrash):
        return Diagnostic("crashed", f"Crashed: {cause}", severity="error")
    if isinstance(cause, ControllerError | FmuTermination | FmuLag):
        return Diagnostic("failed", f"Stopped: {cause}", severity="error")
    remedy = likely_cause(case, end + case.simulation.step)
    return Diagnostic("diverged", f"Diverged: {cause}", remedy, severity="error")


def instability_errors(
    prepared: Prepared, frame: pd.DataFrame, figures: Summary, others: Sequence[Diagnostic]
) -> Iterator[Diagnostic]:
    """Yield an error for each instability of the model that holds for this run."""
    case, check = prepared.case, prepared.design.check if prepared.design else None
    if check and not check.stable:
        message = f"Unstable loop, with a pole at {check.growth:+.3g} 1/s."
        yield Diagnostic("unstable", message, severity="error")
    codes = {each.code for each in others}
    if PLANT_DIFFERS in codes and OSCILLATION not in codes:
        return  # the poles are those of the case, which is not the user's FMU
    for found in prepared.instabilities:
        if _holds_for_run(prepared, found, frame, figures):
            when = f" from {found.start:g} s on" if found.start else ""
            if found.end < case.simulation.stop:
                when += f" until {found.end:g} s"
            if found.pole is None:
                message = f"No operating point{when}: the sources end at different frequencies."
            else:
                what = "loop" if found.is_of_loop else "under droop"
                message = f"Unstable {what}{when}, with a pole at {show_pole(found.pole)}."
            yield Diagnostic("unstable", message, "", found.diagnostic.parts, "error")


def _holds_for_run(
    prepared: Prepared, found: Instability, frame: pd.DataFrame, figures: Summary
) -> bool:
    """Tell whether a predicted instability applies to this run.

    It may not, since a controller can stabilise a network that is unstable under droop alone.
    """
    case = prepared.case
    if found.pole is None:
        names = [f"{name}.frequency" for name in found.diagnostic.parts]
        last = frame.reindex(columns=names).to_numpy()[-1]  # if unexposed, trust the model
        is_in_step = not len(last) or np.ptp(last) <= _IN_STEP
        return found.end == case.simulation.stop and not is_in_step
    if found.is_of_loop or prepared.is_droop or case.controller.start > found.start:
        return True
    is_checked = bool(prepared.design and prepared.design.check) and not case.changes
    return not is_checked and figures["settling_time"] is None


def overloads(case: Case, extremes: Extremes, *, is_stable: bool) -> Iterator[Diagnostic]:
    """Warn of each source that is overloaded for long, or still is at the end of the run."""
    found = {k: last for k, last in extremes.latest.items() if last.end == extremes.end}
    found |= {
        k: most for k, most in extremes.longest.items() if most.end - most.start >= _LONG_OVERLOAD
    }
    sources = case.microgrid.controlled
    ranked = sorted(found, key=lambda k: -found[k].loading / found[k].samples)
    for k in ranked[:_MOST_WARNINGS]:
        source, interval = sources[k], found[k]
        mean, middle = interval.loading / interval.samples, (interval.start + interval.end) / 2
        end = "the end" if interval.end == extremes.end else f"{interval.end:.4g} s"
        yield Diagnostic(
            "overload",
            f'{source.kind} "{source.name}" stays above {100 * OVERLOAD:g} % of its rating from '
            f"{interval.start:.4g} s to {end}, at a mean of {100 * mean:.0f} %: "
            f"{mean * source.rating / 1e3:.4g} kVA, with rating = {source.rating:g} VA.",
            _overload_cause(case, k, interval, middle) + likely_cause(case, middle)
            if is_stable
            else "",
            [source.name],
        )
    if others := [sources[k].name for k in ranked[_MOST_WARNINGS:]]:
        message = f"also above {100 * OVERLOAD:g} % of their rating: {', '.join(others)}."
        yield Diagnostic("overload", message, parts=others)


def _overload_cause(case: Case, k: int, overload: Overload, time: float) -> str:
    """Explain the likely cause of the overload of source `k`."""
    if not case.microgrid.has_network:
        return " Check its rating, and the scale of its P and Q."
    grid, powers = case.network_at(time), overload.powers / overload.samples
    groups = np.array(reference_sources(grid))
    joined = np.flatnonzero(groups == groups[k]).tolist()
    source, peers = grid.controlled[k], [grid.controlled[j] for j in joined]
    demand, supply = abs(powers[joined].sum()), sum(peer.rating for peer in peers)
    if groups[k] not in {peer.name for peer in peers}:
        return " On a main grid, its power follows pset, qset, vset, fset and the grid's values."
    if demand > OVERLOAD * supply:
        return (
            f" The load of {demand / 1e3:.4g} kVA is more than the {supply / 1e3:.4g} kVA of the "
            "sources that feed it. Check each rating and each load."
        )
    own = powers[k]
    if abs(own.imag) > abs(own.real):
        vsets = [peer.vset for peer in peers]
        spread = f" (from {min(vsets):g} to {max(vsets):g} V here)" if np.ptp(vsets) else ""
        return (
            f" Most of it is reactive power, which follows nq and the differences in vset{spread} "
            "and in controller.reference."
        )
    # Raising this source's mp would give the same sharing, but is a greater risk to stability.
    droop = source.mp * source.rating
    if underloaded := [peer for peer in peers if peer.mp * peer.rating > 1.05 * droop]:
        better = ", ".join(
            f"{peer.name}.mp = {droop / peer.rating:.3g}" for peer in underloaded[:_MOST_WARNINGS]
        )
        return (
            " The likely cause is mp: droop shares power by 1/mp, whatever the ratings. Make "
            f"mp × rating the same for all sources, as with {better}."
        )
    return " Active power is shared by mp, and reactive power by nq, vset and the lines."


def voltage_spikes(case: Case, extremes: Extremes) -> Iterator[Diagnostic]:
    """Warn of the events that cause a spike in a bus voltage."""
    ranked = sorted(extremes.spikes.items(), key=lambda item: -item[1].value)
    for time, peak in ranked[:_MOST_WARNINGS]:
        events = [e for e in case.changes if e.time == time and changes_circuit(e)]
        named = ", ".join(map(str, events[:_MOST_WARNINGS]))
        yield Diagnostic(
            "voltage-spike",
            f"the event at {time:g} s ({named}) causes a spike of {peak.value:.0f} V at bus "
            f'"{peak.where}". The current in the inductors cannot stop at once, and is forced into '
            "the resistance that is left. The model has no arc or arrester, so the height is not "
            "that of a real network.",
            parts=[peak.where],
        )
    if len(ranked) > _MOST_WARNINGS:
        yield Diagnostic(
            "voltage-spike", f"{len(ranked) - _MOST_WARNINGS} more events cause smaller spikes."
        )


def wrong_scales(
    case: Case, binding: Binding, frame: pd.DataFrame, takeover: float
) -> Iterator[Diagnostic]:
    """Warn of a voltage that stays far from its setpoint, which suggests a wrong scale."""
    if case.microgrid.has_network or frame.empty:
        return
    rows = frame[frame["time"] <= takeover] if takeover else frame
    first, last = states_of(case, rows.iloc[[0, -1]])
    if is_far_from_setpoint(case, first, 0.0).any() and (time := float(rows["time"].iloc[-1])):
        yield from far_voltages(case, binding, last, time)


def setpoints_at_limits(case: Case, frame: pd.DataFrame) -> Iterator[Diagnostic]:
    """Warn of a setpoint that ends at its limit. With a network, that is known before the run."""
    grid = case.microgrid
    for key, limit in zip(grid.setpoint_keys, case.controller.limits, strict=True):
        base_setpoints = schedule(case, frame["time"].to_numpy()[-1:], key)
        shares = abs(per_source(case, frame[-1:], key) / base_setpoints - 1).ravel()
        if not grid.has_network and (shares >= limit * (1 - 1e-9)).any():
            source = grid.controlled[int(shares.argmax())]
            limit_key = "frequency_limit" if key == "fset" else "limit"
            yield Diagnostic(
                "beyond-setpoint-limits",
                f"{source.signal(key)} ends at its limit, {limit:.3g} of its value.",
                f"Raise controller.{limit_key}, or check the reference and the scales in [plant].",
                [source.name],
            )


def missed_peak(case: Case, extremes: Extremes, peak_error: float | None) -> Iterator[Diagnostic]:
    """Warn if the metrics, which come from the rows, miss the largest voltage error."""
    peak = None if case.controller.shares_voltage else extremes.peaks.get("error")
    if peak and peak_error is not None and peak.value > 1.25 * peak_error + case.band.max():
        (source,) = (each for each in case.microgrid.controlled if each.name == peak.where)
        yield Diagnostic(
            "missed-peak",
            f"the rows and their metrics miss a peak: {source.signal('voltage')} is "
            f"{peak.value:.3g} V from its reference at {peak.time:.6g} s.",
            f"Shorten simulation.output_step ({case.simulation.row_interval:g} s).",
            [source.name],
        )
