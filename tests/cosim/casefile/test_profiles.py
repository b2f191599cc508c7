import shutil
from pathlib import Path

import numpy as np
import pytest

import cosim
from cosim.casefile.overrides import parse_grid

SITE = """\
voltage = "400 V"
inverter = [{name = "bess", bus = "a", rating = "50 kVA", pset = 0}]
line = [{name = "cable", from = "a", to = "b", r = "0.05 ohm", x = 0.05}]
load = [{name = "town", bus = "b", p = "10 kW"}]
follower = [{name = "pv", bus = "b", p = "8 kW"}]
profile = [{file = "day.csv"}]
controller = {kind = "droop"}
simulation = {stop = 2, step = "1 ms"}
"""
CLEAN = "time,town.p,pv.p\n0,12000,0\n0.5,12000,1250.5\n1.5,22000,8000\n"
PROFILE = cosim.Profile([0, 0.5, 1.5], {"town.p": [12e3, 12e3, 22e3], "pv.p": [0, 1250.5, 8e3]})
GERMAN = CLEAN.replace(",", ";").replace(".5", ",5")


def load(content=CLEAN, site=SITE, **overrides):
    Path("site").mkdir(exist_ok=True)
    Path("site/day.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    Path("site/site.toml").write_text(site)
    return cosim.load_case("site/site.toml", overrides)


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "decimal commas": GERMAN,
    "thousands": GERMAN.replace("12000", "12.000").replace("1250", "1 250"),
    "quoted thousands": CLEAN.replace("12000", '"12,000"'),
    "title in a code page": f"sep=;\nTime; Süd;\n;;\n{GERMAN};;\n\n".encode("cp1252"),
    "units": "Time [ms],Town.P (kW),pv_p in MW\n0,12,0\n500,12,0.0012505\n1500,22,8e-3\n",
    "a row of units": "t,town.p,pv.p\ns,kW,[W]\n0,12,0\n.5,12,1250.5\n1.5,22,8 kW\n",
    "remarks": CLEAN.replace("pv.p", "pv.p [-],Remarks").replace("1250.5", "1250.5,sun at 6"),
    "clock": "pv.p,time,town.p,\n0,0:00:00,12e3,\n1250.5,0:00:00.5,12e3,\n8e3,0:00:01.5,22e3\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_a_table_gives_the_same_profile(form):
    assert load(FORMS[form]).profiles == (PROFILE,)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time;town.p\n0;1.250\n", 'line 2: town.p: "1.250" could be 1.250 or 1250. Write'),
        ("time\ttown.p\n0\t1,250\n", "could be 1.250 or 1250"),
        ("time;town.p\n0,5;1.25\n", 'line 2: town.p: "1.25" is no number .* decimal comma'),
        ("time,town.p\n0,1,5\n", 'line 2: "5" is in a column with no heading.*semicolons'),
        ("time,town.p\n0:15,1\n", 'line 2: time: "0:15" could be hours and minutes'),
        ("time,town.p\n900,1\n", "after the end of the run"),
        ("time,town.p\n1,1\n\n0,1\n", 'line 4: the time falls from "1" to "0"'),
        ("time,town.p\n0,1\n1\n", "line 3: town.p is empty"),
        ("time,town.p\n0,1\n1,-5\n", "line 3: town.p must be"),
        ("time,town.p\n0,1\n1,nan\n", "line 3: town.p is empty, with no value after it"),
        ("time,town.p\n0,1\n#REF!,2\n", 'line 3: time must be a number, not "#REF!"'),
        ("time,town.p\n0,1\nTotal,1\n2,1\n", 'line 3: time must be a number, not "Total"'),
        ("time,town.p\nn/a,n/a\n0,1\n", 'unknown unit "n/a"'),
        ("time,town.p (kvar)\n0,1\n", 'line 1: column "town.p" is in kvar, .*the unit here is W'),
        ("time,town.pp\n0,1\n", "nothing that can be set. Of town, that is: p, q"),
        ("time,town.p,pv\n0,1,2\n", 'column "pv" is nothing that can be set'),
        ("time,town.p,TOWN.P\n0,1,2\n", "given twice"),
        ("time,town.closed\n0,1\n", "a breaker"),
        ("time,town.p\n", "no rows"),
        ("0,1\n", 'no row has a column "time"'),
        (b"PK\3\4\0\0" + b"x" * 99, "not a text file. A profile is written in CSV"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_line(content, message):
    with pytest.raises(cosim.InputError, match=f"site.toml: day.csv: .*{message}"):
        load(content)


def test_a_missing_file_and_a_value_that_would_do_nothing_are_named():
    with pytest.raises(cosim.InputError, match=r'no such file .*Did you mean "day.csv"'):
        load(**{"profile1.file": "dya.csv"})
    with pytest.raises(cosim.InputError, match=r"town.p follows day.csv"):
        load(**{"town.p": 5})


def test_defaults_still_follow_the_rating_of_a_part_with_a_profile():
    case = load("time,bess.pset,pv.p\n0,1000,0\n")
    larger = cosim.load_case(case, {"bess.rating": "100 kVA"}).microgrid.parts
    assert larger["bess"].mp == pytest.approx(case.microgrid.parts["bess"].mp / 2)
    assert larger["pv"].rating == 8e3


def test_a_run_and_a_plant_follow_profiles_and_ramps():
    case = load(event=[{"time": 0.5, "set": "town.q", "value": "4 kvar", "ramp": 1}])
    frame = cosim.run(case).frame.set_index("time")
    # The corners of the profile and the ramp, and the points halfway between them
    expected = {0.25: [12e3, 0, 625], 1.0: [17e3, 2e3, 4625], 2.0: [22e3, 4e3, 8e3]}
    names = ["town.P", "town.Q", "pv.P"]
    with cosim.Plant(case) as plant:
        for time, powers in expected.items():
            plant.step(duration=time - plant.time)
            row = frame.iloc[round(1000 * time)][names].to_numpy()
            assert row == pytest.approx(powers, abs=60)  # 6 ms of the steepest ramp
            assert plant.read()[names].to_numpy() == pytest.approx(row, abs=15)


def test_a_saved_run_repeats_without_the_first_file(cli):
    load(GERMAN)
    cli("run", "site/site.toml", "-o", "first")
    shutil.rmtree("site")
    first = cosim.load_result("first")
    cli("run", "first/case.toml", "-o", "first")
    assert first.case.profiles == (PROFILE,)
    np.testing.assert_array_equal(cosim.load_result("first").frame, first.frame)


def test_a_run_does_not_overwrite_its_profile(cli):
    load()
    Path("site/results.csv").write_text(CLEAN)
    arguments = ["site/site.toml", "-o", "site", "--set", "profile1.file=results.csv"]
    assert "would be overwritten" in cli("run", *arguments, status=2)
    assert Path("site/results.csv").read_text() == CLEAN


def test_a_sweep_runs_again_once_its_profile_is_edited():
    vary = dict([parse_grid("cable.r=50 mohm")])
    sweeps = [
        cosim.sweep(load(content), vary, workers=1, journal="journal")
        for content in (CLEAN, GERMAN, CLEAN.replace("22000", "30000"))
    ]
    assert [sweep.summary["resumed"] for sweep in sweeps] == [0, 1, 0]
    assert sweeps[0].frame["cable.r"].tolist() == [0.05]
