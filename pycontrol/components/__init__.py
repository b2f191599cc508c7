"""The kinds of component. Each has one module, with its parameters and equations."""

from pycontrol.components.base import Component
from pycontrol.components.capacitor import Capacitor
from pycontrol.components.consumer import Consumer
from pycontrol.components.fault import Fault
from pycontrol.components.follower import Follower
from pycontrol.components.generator import Generator
from pycontrol.components.grid import Grid
from pycontrol.components.inverter import Inverter
from pycontrol.components.line import Line
from pycontrol.components.load import Load
from pycontrol.components.motor import Motor
from pycontrol.components.source import ControlledSource
from pycontrol.components.switch import Switch
from pycontrol.components.transformer import Transformer

__all__ = [
    "KINDS",
    "Capacitor",
    "Component",
    "Consumer",
    "ControlledSource",
    "Fault",
    "Follower",
    "Generator",
    "Grid",
    "Inverter",
    "Line",
    "Load",
    "Motor",
    "Switch",
    "Transformer",
]

# The kinds that a case file can hold, in the order of the state vector.
KINDS: list[type[Component]] = [
    Inverter,
    Generator,
    Line,
    Switch,
    Load,
    Motor,
    Transformer,
    Capacitor,
    Follower,
    Grid,
    Fault,
]
