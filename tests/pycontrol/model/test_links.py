import networkx as nx
import numpy as np
import pytest
from networks import chain

from pycontrol import Inverter, Line, Microgrid, Tuning, design
from pycontrol.model.links import links_of


@pytest.mark.parametrize("seed", range(20))
def test_default_links_are_few_and_outlast_any_one_inverter(seed):
    random = np.random.default_rng(seed)
    lines = [Line(f"l{k}", f"b{random.integers(k)}", f"b{k}", 0.2, 0.2) for k in range(1, 25)]
    count = random.integers(3, 15)
    grid = Microgrid([Inverter(f"der{k}", f"b{random.integers(25)}") for k in range(count)], lines)
    graph = nx.Graph(links_of(grid))
    assert len(graph) == count
    assert nx.is_biconnected(graph)
    assert len(graph.edges) <= 2 * count


def test_default_links_join_neighbours():
    names = [(a[-1], b[-1]) for a, b in links_of(chain(5, ring=True))]
    assert names == [("1", "2"), ("1", "5"), ("2", "3"), ("3", "4"), ("4", "5")]


@pytest.mark.parametrize("kind", ["pi", "consensus"])
def test_a_law_without_a_model_has_no_dense_gain(kind):
    found = design(chain(3), Tuning(kind=kind, frequency="restored", voltage="shared"), step=1e-3)
    assert found.law.gain.size == 0
    assert found.check.growth < -10
