"""Small cases that go wrong, each as the text of a user's file."""

from pathlib import Path

import cosim

MEDIUM_VOLTAGE = {
    "rating": 2e6,
    "mp": 4.7e-7,
    "nq": 0.00034211,
    "Kpv": 0.00361,
    "Kiv": 28.158,
    "Kpc": 145.43,
    "Kic": 2.2161e5,
    "Lf": 0.018698,
    "rf": 1.385,
    "Cf": 3.61e-6,
    "Lc": 0.063662,
    "rc": 2,
}


def entry(table, **keys):
    return f"[[{table}]]\n" + "".join(f"{key} = {value!r}\n" for key, value in keys.items())


def inverter(name, bus, **keys):
    return entry("inverter", name=name, bus=bus, **keys)


def line(name, start, end, r=0.35, x=0.58):
    return entry("line", name=name, to=end, r=r, x=x, **{"from": start})


def load(name, bus, r):
    return entry("load", name=name, bus=bus, r=r)


def event(time, target, value):
    return entry("event", time=time, set=target, value=value)


def pair(r=0.35, x=0.58, **keys):
    return (
        inverter("east", "a", **keys) + inverter("west", "b", **keys) + line("tie", "a", "b", r, x)
    )


DROOP = '[controller]\nkind = "droop"\n'
SITE = pair() + load("site", "b", 20)
FAULT = SITE + event(0.3, "site.r", 0.05) + event(0.4, "site.r", 20)
UNEVEN = pair() + load("small", "a", 50) + load("large", "b", 15)
UNSTABLE = pair(0.23, 0.1, mp=5e-4) + load("house", "b", 20)
OVERLOAD = (
    inverter("big", "a", rating=50e3, vset=400)
    + inverter("small", "b", rating=15e3, vset=400)
    + line("tie", "a", "b", 0.1, 0.2)
    + load("farm", "a", 2.667)
)


def written(text):
    Path("site.toml").write_text(text)
    return "site.toml"


def run(text, controller=None, **settings):
    """Return the result, however the run ended. Write simulation.stop as simulation__stop."""
    case = cosim.load_case(written(text), {k.replace("__", "."): v for k, v in settings.items()})
    try:
        return cosim.run(case, controller=controller)
    except cosim.SimulationError as error:
        return error.result


def farm(*extra):
    """A battery that feeds 2 kW beside it and a farm of 50 kW through a cable, for 3 s."""
    return (
        "voltage = 400\nsimulation = { stop = 3, step = 1e-3 }\n"
        + inverter("battery", "a", rating=100e3)
        + line("cable", "a", "b", 0.04, 0.016)
        + entry("load", name="farm", bus="b", p=50e3, q=10e3)
        + entry("load", name="aux", bus="a", p=2e3)
        + "".join(extra)
    )


def opening(time, part):
    return entry("event", time=time, set=f"{part}.closed", value=0)
