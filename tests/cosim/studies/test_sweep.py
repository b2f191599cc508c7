import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from helpers import summary_in, wait_for

import cosim
import fmu_build
from cosim.results.metrics import METRICS

SHORT = {"simulation.stop": 0.3, "controller.start": 0}
RANDOM = SHORT | {"channel.noise": 1e-3, "channel.loss": 0.1, "uncertainty.parameters": 0.1}
GRID = {"controller.kind": ["koopman-lqi", "pi"]}


def test_a_seed_gives_the_same_numbers_serially_on_cores_and_on_dask():
    distributed = pytest.importorskip("distributed")
    case = cosim.load_case("three-inverter", RANDOM)
    serial = [
        cosim.run(
            cosim.load_case(
                case, {"controller.kind": kind, "channel.seed": k, "uncertainty.seed": k}
            )
        ).metrics
        for kind in GRID["controller.kind"]
        for k in range(2)
    ]
    local = cosim.sweep(case, GRID, samples=2, workers=2).frame
    assert local[list(METRICS)].equals(pd.DataFrame(serial, dtype=float))
    assert local["integral_error"].nunique() == 4
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        env={"COSIM_CACHE": os.path.abspath("the workers' own")},
    ) as cluster:
        assert cosim.sweep(case, GRID, samples=2, scheduler=cluster.scheduler_address).frame.equals(
            local
        )
        with distributed.Client(cluster, set_as_default=False) as client:
            assert cosim.sweep(case, GRID, samples=2, scheduler=client).frame.equals(local)
            assert client.status == "running"
    assert not list(Path("the workers' own").glob("*.fmu"))


def test_the_fmu_is_built_once_for_a_topology(monkeypatch):
    builds = []
    monkeypatch.setattr(
        "cosim.plant.building.build_fmu",
        lambda *a, **k: builds.append(a) or fmu_build.build_fmu(*a, **k),
    )
    frame = cosim.sweep(cosim.load_case("three-inverter", SHORT), {"line2.x": [0.3, 0.6]}).frame
    assert len(builds) == 1
    assert frame["q_sharing"].nunique() == 2


def test_a_run_that_diverges_fails_or_crashes_is_a_row():
    class Moody:
        def __init__(self, case):
            self.mood = case.microgrid.loads[0].r

        def step(self, time, x, reference):
            if self.mood == 21:
                os._exit(3)
            return reference if self.mood != 22 else "nonsense"

    case = cosim.load_case("three-inverter", {"controller.start": 0, "uncertainty.start": 0.01})
    grid = {"*.mp": [9.4e-5, 1e-3], "load1.r": [21, 22, 25]}
    frame = cosim.sweep(case, grid, controller=Moody, workers=1).frame
    assert list(frame["status"]) == [
        "crashed",
        "failed",
        "completed",
        "crashed",
        "failed",
        "diverged",
    ]


COUNTING = """
import os, time
class C:
    def __init__(self, case):
        self.r = case.microgrid.loads[0].r
        with open("started", "a") as file:
            print(int(self.r), file=file)
        while self.r == 23 and not os.path.exists("go on"):
            time.sleep(0.05)
    def step(self, time, x, reference):
        return reference
"""


def test_a_killed_sweep_loses_no_finished_run_and_repeats_none():
    Path("counting.py").write_text(COUNTING)
    command = [sys.executable, "-m", "cosim", "sweep", "--vary", "load1.r=20,21,22,23,24,25"]
    command += ["--workers", "1", "--controller", "counting.py:C"]
    started = Path("started")
    with subprocess.Popen(command) as process:
        wait_for(lambda: started.exists() and "23" in started.read_text())
        process.kill()
    with open("results/journal.jsonl", "a") as journal:
        journal.write('{"key": "cut short by the ki')
    started.unlink()
    Path("go on").touch()
    subprocess.run(command, check=True)
    assert started.read_text().split() == ["23", "24", "25"]
    assert list(pd.read_csv("results/runs.csv")["load1.r"]) == [20, 21, 22, 23, 24, 25]
    assert summary_in("results")["resumed"] == 3


def test_a_changed_case_does_not_take_old_rows():
    def resumed(**changes):
        case = cosim.load_case("three-inverter", SHORT | changes)
        return cosim.sweep(case, {"load1.r": [20]}, journal="journal.jsonl").summary["resumed"]

    assert [resumed(), resumed(), resumed(frequency=60)] == [0, 1, 0]
    assert all(map(json.loads, Path("journal.jsonl").read_text().splitlines()))


def test_no_cell_is_a_formula_in_a_spreadsheet():
    sweep = cosim.sweep(cosim.load_case("three-inverter", SHORT), {"plant.der1.vod": ["=1+$1$"]})
    cosim.save(sweep, "out")
    assert pd.read_csv("out/runs.csv")["plant.der1.vod"][0] == "'=1+$1$"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--vary", "load1.r=10,-1"], "r must be positive"),
        (["--vary", "load1.r=1", "--vary", "load1.r=2"], "twice"),
        (["--samples", "3"], "every sample would be the same"),
        (["--samples", "1000000"], "the limit is 100000"),
        (["--workers", "0"], "workers must be"),
    ],
)
def test_a_wrong_sweep_is_refused_before_any_run(cli, arguments, message):
    assert message in cli("sweep", *arguments, status=2)
