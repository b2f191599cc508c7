"""Marks: the instants at which the master handles an event, sends, monitors or records a row."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cosim.casefile.case import Case
from pycontrol.model.network import Array
from pycontrol.synthesis.closed_loop import split_time

# The kinds of mark. Marks at the same instant are handled in this order.
EVENT, SEND, MONITOR, ROW = range(4)

# A mark lies `into` seconds after step `k`. `number` is the index of its event instant or its row.
MARK = np.dtype([("k", "i8"), ("into", "f8"), ("kind", "i8"), ("number", "i8")])

_BLOCK = 16384  # steps whose marks are held at once
_MONITOR_INTERVAL = 1e-3  # s, so that a run's extremes do not depend on the output step
_SAMPLES_IN_GRACE = 20  # at least, so that the length of an excursion is known to 5 % of the grace


def row_times(case: Case) -> Array:
    """Return the output times: every multiple of the output step, and the stop time."""
    timing = case.simulation
    whole, remainder = split_time(timing.stop, timing.row_interval)
    times = np.arange(whole + 1 + (remainder > 0), dtype=np.float64)
    times *= timing.row_interval
    times[-1] = timing.stop
    return times


def mark_blocks(
    case: Case, instants: Sequence[float], rows: Array, lead: float, *, is_fixed: bool
) -> Iterator[NDArray[np.void]]:
    """Yield the marks in the order of time, in arrays of the type `MARK`.

    `instants` are the times of the events, and `rows` the output times. `lead` is the time in s by
    which the channel sends ahead of each sample. `is_fixed` tells that the FMU can only stop at
    whole steps.
    """
    step = case.simulation.step
    steps, _ = split_time(case.simulation.stop, step)
    every = max(1, round(_MONITOR_INTERVAL / step))
    pieces = 1 if is_fixed else _pieces_of_step(case)
    has_few_rows = case.simulation.row_interval > 1.001 * every * step / pieces
    block_steps = max(_BLOCK // pieces, 1)
    changes = _split(np.array(instants, float), step)
    events = _marks(*changes, EVENT, np.arange(len(instants)))
    for first in range(0, steps + 1, block_steps):
        after = min(first + block_steps, steps + 1)
        low, high = np.searchsorted(rows, [(first - 1) * step, (after + 1) * step])
        streams = [events, _marks(*changes, MONITOR)]
        streams.append(_marks(*_split(rows[low:high], step), ROW, np.arange(low, high)))
        if lead:
            streams.append(_marks(np.arange(first, min(after, steps)), step - lead, SEND))
        if has_few_rows:
            monitored = np.arange(first + -first % every, min(after, steps), every)
            offsets = np.tile(np.arange(pieces) * step / pieces, len(monitored))
            streams.append(_marks(monitored.repeat(pieces), offsets, MONITOR))
        block = np.concatenate(streams)
        block = block[(first <= block[:, 0]) & (block[:, 0] < after)]
        yield np.rec.fromarrays(block[np.lexsort(block.T[::-1])].T, MARK)


def _pieces_of_step(case: Case) -> int:
    """Return the number of times that the limits are monitored within one step."""
    if not case.limits:
        return 1
    interval = max(_MONITOR_INTERVAL, case.limits.grace / _SAMPLES_IN_GRACE)
    return math.ceil(case.simulation.step / interval - 1e-9)


def _marks(k: ArrayLike, into: ArrayLike, kind: int, number: ArrayLike = 0) -> Array:
    block = np.empty((np.size(k), 4))
    block[:, 0], block[:, 1], block[:, 2], block[:, 3] = k, into, kind, number
    return block


def _split(times: Array, step: float) -> tuple[Array, Array]:
    """Split each time into whole steps and a remainder in s, as `split_time` does."""
    steps = times / step
    nearest = steps.round()
    is_whole = abs(steps - nearest) <= 1e-9 + 1e-15 * steps
    whole = np.where(is_whole, nearest, np.floor(steps))
    return whole, np.where(is_whole, 0.0, (steps - whole).round(9) * step)
