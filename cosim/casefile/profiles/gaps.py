"""Missing rows and empty cells: a short gap is bridged, and a long one is refused."""

import numpy as np

from cosim.casefile.profiles.sheet import Sheet
from cosim.casefile.profiles.time_axis import TimeAxis, falling_time
from pycontrol import InputError
from pycontrol.model.network import Array

_MOST_MISSING = 3  # rows in a gap that is bridged, unless the table gives `max_gap`
_REGULAR = 0.6  # the share of the intervals that are alike, in a log with a regular spacing
_ZONE_HINT = 'If summer time begins or ends there, add zone = "Europe/Berlin" or the like.'


class Gaps:
    """Checks the rows `needed` of a table, which are those that the run uses."""

    def __init__(self, sheet: Sheet, axis: TimeAxis, needed: range, max_gap: float | None) -> None:
        self._sheet, self._axis, self._needed, self._max_gap = sheet, axis, needed, max_gap
        self._bridged: list[str] = []

    def check_rows(self) -> None:
        """Look for rows that a regular log lacks, and for a clock that changes."""
        axis, steps = self._axis, np.diff(self._axis.times)
        for k in set(axis.clock_changes).intersection(self._needed[1:]):
            if steps[k - 1] <= 0:
                raise InputError(f"{falling_time(self._sheet, axis, k)} {_ZONE_HINT}")
        usual = float(np.median(steps)) if axis.is_logged and len(steps) > 2 else 0.0
        if not usual or np.mean(abs(steps - usual) < 0.1 * usual) < _REGULAR:
            return
        for k in self._needed[1:]:
            if (missing := round(steps[k - 1] / usual) - 1) > 0:
                gap = (
                    f"{self._place(k)}: {duration(steps[k - 1])} pass from {axis.written(k - 1)} "
                    f"to {axis.written(k)}, where the rows are {duration(usual)} apart."
                )
                hint = f" {_ZONE_HINT}" if k in axis.clock_changes else ""
                self._bridge(gap + hint, missing, steps[k - 1])

    def filled(self, values: Array, first: int, name: str, *, is_held: bool) -> Array:
        """Fill in the NaN of a column, whose first value is that of the row `first`."""
        is_known, times = ~np.isnan(values), self._axis.times[first : first + len(values)]
        edges = np.flatnonzero(np.diff(~is_known, prepend=False, append=False)).reshape(-1, 2)
        for start, after in edges.tolist():
            if first + after <= self._needed.start or first + start >= self._needed.stop:
                continue
            count = after - start
            gap = f"{self._place(first + start)}: {name} is empty"
            gap += f" in {count} rows" if count > 1 else ""
            if start == 0 or after == len(values):
                side = "before" if start == 0 else "after"
                raise InputError(
                    f"{gap}, with no value {side} it to bridge the gap. A value must be finite: "
                    "fill the cell in, or remove the row."
                )
            self._bridge(f"{gap}.", count, times[after] - times[start - 1])
        if is_known.all():
            return values
        if is_held:
            last = np.maximum.accumulate(
                np.where(is_known, np.arange(len(values)), is_known.argmax())
            )
            return values[last]
        return np.where(is_known, values, np.interp(times, times[is_known], values[is_known]))

    def notes(self) -> list[str]:
        """Return a warning about the gaps that were bridged, if there were any."""
        more = f", and {len(self._bridged) - 1} more" if len(self._bridged) > 1 else ""
        return [f"{gap} That gap is bridged{more}." for gap in self._bridged[:1]]

    def _bridge(self, gap: str, missing: int, length: float) -> None:
        if length > self._max_gap if self._max_gap else missing > _MOST_MISSING:
            raise InputError(
                f"{gap} That gap is too long to bridge. Fill it in, choose another start, or allow "
                f'it by max_gap = "{duration(length)}".'
            )
        self._bridged.append(gap)

    def _place(self, k: int) -> str:
        return self._sheet.place(self._axis.rows[k].line)


def duration(seconds: float) -> str:
    """Write a time in the largest of h, min and s that it is a whole number of."""
    for size, unit in ((3600, "h"), (60, "min")):
        if seconds >= size and seconds % size == 0:
            return f"{seconds / size:.12g} {unit}"
    return f"{seconds:.12g} s"
