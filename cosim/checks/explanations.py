"""Rewording a failed design, so that it names the case's file and its likeliest mistakes."""

import contextlib
import re
from collections.abc import Callable, Iterator

import numpy as np

from cosim.casefile.case import Case
from cosim.checks.design import explicit_tuning
from cosim.checks.implausible import likely_cause
from pycontrol import DesignError
from pycontrol.koopman.lifting import lift_obstacle

_OVERFLOW = "the network's equations cannot be solved in floating point."


@contextlib.contextmanager
def explaining_errors(
    case: Case, alternative: Callable[[Case], str] = lambda _: ""
) -> Iterator[None]:
    """Put the case's file in front of a `DesignError`, and name the values that may cause it.

    `alternative` gives a sentence on another kind of controller, if no LQI can be designed.
    """
    try:
        yield
    except DesignError as error:
        label = case.path.name if case.path else case.name
        problems = (_explained(case, text, alternative) for text in error.problems)
        raise DesignError(*(f"{label}: {text}" for text in problems)) from None
    except np.linalg.LinAlgError:
        raise DesignError(f"{case.name}: {_explained(case, _OVERFLOW, alternative)}") from None


def _explained(case: Case, problem: str, alternative: Callable[[Case], str]) -> str:
    """Replace the general advice in a message by the likely cause in this case, if there is one."""
    cause, given = likely_cause(case), explicit_tuning(case)
    if "Riccati" in problem and "fitted" not in problem:
        if given:
            return f"{problem} The case has {', '.join(given)}.{cause}"
        hint = " Its values span too many decades."
        return f"no LQI can be designed for this network.{cause or hint}{alternative(case)}"
    if (obstacle := lift_obstacle(case.microgrid)) and obstacle in problem:
        return f"{problem}{alternative(case)}"
    if cause:
        problem = re.sub(r" Look for a line.*?unit\.", "", problem)
    lead, gap, last = problem.partition(" To simulate it anyway")
    return f"{lead}{cause}{gap}{last}"
