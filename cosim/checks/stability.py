"""Small-signal stability of the network, at the start and after its events."""

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Iterator

import numpy as np

from cosim.casefile.case import Case
from cosim.casefile.schedule import is_command
from cosim.checks.implausible import likely_cause
from cosim.plant.network_summary import islands
from cosim.support.diagnostics import Diagnostic
from cosim.support.text import listing
from pycontrol import Design, DesignError, Microgrid
from pycontrol.analysis.small_signal import droop_poles
from pycontrol.model.islands import island_key, sharing_problems
from pycontrol.synthesis.closed_loop import LinearLoop

_MAX_STAGES = 4  # how many of the longest intermediate stages are checked
_MAX_TRANSIENT = 1.0  # s; an intermediate stage this short needs no operating point
_NEAR_PEAK = 0.05  # of the range of a ramp or a profile
_PEAK_GRID = 1001  # times at which it is evaluated, beside its corners


@dataclasses.dataclass(frozen=True)
class Instability:
    """An unstable interval of a run, from `start` to `end` in s.

    `pole` is the rightmost pole in 1/s, or None if there is no operating point. `is_of_loop` is
    true for the sampled loop with the secondary controller, and false for droop alone.
    """

    start: float
    end: float
    pole: complex | None
    diagnostic: Diagnostic  # its parts are the island's controlled sources
    is_of_loop: bool = False


@dataclasses.dataclass(frozen=True)
class _Stage:
    """The islands in an interval between events, from `start` to `end` in s.

    A pole counts as unstable if its real part is at least `min_growth`, in 1/s.
    """

    start: float
    end: float
    islands: list[Microgrid]
    min_growth: float


def _stages(case: Case) -> Iterator[_Stage]:
    """Yield the first stage, the last, each new topology, the longest others, and the `_peaks`.

    In a temporary stage, such as a fault, a pole counts only if its mode has time to grow by e.
    """
    stop = case.simulation.stop
    events = [e for e in case.changes if not is_command(e.set) and e.time < stop]
    spans = list(itertools.pairwise(sorted({0.0, stop, *(event.time for event in events)})))
    longest = sorted(spans[1:-1], key=lambda span: span[0] - span[1])[:_MAX_STAGES]
    switched = {event.time for event in events if event.is_switching}
    is_gradual = bool(case.profiles) or any(event.ramp for event in events)
    seen: set[frozenset[str]] = set()
    for start, end in spans:
        is_first_or_last = (start, end) in (spans[0], spans[-1])
        if not (is_first_or_last or (start, end) in longest or start in switched):
            continue
        # With ramps or profiles, each stage is checked at its end, and the first also at time 0.
        times = [math.nextafter(end, 0.0) if is_gradual else start]
        for time in [0.0, *times] if is_gradual and not start else times:
            found = islands(case.network_at(time))
            parts = frozenset(name for island in found for name in island.parts)
            if is_first_or_last or (start, end) in longest or parts not in seen:
                yield _Stage(start, end, found, 0.0 if is_first_or_last else 1 / (end - start))
            seen.add(parts)
    for start, end in _peaks(case):
        yield _Stage(start, end, islands(case.network_at(start)), 1 / (end - start))


def _peaks(case: Case) -> list[tuple[float, float]]:
    """Return the intervals in which a ramp or a profile is near a peak that it later leaves.

    The sources' parameters come first, since they bear most on stability, and then the values that
    change most.
    """
    grid, stop = case.microgrid, case.simulation.stop
    ranked = []
    for name, track in case.gradual_tracks().items():
        if is_command(name):
            continue
        corners = [time for time in track.times if time < stop]
        times = np.union1d(np.linspace(0, stop, _PEAK_GRID), corners)
        values = track.over(times) / grid.signals[name].base
        for signed in (values, -values):
            is_near = signed >= signed.max() - _NEAR_PEAK * np.ptp(values)
            edges = np.flatnonzero(np.diff(is_near, prepend=False, append=False)).reshape(-1, 2)
            inner = [(times[a], times[b - 1]) for a, b in edges if 0 < a < b - 1 < len(times) - 1]
            if inner:
                start, end = max(inner, key=lambda span: span[1] - span[0])
                rank = (not grid.owner(name).is_source, -np.ptp(values))
                ranked.append((rank, (float(start), float(end))))
    return list(dict.fromkeys(span for _, span in sorted(ranked)))[:_MAX_STAGES]


def droop_instabilities(case: Case) -> Iterator[Instability]:
    """Check each island under droop alone, in the stages between the events."""
    poles: dict[Microgrid, complex | None] = {}
    for stage in _stages(case):
        for island in stage.islands:
            if island in poles and stage.end < case.simulation.stop:
                continue
            if island not in poles:
                poles[island] = _slowest_pole(island)
            pole = poles[island]
            is_lasting = stage.min_growth < 1 / _MAX_TRANSIENT
            if (pole is None and is_lasting) or (
                pole is not None and pole.real >= stage.min_growth
            ):
                names = tuple(source.name for source in island.controlled)
                first = island.sources[0].name
                what = f"the island of {first}" if len(stage.islands) > 1 else "the network"
                found = _diagnostic(case, what, stage.start, pole, names)
                yield Instability(stage.start, stage.end, pole, found)


def _slowest_pole(grid: Microgrid) -> complex | None:
    try:
        return complex(droop_poles(grid)[0])
    except DesignError:
        return None


def _diagnostic(
    case: Case, what: str, start: float, pole: complex | None, sources: tuple[str, ...]
) -> Diagnostic:
    lead, cause = _event_prefix(case, start) + what, likely_cause(case, start)
    if pole is None:
        hint = " Look for a line that is too weak for its flow, or a load far above the ratings."
        message = f"{lead} has no operating point under droop."
        if fight := next(sharing_problems(case.network_at(start)), None):
            message, cause = f"{message[:-1]}: {fight}", " "
        return Diagnostic("no-operating-point", message, cause or hint, sources)
    hint = " If those are right, lower" if cause else " Lower"
    has_machine = any(case.microgrid.parts[name].is_machine for name in sources)
    hint += " the droops, avr_gain or governor_gain" if has_machine else " mp or nq, or raise Lc"
    hint += "; `cosim analyze` shows the states that take part."
    message = f"{lead} is unstable under droop alone, with a pole at {show_pole(pole)}."
    return Diagnostic("unstable-droop", message, cause + hint, sources)


def _event_prefix(case: Case, time: float) -> str:
    gradual = f"with the values of {time:.4g} s, " if time else ""
    named = [str(event) for event in case.changes if event.time == time]
    return f"after the event at {time:g} s ({listing(named, 3)}), " if named else gradual


def show_pole(pole: complex) -> str:
    return f"{pole.real:+.3g} ± j{abs(pole.imag):.3g} 1/s"


def loop_instabilities(case: Case, design: Design | None) -> Iterator[Instability]:
    """Check each law, which was designed for nominal values, on the real island of each stage."""
    if not (design and design.check and design.check.stable):
        return
    grid, timing = case.microgrid, (case.simulation.step, case.channel.delay)
    laws = {island_key(law.microgrid): law for law in design.law.pieces}
    seen = {law.microgrid for law in laws.values()}
    for stage in _stages(case):
        for island in stage.islands if stage.end > case.controller.start else []:
            if not (law := laws.get(island_key(island))):
                continue
            # The law keeps its own vset: an event on that is a disturbance, which moves no pole.
            own = law.microgrid
            real = island.replace(dict(zip(own.setpoint_names, own.setpoints, strict=True)))
            if real in seen:
                continue
            if not stage.min_growth:
                seen.add(real)
            reference = case.reference_at(stage.start)[grid.source_numbers(real)]
            with contextlib.suppress(DesignError):
                check = LinearLoop(law, reference, real).check(*timing)
                if check.growth >= stage.min_growth:
                    pole = complex(check.poles[0])
                    lead = _event_prefix(case, stage.start) or (
                        "as the profiles change it, "
                        if case.profiles
                        else "with the errors of uncertainty.parameters, "
                    )
                    text = f"{lead}the sampled loop is unstable, with a pole at {show_pole(pole)}."
                    names = tuple(source.name for source in real.controlled)
                    found = Diagnostic("unstable-stage-loop", text, parts=names)
                    yield Instability(stage.start, stage.end, pole, found, is_of_loop=True)
