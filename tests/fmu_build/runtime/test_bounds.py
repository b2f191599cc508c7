"""The bounds on which the solver's proofs rest, against sampled values; and the order of calls."""

import ctypes
import graphlib
import itertools
import re

import numpy as np
from helpers import members, slave
from modelica_runs import build
from scipy import linalg

from fmu_build.embedded.lu_pattern import lu_pattern
from fmu_build.packaging.package import RUNTIME


def pointer(array):
    return ctypes.c_void_p(array.ctypes.data)


def test_the_response_bound_is_above_the_integral_and_near_it():
    places = list(itertools.product(range(4), repeat=2))
    entry = lu_pattern(4, places).entry
    text = "Real x[4]; equation for i in 1:4 loop der(x[i]) = sin(sum(x)); end for;"
    random, times = np.random.default_rng(0), np.geomspace(1e-9, 1, 3000)
    with slave(build(text)) as model:
        for _ in range(10):
            fast, damping, frequency = 10 ** random.uniform([2, -1, 0], [6, 1, 1.5])
            modes = linalg.block_diag(-fast, 0.5, [[-damping, frequency], [-frequency, -damping]])
            basis = np.eye(4) + 0.3 * random.normal(size=(4, 4))
            jacobian = basis @ modes @ np.linalg.inv(basis)
            on_pattern, bound, scratch = np.zeros(16), np.zeros((4, 4)), np.zeros(80)
            for place in places:
                on_pattern[entry[place]] = jacobian[place]
            assert model.fmu.dll.response_bound(
                pointer(on_pattern), ctypes.c_double(1), pointer(bound), pointer(scratch)
            )
            poles, vectors = np.linalg.eig(jacobian)
            samples = (vectors * np.exp(times[:, None, None] * poles)) @ np.linalg.inv(vectors)
            samples = abs(samples.real)
            integral = np.tensordot(np.diff(times), (samples[1:] + samples[:-1]) / 2, 1)
            assert (0.999 * integral <= bound.T).all()  # the quadrature is good to 0.1 %
            assert bound.sum() < 100 * integral.sum()


class Enclosure(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_double) for name in ("centre", "slope", "radius", "resolution")),
        *((name, ctypes.c_int) for name in ("branches", "may_switch", "origin")),
    )


SMOOTH = """a*b a/b a^2 a^3 a^(-3) a^2.5 a^b sqrt(a) exp(a) log(a) sin(a) cos(a) tan(a) asin(a)
    acos(a) atan(a) sinh(a) cosh(a) tanh(a)""".split()
SWITCHED = "atan2(a,b) min(a,b) max(a,b) abs(a) sign(a) floor(a) ceil(a) mod(a,b)".split()


def test_a_switch_that_is_said_to_keep_its_branch_does_so_at_every_sample():
    """The parameter `chosen` selects an expression, which a relation compares with `level`."""
    expressions = SMOOTH + SWITCHED
    terms = [f"(if chosen == {k} then {text} else 0)" for k, text in enumerate(expressions)]
    text = f"""parameter Integer chosen = 0; parameter Real level = 0; Real a, b;
      equation der(a) = noEvent(if {" + ".join(terms)} > level then 1 else 0); der(b) = 0;"""
    functions = vars(np) | {"min": np.minimum, "max": np.maximum, "atan2": np.arctan2}
    functions |= {"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan}
    content, random = build(text), np.random.default_rng(1)
    files = members(content)
    source = files["sources/model.c"].decode()
    count = int(re.search(r"n_for_switches = (\d+)", source)[1])
    slots = {name: int(re.search(rf'"{name}", (\d+)', source)[1]) for name in ("chosen", "level")}
    nodes, v = (Enclosure * (3 + count))(), np.zeros(100)
    with slave(content) as model, np.errstate(all="ignore"):
        enclose = model.fmu.dll.enclose
        enclose.restype = Enclosure
        for k, expression in enumerate(expressions):
            proved = 0
            for _ in range(200):
                along, samples = random.uniform(-1, 1, 100), {}
                for slot, name in enumerate("ab", 1):
                    centre = random.uniform(-2, 2)
                    slope, radius = 10 ** random.uniform(-3, 0) * random.uniform([-1, 0], 1)
                    nodes[slot] = Enclosure(centre, slope, radius)
                    samples[name] = centre + slope * along + radius * random.choice([-1, 1], 100)
                values = eval(expression.replace("^", "**"), functions | samples)
                if not len(values := values[np.isfinite(values)]):
                    continue
                low, high = values.min(), values.max()
                v[slots["chosen"]] = k
                for level in (low + 1e-6 * (high - low), high - 1e-6 * (high - low)):
                    v[slots["level"]] = level
                    assert low == high or enclose(nodes, count, pointer(v)).may_switch, expression
                v[slots["level"]] = high + (high - low) + 1e-9
                proved += not enclose(nodes, count, pointer(v)).may_switch
            assert proved > 50, expression


def test_the_files_of_the_runtime_call_each_other_one_way():
    texts = {
        file.name: re.sub(r"/\*.*?\*/", "", file.read_text(), flags=re.S)
        for file in RUNTIME.glob("*.c")
    }
    homes = {
        function: name
        for name, text in texts.items()
        for function in re.findall(r"^(?!static)\w[\w ]* \**(\w+)\([^;{]*\{", text, re.M)
    }
    calls = {}
    for name, text in texts.items():
        called = re.findall(r"(?<![\w.>])(\w+)\(", text.replace("refuse(", "report("))
        calls[name] = {homes[function] for function in called if function in homes} - {name}
    order = list(graphlib.TopologicalSorter(calls).static_order())
    assert order.index("log.c") < order.index("events.c") < order.index("variables.c")
