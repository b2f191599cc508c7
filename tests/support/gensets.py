"""A genset and an inverter that feed one load, and a way to run such cases."""

from pathlib import Path

import pandas as pd

import cosim
from pycontrol import Generator, Inverter, Line, Load, Microgrid

RATING = 500e3


def peer(name):
    return pd.read_csv(Path(__file__).parent / "peers" / f"{name}.csv").set_index("time")


def case_of(parts, events=(), relays=(), frequency=50.0, **settings):
    """A case at 400 V under droop. A setting such as `simulation_stop` stands for that key."""
    case = cosim.Case(
        Microgrid(voltage=400, frequency=frequency, others=parts),
        events=[cosim.Event(*each) for each in events],
        relays=relays,
        simulation=cosim.SimulationSettings(stop=settings.get("simulation_stop", 1e3), step=1e-3),
    )
    document = {"controller.kind": "droop"} | {
        k.replace("_", ".", 1): v for k, v in settings.items()
    }
    return cosim.load_case(case, document)


def hybrid(ratio=1.0, genset=None, inverter=None, load=200e3):
    """The parts of a site whose inverter has `ratio` times the genset's rating, or is absent."""
    parts = [
        Generator("diesel", "engine", RATING, **genset or {}),
        Line("near", "engine", "town", 0.006, 0.006),
        Load("homes", "town", p=load, q=0.3 * load),
    ]
    if ratio:
        parts.append(Inverter("bess", "store", ratio * RATING, **inverter or {}))
        parts.append(Line("far", "store", "town", 0.006, 0.006))
    return parts


def rows(result):
    return result.frame.set_index("time")


def operations(result):
    return [tuple(each.values()) for each in result.summary["switchings"]]


def codes(result):
    return {each["code"] for each in result.summary["diagnostics"]}
