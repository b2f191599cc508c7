"""Screening single contingencies."""

from pathlib import Path

import pandas as pd
import pytest
from helpers import summary_in
from sites import DROOP, entry, event, farm, inverter, line, load, pair, written

import cosim
from cosim.results.metrics import METRICS

SITE = farm(
    inverter("spare", "b", rating=40e3),
    entry("follower", name="pv", bus="b", p=5e3),
    entry("grid", name="utility", bus="a", closed=0),
)


def test_each_contingency_is_judged_written_out_and_resumed(cli):
    arguments = ["screen", written(SITE + event(2, "farm.p", 1e3)), "--fault-resistance", "2 ohm"]
    assert "without its events and profiles" in cli(*arguments, status=1)
    runs = pd.read_csv("results/runs.csv", float_precision="round_trip").set_index("contingency")
    assert dict(runs["passed"]) == {
        "lose battery": False,
        "lose spare": True,
        "lose pv": True,
        "lose farm": True,
        "trip cable": False,
        "fault a": True,
        "fault b": True,
    }
    assert runs["worst_loading"]["lose battery"] > runs["worst_loading"]["trip cable"] > 1.1
    assert summary_in("results")["verdict"].startswith("2 of 7 contingencies fail: lose battery, ")
    report = Path("results/report.html").read_text()
    assert (
        report.index("<td>lose battery")
        < report.index("<td>trip cable")
        < report.index("<td>fault a")
    )

    for _, row in runs.iterrows():
        alone = cosim.run(Path("results", row["case"]))
        assert (alone.summary["status"], alone.summary["verdict"]) == (
            row["status"],
            row["message"],
        )
        assert pd.Series(alone.metrics, dtype=float).equals(row[list(METRICS)].astype(float))
        before = alone.frame[alone.frame["time"] < row["time"]].iloc[-1]
        assert before["battery.vod"] == pytest.approx(400, abs=0.01)
    assert "The journal had 7 already" in cli(*arguments, status=1)


def test_a_site_on_the_grid_is_islanded_with_one_build(monkeypatch):
    from cosim.plant import building

    builds, build = [], building.build_fmu
    monkeypatch.setattr(building, "build_fmu", lambda *a, **k: builds.append(a) or build(*a, **k))
    case = cosim.load_case(written(SITE), {"utility.closed": True})
    vary = {"farm.p": ["50 kW", "160 kW"]}
    found = cosim.screen(
        case, vary, only=["island", "fault b"], skip="fault", controller=["pi", "droop"]
    )
    runs = found.frame
    assert list(runs["contingency"]) == ["island"] * 4
    assert list(zip(runs["controller"], runs["farm.p"], runs["passed"], strict=True)) == [
        ("pi", 50e3, True),
        ("pi", 160e3, False),
        ("droop", 50e3, True),
        ("droop", 160e3, False),
    ]
    assert len(builds) == 1


class Fragile:
    """Raises once the spare has lost its load, and is too slow to settle in the first try."""

    def __init__(self, case):
        self.spare, self.vset = case.microgrid.indices("spare.P"), case.microgrid.vset

    def step(self, time, x, reference):
        if x[self.spare] < 100:
            raise ValueError("no power")
        return self.vset + min(time - 1, 4)


def test_a_run_that_fails_loses_no_other_and_a_slow_controller_settles_first():
    found = cosim.screen(written(SITE), only=["lose spare", "lose pv"], controller=Fragile)
    assert list(found.frame["status"]) == ["failed", "completed"]
    assert list(found.frame["rank"]) == [1, 2]
    assert found.frame["time"].min() > 4.9
    assert found.cases[0].saved_run == {"controller": "Fragile"}


def test_a_diverging_contingency_is_a_failed_row():
    ring = pair() + line("weak", "a", "b", 100, 0.58) + load("large", "b", 4) + DROOP
    runs = cosim.screen(written(ring), only="trip", duration=10).frame
    assert list(runs["status"]) == ["diverged", "violated"]
    assert "lost synchronism" in runs["message"][0]


def test_a_case_that_fails_intact_is_said_to():
    summary = cosim.screen("four-inverter", only="lose load*", workers=1).summary
    assert summary["verdict"].startswith(
        "Even the intact case fails: Violated: the loading of der3"
    )
    assert not summary["passed"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"only": "trip cabel"}, 'no contingency fits "trip cabel". Did you mean "trip cable"'),
        ({"only": "island"}, 'no contingency fits "island"'),
        ({"skip": "*"}, "no contingency is left"),
        ({"fault_resistance": 0}, "fault_resistance must be positive"),
        ({"clearing_time": "5 ohm"}, "clearing_time.*a unit of resistance"),
        ({"clearing_time": None}, "clearing_time must be a number"),
        ({"duration": 0.5}, "must be longer than limits.grace"),
        ({"vary": {"limits.loading": [1, 120]}}, "limits: loading must be"),
    ],
)
def test_bad_options_are_refused_before_anything_runs(options, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.screen(written(SITE), **options)
