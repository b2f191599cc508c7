"""A run's status and its verdict, which follow from its diagnostics and its objectives."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cosim.casefile.case import Case
from cosim.controllers.preparation import Prepared
from cosim.master.synchroniser import NOT_SYNCHRONISED
from cosim.results.metrics import bands, metrics, states_of
from cosim.results.summary import Summary
from cosim.results.violations import UNWATCHED, VIOLATED
from cosim.support.diagnostics import Diagnostic
from pycontrol import Objectives
from pycontrol.model.islands import ConnectionStatus

# The diagnostics that lead a verdict even as warnings, and the words that introduce them there
_LEADS = {VIOLATED: "", UNWATCHED: "", NOT_SYNCHRONISED: "Not reconnected: "}
_ERROR_TEXTS = {
    "voltage": "{which} {voltage} is {:.3g} V from its reference",
    "frequency": "the frequency is {:.3g} Hz from nominal",
    "p_sharing": "P is {percent:.3g} % of a rating from being shared",
    "q_sharing": "Q is {percent:.3g} % of a rating from being shared",
}
_OBJECTIVE_NAMES = {
    "frequency": "the frequency",
    "p_sharing": "how P is shared",
    "q_sharing": "how Q is shared",
}


def status_of(diagnostics: Sequence[Diagnostic]) -> str:
    """Return a run's status: the code of its first error, or "completed"."""
    return next((each.code for each in diagnostics if each.severity == "error"), "completed")


def verdict_of(diagnostics: Sequence[Diagnostic], objectives: str) -> str:
    """Return a run's verdict: what it violated, its first error, its `objectives`, and notes.

    A run that stopped early has no objectives. Its verdict begins with why it stopped.
    """
    errors = [each for each in diagnostics if each.severity == "error" and each.code != VIOLATED]
    leading = [
        f"{lead}{each}"
        for code, lead in _LEADS.items()
        for each in diagnostics
        if each.code == code
    ]
    first_error = list(map(str, errors[:1]))
    if not objectives:
        return " ".join([*first_error, *leading])
    notes = [str(each) for each in diagnostics if each.severity == "note"]
    return " ".join([*leading, *first_error, objectives, *notes])


def objectives_text(
    prepared: Prepared, frame: pd.DataFrame, figures: Summary, switched: float
) -> str:
    """Say how far a whole run met its objectives. A breaker last moved at the time `switched`."""
    text = _restoration(prepared, frame, figures, switched)
    if figures["final_error"] is None:
        return text
    if unexposed := _unexposed_objectives(prepared.case, figures):
        names = " or ".join(_OBJECTIVE_NAMES[key] for key in unexposed)
        text += f" The FMU shows too little to judge {names}."
    return text


def voltage_word(case: Case) -> str:
    """Return the key of the sources' voltage, such as "vod", or "voltage" if they differ in it."""
    keys = {source.key("voltage") for source in case.microgrid.controlled}
    return keys.pop() if len(keys) == 1 else "voltage"


def _restoration(prepared: Prepared, frame: pd.DataFrame, figures: Summary, switched: float) -> str:
    case, takeover = prepared.case, prepared.takeover
    is_controlled = not prepared.is_droop and case.controller.start < case.simulation.stop
    since = "the takeover" if is_controlled else "the start"
    if figures["final_error"] is None:
        return _unregulated(prepared, frame, figures)
    band = _band(case)
    if figures["settling_time"] is not None:
        if max([switched, *(event.time + event.ramp for event in case.changes)]) > takeover:
            since = "the last event"
        lead = (
            "Restored, as far as can be seen"
            if _unexposed_objectives(case, figures)
            else "Restored"
        )
        return f"{lead}: {_met(case, figures)} from {figures['settling_time']:.3g} s after {since}."
    if case.controller.objectives != Objectives():
        lead = "Droop alone" if prepared.is_droop else "Not restored"
        return f"{lead}: at the end, {_missed(case, figures)}."
    lead = "Droop alone" if prepared.is_droop else f"Not within {band}"
    return (
        f"{lead}: the largest voltage error is {figures['final_error']:.3g} V at the end, "
        f"and {figures['peak_error']:.3g} V at its peak{' since the takeover' if takeover else ''}."
    )


def _band(case: Case) -> str:
    band = bands(case)["voltage"]
    low, high = np.min(band), np.max(band)
    return f"{low:.3g} V" if low == high else f"{low:.3g} to {high:.3g} V"


def _unexposed_objectives(case: Case, figures: Summary) -> list[str]:
    """List the objectives that cannot be judged, because their signals are unexposed."""
    return [
        key for key in bands(case) if key in _OBJECTIVE_NAMES and figures[f"{key}_error"] is None
    ]


def _met(case: Case, figures: Summary) -> str:
    """Describe the objectives that were met, of those that can be judged."""
    settings, unexposed = case.controller, _unexposed_objectives(case, figures)
    judged = {key: band for key, band in bands(case).items() if key not in unexposed}
    which = "the mean" if settings.shares_voltage else "every"
    parts = [f"{which} {voltage_word(case)} is within {_band(case)} of its reference"]
    if "frequency" in judged:
        parts.append(f"the frequency is within {1e3 * judged['frequency']:.3g} mHz of nominal")
    if shared := [key for key in "PQ" if f"{key.lower()}_sharing" in judged]:
        verb = "are" if len(shared) > 1 else "is"
        share = judged[f"{shared[0].lower()}_sharing"]
        parts.append(f"and {' and '.join(shared)} {verb} shared to {100 * share:.3g} %")
    return ", ".join(parts)


def _missed(case: Case, figures: Summary) -> str:
    """Give the error of each objective that is outside its band in the last row."""
    errors = {
        key: figures["final_error" if key == "voltage" else f"{key}_error"] for key in _ERROR_TEXTS
    }
    which = "the mean" if case.controller.shares_voltage else "a"
    return ", and ".join(
        _ERROR_TEXTS[key].format(
            errors[key], which=which, voltage=voltage_word(case), percent=100 * errors[key]
        )
        for key, band in bands(case).items()
        if (errors[key] or 0) > np.max(band) or key == "voltage"
    )


def _island_verdict(prepared: Prepared, frame: pd.DataFrame) -> str:
    """Judge the last island just before its reconnection was commanded.

    From then on, a synchroniser shifts its voltage and frequency on purpose.
    """
    case, time = prepared.case, frame["time"].to_numpy()
    regulated = ConnectionStatus(case.microgrid).regulated(states_of(case, frame)).any(axis=1)
    last = time[regulated][-1]
    first = time[~regulated & (time < last)].max(initial=0.0)
    parts = case.microgrid.parts
    closings = [
        event.time
        for event in case.changes
        if event.is_switching
        and event.value
        and first < event.time <= last + case.simulation.row_interval
        if parts[event.owner].role in {"branch", "stiff source"}
    ]
    before = frame[time < max(closings, default=last)]
    figures = metrics(case, before, case.controller.start)
    if prepared.is_droop or figures["final_error"] is None:
        return ""
    end = f"At {before['time'].iloc[-1]:g} s in the island"
    if figures["settling_time"] is None:
        return f" {end}, not restored: {_missed(case, figures)}."
    took = f"{figures['settling_time']:.3g} s"
    return f" {end}, restored from {took} after its last event: {_met(case, figures)}."


def _unregulated(prepared: Prepared, frame: pd.DataFrame, figures: Summary) -> str:
    """Describe a run that ends with no source under secondary control."""
    case = prepared.case
    status, last = ConnectionStatus(case.microgrid), states_of(case, frame[-1:])
    if not status.buses(last).any():
        verdict = "Blackout: no source is closed at the end."
    elif status.regulated(last).any():
        verdict = "The synchroniser still shifts the island at the end."
    elif case.microgrid.controlled:
        verdict = "On the main grid at the end, where the secondary controller waits."
    else:
        verdict = "On the main grid, with no inverter to control."
    if figures["peak_error"] is not None:
        since = f" since the takeover at {prepared.takeover:g} s" if prepared.takeover else ""
        peak = figures["peak_error"]
        verdict += f" In an island, the largest voltage error{since} was {peak:.3g} V."
        verdict += _island_verdict(prepared, frame)
    return verdict
