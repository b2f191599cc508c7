"""Describe a 60 Hz ring in Python, and trip one of its lines."""

import cosim
from pycontrol import Inverter, Line, Load, Microgrid

ring = Microgrid(
    inverters=[Inverter("solar", "north"), Inverter("battery", "south")],
    lines=[
        Line("direct", "north", "south", r=0.35, x=0.58),
        Line("upper", "north", "village", r=0.23, x=0.2),
        Line("lower", "village", "south", r=0.3, x=0.3),
    ],
    loads=[Load("houses", "village", r=18.0), Load("pump", "south", r=30.0, x=12.0)],
    frequency=60.0,
)
case = cosim.Case(
    ring,
    controller=cosim.ControllerSettings(start=0.2),
    events=[cosim.Event(time=1.0, set="upper.r", value=1e6)],
    name="ring",
)
result = cosim.run(case)
print(result.summary["verdict"])
cosim.save(result, "results/own_network")  # its case.toml is this case as a file
