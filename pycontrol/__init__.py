"""Microgrid equations, the Koopman model of Ma and Wang, and controllers."""

from pycontrol.components import Inverter, Line, Load
from pycontrol.controllers import Design, Tuning, design
from pycontrol.dynamics import Dynamics
from pycontrol.errors import DesignError, InputError
from pycontrol.koopman import KoopmanModel, lift
from pycontrol.law import Law
from pycontrol.loop import LoopCheck, check_loop
from pycontrol.network import Microgrid
from pycontrol.recovery import lifted_law
from pycontrol.small_signal import Mode, modes
from pycontrol.steady_state import OperatingPoint, droop_point, restored_point

__all__ = [
    "Design",
    "DesignError",
    "Dynamics",
    "InputError",
    "Inverter",
    "KoopmanModel",
    "Law",
    "Line",
    "Load",
    "LoopCheck",
    "Microgrid",
    "Mode",
    "OperatingPoint",
    "Tuning",
    "check_loop",
    "design",
    "droop_point",
    "lift",
    "lifted_law",
    "modes",
    "restored_point",
]
