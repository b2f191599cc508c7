"""What limiters cost while they do not act. It takes about half a minute.

python benchmarks/limiters.py
"""

from typing import NamedTuple

import peers
import threadpoolctl
from tables import print_machine, print_table

import cosim

LIMITS = {f"der{k}.current_limit": 1.5 for k in (1, 2, 3)}
REPEATS = 7


class Scenario(NamedTuple):
    controller: str
    step: float  # s
    stop: float  # s
    noise: float  # per unit


SCENARIOS = [
    Scenario("koopman-lqi", step=1e-4, stop=1, noise=0),
    Scenario("koopman-lqi", step=1e-4, stop=1, noise=1e-3),
    Scenario("pi", step=1e-3, stop=10, noise=0),
    Scenario("pi", step=1e-3, stop=10, noise=1e-3),
    Scenario("pi", step=5e-2, stop=200, noise=0),
    Scenario("pi", step=5e-2, stop=200, noise=1e-4),
]


def measure(scenario: Scenario) -> tuple[float, float]:
    """Return the microseconds for a step without limits, and with them."""
    settings = {
        "controller.kind": scenario.controller,
        "controller.start": 0,
        "simulation.step": scenario.step,
        "simulation.stop": scenario.stop,
        "channel.noise": scenario.noise,
    }
    cases = [cosim.load_case("three-inverter", settings | extra) for extra in ({}, LIMITS)]
    seconds = [[peers.ours(case)[0] for case in cases] for _ in range(REPEATS)]
    plain, limited = (min(times) for times in zip(*seconds, strict=True))
    scale = 1e6 * scenario.step / scenario.stop
    return scale * plain, scale * limited


def main() -> None:
    print_machine()
    threadpoolctl.threadpool_limits(1)  # idle BLAS threads would spin, and count as CPU time
    rows = []
    for scenario in SCENARIOS:
        plain, limited = measure(scenario)
        rows.append((scenario.step, scenario.noise, plain, limited, limited / plain))
    columns = ["Step (s)", "Noise", "Without limits (µs a step)", "With limits", "Ratio"]
    print_table("The paper's case, far from its current limits", columns, rows)


if __name__ == "__main__":
    main()
