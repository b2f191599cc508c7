"""Finding a lasting oscillation in the rows of a run, such as a limit cycle.

The poles cannot predict one for a user's controller, a user's plant, or a loop at its limits.
"""

import dataclasses

import numpy as np
import pandas as pd

from cosim.casefile.case import Case
from cosim.controllers.preparation import Prepared
from cosim.results.metrics import per_source
from cosim.support.diagnostics import Diagnostic
from pycontrol import ControlledSource

OSCILLATION = "oscillation"  # the code of the warning

_LEAST_SWING, _LARGE_SWING = 0.01, 0.1  # of vset, from peak to peak
_LASTING, _UNDAMPED = 0.9, 0.98  # of the swing in the window before
_FEWEST_ROWS = 8
_FEWEST_CROSSINGS = 4


@dataclasses.dataclass(frozen=True)
class Swing:
    """A source's voltage that still swings by `size` (V) in the last `window` (s) of a run.

    `earlier_size` is its swing in the window before.
    """

    source: ControlledSource
    size: float
    earlier_size: float
    window: float

    def is_unstable(self, prepared: Prepared, *, plant_is_users: bool) -> bool:
        """Tell whether it must be an instability.

        A small swing need not be, if something unknown may drive it, or if it is dying away in a
        loop whose poles are stable.
        """
        case, check = prepared.case, prepared.design.check if prepared.design else None
        may_be_driven = plant_is_users or bool(case.actor_inputs or case.profiles)
        is_dying = self.size < _UNDAMPED * self.earlier_size
        is_damped = is_dying and (prepared.is_droop or bool(check and check.stable))
        return self.size > _LARGE_SWING * self.source.vset or not (may_be_driven or is_damped)

    def warning(self) -> Diagnostic:
        message = (
            f"the voltages do not come to rest: {self.source.signal('voltage')} still swings by "
            f"{self.size:.3g} V in the last {self.window:.3g} s."
        )
        return Diagnostic(OSCILLATION, message, "The loop may be unstable.", [self.source.name])

    def error(self) -> Diagnostic:
        message = f"Unstable: {self.source.signal('voltage')} keeps swinging by {self.size:.3g} V."
        return Diagnostic("unstable", message, parts=[self.source.name], severity="error")


def lasting_swing(case: Case, frame: pd.DataFrame) -> Swing | None:
    """Find the largest swing, from the last two quarters of the time after the last event."""
    end = case.simulation.stop
    moments = [0.0, case.controller.start, *(event.time + event.ramp for event in case.changes)]
    moments += [profile.times[-1] for profile in case.profiles]
    window = (end - max(moment for moment in moments if moment < end)) / 4
    earlier, later = (
        per_source(case, frame[frame["time"].between(t - window, t)], "voltage")
        for t in (end - window, end)
    )
    if min(len(earlier), len(later)) < _FEWEST_ROWS or not later.size:
        return None
    # A profile can make the voltages turn at each of its rows.
    turns = sum(end - window <= time <= end for p in case.profiles for time in p.times)
    crossings = np.diff(later > later.mean(axis=0), axis=0).sum(axis=0)
    size, earlier_size = np.ptp(later, axis=0), np.ptp(earlier, axis=0)
    is_lasting = (size > _LASTING * earlier_size) & (crossings >= _FEWEST_CROSSINGS + 3 * turns)
    share = is_lasting * size / case.microgrid.vset
    if share[k := int(share.argmax())] > _LEAST_SWING + 10 * case.channel.noise:
        return Swing(case.microgrid.controlled[k], float(size[k]), float(earlier_size[k]), window)
    return None
