"""Rounding a case's times up to whole steps, for an FMU that cannot vary its step."""

import dataclasses
from collections.abc import Iterable, Iterator

from cosim.casefile.case import Case
from cosim.casefile.schedule import Event
from cosim.fmi.archive import Archive
from cosim.support.diagnostics import Diagnostic
from cosim.support.text import listing
from pycontrol import InputError
from pycontrol.synthesis.closed_loop import split_time

_CAUSE = "the FMU cannot vary its step"


def require_step_on_grid(step: float, archive: Archive) -> None:
    """Refuse a communication step that would fall between two of the FMU's internal steps."""
    if (own := archive.internal_step) and (split_time(step, own)[1] or step < 0.5 * own):
        raise InputError(
            f"{archive.label}: it advances in fixed steps of {own:g} s (fixedInternalStepSize), so "
            f"at simulation.step = {step:g} s its values would be stale. Set simulation.step to "
            f"{own:g} s or a multiple, or run it for model exchange."
        )


def on_whole_steps(case: Case, step: float) -> tuple[Case, list[Diagnostic]]:
    """Round events, rows, the delay and the stop up to whole steps, and say what has moved."""
    timing = case.simulation
    moved, warnings = events_rounded(case, step)
    spans = {
        "simulation.stop": timing.stop,
        "simulation.output_step": timing.row_interval,
        "channel.delay": case.channel.delay,
    }
    stop, row_interval, delay = rounded = [_next_whole(span, step) for span in spans.values()]
    warnings += [
        Diagnostic(
            "time-rounded",
            f"{_CAUSE} of {step:g} s, so {name} is {new:.9g} s in this run, not {old:.9g} s.",
        )
        for (name, old), new in zip(spans.items(), rounded, strict=True)
        if new != old
    ]
    moved = dataclasses.replace(
        moved,
        simulation=dataclasses.replace(timing, stop=stop, output_step=row_interval),
        channel=dataclasses.replace(case.channel, delay=delay),
    )
    return moved, warnings


def events_rounded(case: Case, step: float) -> tuple[Case, list[Diagnostic]]:
    """Round only the events up to whole steps, and say which have moved."""
    events, warnings = _on_whole_steps(case.changes, step)
    last = _next_whole(case.simulation.stop, step)
    moved = dataclasses.replace(
        case,
        microgrid=case.microgrid.holding(part.unscheduled() for part in case.microgrid.components),
        events=[dataclasses.replace(event, time=min(event.time, last)) for event in events],
        simulation=dataclasses.replace(case.simulation, stop=last),
    )
    return moved, warnings


def _on_whole_steps(events: Iterable[Event], step: float) -> tuple[list[Event], list[Diagnostic]]:
    """Return the events in their order, each at the next whole step, and the warnings."""
    given = sorted(events, key=lambda event: event.time)
    moved = [dataclasses.replace(event, time=_next_whole(event.time, step)) for event in given]
    late = [
        f"{old.set} at {new.time:.9g} s, not {old.time:.9g} s"
        for old, new in zip(given, moved, strict=True)
        if new.time != old.time
    ]
    if not late:
        return moved, []
    note = (
        f"{_CAUSE} of {step:g} s, so events act at the next whole step: {listing(late, 5, '; ')}."
    )
    return moved, [Diagnostic("time-rounded", note), *_lost_events(given, moved, step)]


def require_whole_steps(duration: float, step: float) -> float:
    """Return `duration` as an exact multiple of `step`. Raise `InputError` if it is not one."""
    whole, remainder = split_time(duration, step)
    if remainder or not whole:
        raise InputError(
            f"{_CAUSE}, so duration must be a multiple of that step ({step:g} s), "
            f"not {duration:.9g} s."
        )
    return whole * step


def _lost_events(given: list[Event], moved: list[Event], step: float) -> Iterator[Diagnostic]:
    """Warn of each event that a later one overwrites, once both are rounded to the same step."""
    last: dict[tuple[str, int], Event] = {}
    for old, new in zip(given, moved, strict=True):
        key = old.set, split_time(new.time, step)[0]
        if key in last and last[key].time != old.time:
            yield Diagnostic(
                "event-lost",
                f"the event on {old.set} at {last[key].time:.9g} s never acts, because the next "
                "one falls on the same step.",
                "Shorten simulation.step.",
            )
        last[key] = old


def _next_whole(time: float, step: float) -> float:
    whole, remainder = split_time(time, step)
    return (whole + 1) * step if remainder else time
