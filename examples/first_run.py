"""Run the paper's case, read its figures, and save its report."""

import cosim

result = cosim.run("three-inverter")
print(result.summary["verdict"])
print(result.frame.set_index("time").filter(regex="vod|vset").loc[[0.5, 2.0]].round(3))
cosim.save(result, "results/first_run")
