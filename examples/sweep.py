"""Compare three controllers over delays, with plants that differ from their model by 10 %."""

import cosim

case = cosim.load_case("three-inverter", {"uncertainty.parameters": 0.1, "simulation.step": 1e-3})
grid = {"controller.kind": ["koopman-lqi", "small-signal-lqi", "pi"], "channel.delay": [0, 5e-3]}
sweep = cosim.sweep(case, grid, samples=3)
print(sweep.summary["verdict"])
print(sweep.frame.groupby(list(grid))[["settling_time", "integral_error"]].median())
cosim.save(sweep, "results/sweep")
