"""The length of a run whose case gives none."""

import functools
import math
from collections.abc import Iterable

from cosim.casefile.tables import CaseTables
from pycontrol import DesignError, Microgrid
from pycontrol.analysis.small_signal import droop_poles

_TIME_CONSTANTS = 8  # of the slowest mode: what is left of it is 0.03 %
SHORTEST, LONGEST = 10.0, 120.0  # s, after the last change


def has_slow_parts(grid: Microgrid) -> bool:
    """Tell whether a network takes seconds to settle, where inverters alone take a fraction."""
    return any(part.is_slow for part in grid.components)


def last_change(case: CaseTables) -> float:
    """Return the time in s by which every event is over, and the controller has taken over."""
    parts = case.microgrid.components
    ends = [event.time + event.ramp for event in case.events]
    ends += [time for part in parts for time, _, _ in part.schedule()]
    return max([case.controller.start, *ends]) + max(part.closing_delay() for part in parts)


def settling_time(networks: Iterable[Microgrid]) -> float:
    """Return the time in whole s that the slowest mode of some networks needs to die out."""
    needed = _TIME_CONSTANTS * max(map(_longest_time_constant, networks))
    return math.ceil(min(max(needed, SHORTEST), LONGEST))


@functools.lru_cache(maxsize=32)
def _longest_time_constant(grid: Microgrid) -> float:
    try:
        rates = -droop_poles(grid).real
    except DesignError:
        return 0.0
    return float((1 / rates[rates > 0]).max(initial=0.0))
