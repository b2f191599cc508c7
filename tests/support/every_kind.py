"""A small case with every kind of part and of event."""

import cosim
from cosim.casefile.schedule import Event, Profile
from pycontrol import (
    Capacitor,
    Fault,
    Follower,
    Generator,
    Grid,
    Inverter,
    Line,
    Load,
    Microgrid,
    Motor,
    Switch,
    Transformer,
)

PARTS = [
    Inverter("bess", "site", 2e6, pset=0.3e6, qset=0.1e6, current_limit=1.5),
    Inverter("store", "works", 0.5e6, current_limit=1.5, closed=True),
    Generator("diesel", "site", 1e6, pset=0.2e6, closed=True),
    Inverter(
        "cells",
        "town",
        0.4e6,
        inertia=3.0,
        energy=2e6,
        p_max=0.1e6,
        soc=0.15,
        current_limit=1.3,
        fast_limit=True,
    ),
    Motor("fan", "works", 50e3, H=0.1, closed=False),
    Follower(
        "roofs",
        "town",
        0.1e6,
        ride_through="III",
        volt_var=True,
        volt_watt=True,
        frequency_watt=True,
        volt_var_time=0.3,
    ),
    Grid("utility", "pcc", 100e6, angle=0.1),
    Line("feeder", "pcc", "site", 1.0, 1.4),
    Line("cable", "site", "town", 0.5, 0.35, 0.6e-6),
    Line("spur", "town", "farm", 0.8, 0.5),
    Switch("coupler", "site", "yard"),
    Transformer("t1", "site", "works", 1e6, 20e3, 400.0, tap=1.02, shift=0.2, pfe=2e3, qm=3e3),
    Load("homes", "town", p=0.8e6, q=0.25e6),
    Load("drives", "works", p=0.3e6, q=0.1e6, model="current"),
    Load("heaters", "farm", p=0.1e6, q=-0.02e6, model="impedance"),
    Load("lamps", "works", r=8.0),
    Load("pump", "yard", r=4e3, x=2e3),
    Capacitor("bank", "site", 0.1e6, closed=True),
    Follower("pv", "farm", 0.3e6, 0.05e6),
    Fault("short", "pcc", 2.0, 0.05, 0.06),
]
EVENTS = [
    Event(0.01, "utility.voltage", 19.8e3),
    Event(0.02, "utility.frequency", 49.98, 0.02),
    Event(0.08, "feeder.closed", False),
    Event(0.20, "homes.p", 0.6e6, 0.05),
    Event(0.21, "bess.pset", 0.5e6),
    Event(0.22, "store.qset", 2e4),
    Event(0.23, "bess.mp", 1.4e-6),
    Event(0.24, "store.vset", 402.0),
    Event(0.25, "bank.closed", False),
    Event(0.26, "spur.closed", False),
    Event(0.27, "lamps.r", 6.0),
    Event(0.28, "fan.closed", True),
    Event(0.30, "spur.closed", True),
    Event(0.36, "diesel.closed", False),
    Event(0.38, "cells.closed", False),
    Event(0.40, "feeder.closed", True),
]


def every_kind(settings=None):
    case = cosim.Case(
        Microgrid(voltage=20e3, others=PARTS),
        events=EVENTS,
        profiles=[Profile([0.0, 0.1, 0.2], {"pv.p": [0.3e6, 0.3e6, 0.2e6]})],
    )
    timing = {"simulation.stop": 1.2, "simulation.step": 1e-3, "controller.start": 0.0}
    return cosim.load_case(case, timing | (settings or {}))
