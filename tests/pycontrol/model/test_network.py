import numpy as np
import pytest
from networks import chain

from pycontrol import InputError, Inverter, Line, Load, Microgrid


def test_states_follow_the_components():
    grid = Microgrid(
        [Inverter("a", "x")], [Line("l", "x", "y", 1, 1)], [Load("r", "y", 9), Load("m", "y", 9, 2)]
    )
    assert grid.state_names[:3] == ("a.delta", "a.P", "a.Q")
    assert grid.state_names[13:] == ("l.iD", "l.iQ", "m.iD", "m.iQ")
    assert grid.indices("vod", "m.iQ") == [9, 16]


def test_bases_follow_the_rating_and_the_voltage():
    grid = Microgrid([Inverter("a", "x", rating=20e3, vset=400)])
    bases = dict(zip(grid.state_names, grid.state_bases, strict=True))
    assert (bases["a.P"], bases["a.vod"], bases["a.iod"]) == (20e3, 400, 50)
    assert bases["a.phid"] == pytest.approx(50 / 390)


def test_networks_that_differ_in_numbers_share_a_topology():
    grid = chain(3)
    assert grid.replace({"der2.mp": 1e-4, "frequency": 60}).topology == grid.topology
    assert grid.replace({"load1.x": 1.0}).topology != grid.topology


def test_numpy_numbers_become_plain():
    assert type(Load("a", "b", np.float32(2)).r) is float


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: Inverter("a", "b", Lf=0, mp=np.nan),
            r"(?s)mp must be finite.*Lf must be positive",
        ),
        (lambda: chain(2).indices("vdo"), 'no state "vdo"'),
        (lambda: chain(2).replace({"der1.np": 1}), "no parameter"),
        (lambda: chain(201), "201 inverters; the limit is 200"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
