"""The CPU time of a screening, over that of its runs' designs and loops and one build.

python benchmarks/screening.py [CASE]
"""

import contextlib
import os
import sys
import tempfile
import time

import cosim
from cosim.controllers.preparation import prepare
from cosim.master.loop import Master
from cosim.plant.bound_plant import open_plant
from cosim.plant.building import plant_source


def cpu_seconds() -> float:
    """The CPU time of this process and of its children that have ended."""
    return sum(os.times()[:4])


def main(name: str) -> None:
    with tempfile.TemporaryDirectory() as cache:
        os.environ["COSIM_CACHE"] = cache
        began = cpu_seconds()
        screening = cosim.screen(name, compiler="embedded")
        cosim.save(screening, f"{cache}/screening")
        whole = cpu_seconds() - began

    with tempfile.TemporaryDirectory() as cache:
        os.environ["COSIM_CACHE"] = cache
        began = cpu_seconds()
        source = plant_source(screening.cases[0], compiler="embedded")
        build, designs, loops = cpu_seconds() - began, 0.0, 0.0
        for case in screening.cases.values():
            began = cpu_seconds()
            prepared = prepare(case)
            controller = prepared.start()
            designs += cpu_seconds() - began
            with open_plant(prepared.case, source) as plant:
                master = Master(prepared.case, plant, controller)
                began = time.process_time()
                with contextlib.suppress(cosim.SimulationError):
                    master.run()
                loops += time.process_time() - began
    print(screening.summary["verdict"])
    print(f"{len(screening.cases)} runs: the screening takes {whole:.1f} s of CPU time.")
    print(f"Alone: designs {designs:.1f} s, loops {loops:.1f} s, one build {build:.1f} s.")
    print(f"Ratio: {whole / (designs + loops + build):.2f}")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "cigre-lv")
