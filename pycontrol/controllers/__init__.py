"""The built-in secondary controllers, one module for each kind, and their default tuning."""

from pycontrol.controllers.consensus import CONSENSUS
from pycontrol.controllers.designing import design
from pycontrol.controllers.identified_lqi import IDENTIFIED_LQI
from pycontrol.controllers.kind import CONTROLLER_KINDS, ControllerKind
from pycontrol.controllers.koopman_lqi import KOOPMAN_LQI
from pycontrol.controllers.lqi import KOOPMAN_FEEDFORWARD, SMALL_SIGNAL_LQI
from pycontrol.controllers.pi import PI
from pycontrol.controllers.selection import RiccatiSolver, Task
from pycontrol.controllers.tuning import Design, Tuning, Weights
from pycontrol.synthesis.law import linear_law

__all__ = [
    "CONTROLLER_KINDS",
    "ControllerKind",
    "Design",
    "RiccatiSolver",
    "Task",
    "Tuning",
    "Weights",
    "design",
    "linear_law",
]

DROOP = ControllerKind("droop", None, needs_network=False)

CONTROLLER_KINDS += [
    KOOPMAN_LQI,
    DROOP,
    SMALL_SIGNAL_LQI,
    PI,
    KOOPMAN_FEEDFORWARD,
    CONSENSUS,
    IDENTIFIED_LQI,
]
