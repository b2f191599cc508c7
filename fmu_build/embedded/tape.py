"""The switches of a model as a table of operations, which runtime/enclosure.c bounds over a step.

Switches are found in the final equations, and every operation that is not listed as smooth is one.
So it does not matter whether a limiter is written with `min`, `if`, `noEvent` or in a function.
"""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import casadi as ca

from fmu_build.embedded.graph import Graph, column, graph_of
from fmu_build.errors import BuildError
from fmu_build.packaging import csource

_SMOOTH_NAMES = """ASSIGN ADD SUB MUL DIV NEG TWICE INV SQ SQRT POW EXP LOG SIN COS TAN ASIN ACOS
    ATAN SINH COSH TANH""".split()
_SWITCH_NAMES = "ATAN2 FMIN FMAX FABS SIGN FLOOR CEIL LT LE EQ NE NOT AND OR IF_ELSE_ZERO".split()
_SMOOTH = {getattr(ca, f"OP_{name}") for name in _SMOOTH_NAMES} | {ca.OP_CONSTPOW}
_NAMES = {getattr(ca, f"OP_{name}"): name for name in _SMOOTH_NAMES + _SWITCH_NAMES}
_NAMES[ca.OP_CONSTPOW] = "POW"


class JacobianEntry(NamedTuple):
    value: ca.SX
    row: int
    column: int
    lu_entry: int


class Tape(NamedTuple):
    """The C arrays of a `Tape` of model.h, and the struct's initialiser."""

    arrays: str
    initializer: str


def write_tape(
    expressions: ca.SX,
    jacobian: Sequence[JacobianEntry],
    v: ca.SX,
    n_states: int,
    parameters: Collection[int],
) -> Tape | None:
    """Write the tape for the switches in `expressions`, or None if none can act within a step.

    `v` starts with the time and the states. `parameters` are its slots that never change.
    """
    graph = graph_of(ca.vertcat(expressions, column(entry.value for entry in jacobian)), v)
    roots = _outermost_switches(graph, graph.results[: expressions.numel()], n_states)
    if not roots:
        return None
    inputs = [x for x in graph.instructions if x.operation == ca.OP_INPUT]
    varying = _dependents(graph, (x.node for x in inputs if x.slot not in parameters))
    entries = [
        (node, entry)
        for node, entry in zip(graph.results[expressions.numel() :], jacobian, strict=True)
        if node in varying
    ]
    for_switches = _ancestors(graph, roots)
    needed = for_switches | _ancestors(graph, (node for node, _ in entries))

    place = {x.node: x.slot for x in inputs if x.slot <= n_states}
    held = [x for x in inputs if x.node in needed and x.node in varying and x.slot > n_states]
    place |= {x.node: k for k, x in enumerate(held, 1 + n_states)}
    operations = [x for x in graph.instructions if x.node in needed and x.node not in place]
    operations.sort(key=lambda x: x.node not in for_switches)
    place |= {x.node: k for k, x in enumerate(operations, 1 + n_states + len(held))}

    constants: list[str] = []
    rows = []
    for x in operations:
        if x.operation == ca.OP_CONST:
            rows.append(f"{{TAPE_CONSTANT, {len(constants)}, 0}}")
            constants.append(csource.number(x.constant))
        elif x.operation == ca.OP_INPUT:
            rows.append(f"{{TAPE_PARAMETER, {x.slot}, 0}}")
        elif x.operation in _NAMES:
            first, second = place[x.operands[0]], place[x.operands[-1]]
            rows.append(f"{{TAPE_{_NAMES[x.operation]}, {first}, {second}}}")
        else:
            raise BuildError(f"the solver has no bounds for CasADi's operation {x.operation}.")
    arrays = [
        csource.array("int tape_held", (x.slot for x in held)),
        csource.array("double tape_constants", constants),
        csource.array("Instruction tape_operations", rows, filler="{TAPE_CONSTANT, 0, 0}"),
        csource.array("int tape_roots", (place[node] for node in roots)),
        csource.array(
            "TapeEntry tape_entries",
            (f"{{{place[node]}, {e.row}, {e.column}, {e.lu_entry}}}" for node, e in entries),
            filler="{0, 0, 0, 0}",
        ),
    ]
    numbers = {
        "uses_time": int(any(x.slot == 0 and x.node in for_switches for x in inputs)),
        "n_held": len(held),
        "n_operations": len(operations),
        "n_for_switches": sum(x.node in for_switches for x in operations),
        "n_roots": len(roots),
        "n_entries": len(entries),
    }
    members = [f".{name} = {number}" for name, number in numbers.items()]
    members += [f".{x} = tape_{x}" for x in ("held", "constants", "operations", "roots", "entries")]
    return Tape("\n".join(arrays), f"{{{', '.join(members)}}}")


def _outermost_switches(graph: Graph, results: Iterable[int], n_states: int) -> list[int]:
    """Find the switches that reach a result through smooth operations alone.

    One numbers if it, or a switch inside it, has an argument that moves within a step.
    """
    moving = _dependents(graph, (x.node for x in graph.instructions if 0 <= x.slot <= n_states))
    switches = [x for x in graph.instructions if x.operands and x.operation not in _SMOOTH]
    # The second operand of OP_IF_ELSE_ZERO is only passed on.
    acting = _dependents(
        graph,
        (
            x.node
            for x in switches
            if (x.operands[0] if x.operation == ca.OP_IF_ELSE_ZERO else x.node) in moving
        ),
    )
    reached = set(results)
    for x in reversed(graph.instructions):
        if x.node in reached and x.operation in _SMOOTH:
            reached.update(x.operands)
    return [x.node for x in switches if x.node in reached and x.node in acting]


def _dependents(graph: Graph, nodes: Iterable[int]) -> set[int]:
    found = set(nodes)
    for x in graph.instructions:
        if not found.isdisjoint(x.operands):
            found.add(x.node)
    return found


def _ancestors(graph: Graph, nodes: Iterable[int]) -> set[int]:
    found = set(nodes)
    for x in reversed(graph.instructions):
        if x.node in found:
            found.update(x.operands)
    return found
