"""Networks of any size, for the benchmarks and the tests."""

from pycontrol import Inverter, Line, Load, Microgrid


def chain(count: int, *, ring: bool = False) -> Microgrid:
    """Default inverters in a row, with the lines and the loads of the paper's case in turn."""
    impedances = [(0.23, 0.1), (0.35, 0.58)]
    lines = [
        Line(f"line{k}", f"b{k}", f"b{k % count + 1}", *impedances[(k - 1) % 2])
        for k in range(1, count + ring)
    ]
    return Microgrid(
        [Inverter(f"der{k}", f"b{k}") for k in range(1, count + 1)],
        lines,
        [Load(f"load{k}", f"b{k}", 25.0 if k % 4 == 1 else 20.0) for k in range(1, count + 1, 2)],
    )
