"""Microgrid equations, the Koopman model of Ma and Wang, and controllers."""

from pycontrol.analysis.small_signal import Mode, modes
from pycontrol.analysis.state_space import SmallSignalModel, small_signal_model
from pycontrol.analysis.steady_state import OperatingPoint, droop_point, restored_point
from pycontrol.components import (
    Capacitor,
    Component,
    Consumer,
    ControlledSource,
    Fault,
    Follower,
    Generator,
    Grid,
    Inverter,
    Line,
    Load,
    Motor,
    Switch,
    Transformer,
)
from pycontrol.controllers import CONTROLLER_KINDS, ControllerKind, Design, Tuning, design
from pycontrol.errors import DesignError, InputError
from pycontrol.koopman.model import KoopmanModel, lift
from pycontrol.koopman.recovery import lifted_law
from pycontrol.model.dynamics import Dynamics
from pycontrol.model.islands import islands
from pycontrol.model.network import Microgrid
from pycontrol.model.objectives import Objectives
from pycontrol.synthesis.closed_loop import LoopCheck, check_loop
from pycontrol.synthesis.law import Law

__all__ = [
    "CONTROLLER_KINDS",
    "Capacitor",
    "Component",
    "Consumer",
    "ControlledSource",
    "ControllerKind",
    "Design",
    "DesignError",
    "Dynamics",
    "Fault",
    "Follower",
    "Generator",
    "Grid",
    "InputError",
    "Inverter",
    "KoopmanModel",
    "Law",
    "Line",
    "Load",
    "LoopCheck",
    "Microgrid",
    "Mode",
    "Motor",
    "Objectives",
    "OperatingPoint",
    "SmallSignalModel",
    "Switch",
    "Transformer",
    "Tuning",
    "check_loop",
    "design",
    "droop_point",
    "islands",
    "lift",
    "lifted_law",
    "modes",
    "restored_point",
    "small_signal_model",
]
