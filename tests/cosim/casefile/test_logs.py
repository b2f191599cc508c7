"""Profiles as meters, pandas and public tools write them."""

import dataclasses
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.controllers.preparation import prepare

SITE = """\
voltage = 400
inverter = [{name = "bess", bus = "a", rating = "200 kVA"}]
load = [{name = "homes", bus = "a", p = "70 kW"}]
follower = [{name = "pv", bus = "a", p = "60 kW"}]
controller = {kind = "droop"}
simulation = {stop = 1800, step = 0.1}
[[profile]]
file = "log.csv"
"""
VALUES = [60000, 50000, 55000]


def load(content, keys="", **overrides):
    Path("log.csv").write_text(content)
    Path("site.toml").write_text(SITE + keys)
    return cosim.load_case("site.toml", {k.replace("_", ".", 1): v for k, v in overrides.items()})


def table(header, stamps, delimiter=",", values=VALUES):
    rows = (f"{stamp}{delimiter}{value}" for stamp, value in zip(stamps, values, strict=True))
    return "\n".join([header, *rows, ""])


def quarters(form, start="2024-06-01 12:00", count=3, zone=None):
    return pd.date_range(start, periods=count, freq="15min", tz=zone).strftime(form)


def warnings_of(case):
    return " ".join(map(str, prepare(case).diagnostics))


EPOCH = 1717243200 + 900 * np.arange(3)
PVGIS = (
    "Latitude (decimal degrees):\t45.000\nLongitude (decimal degrees):\t8.000\n"
    "Radiation database:\tPVGIS-SARAH2\n\n\nNominal power of the PV system (c-Si) (kWp):\t1.0\n"
    "time,P,G(i),H_sun,T2m\n20200101:1210,60000.0,800.1,21.0,5.1\n20200101:1225,50000.0,1,2,3\n"
    "20200101:1240,55000.0,1,2,3\n\nP: PV system power (W)\n"
    "G(i): Global irradiance on the inclined plane (plane of the array) (W/m2)\n\n\n"
    "PVGIS (c) European Union, 2001-2024\n"
)
FORMS = {
    "ISO": table("time,pv.p", quarters("%Y-%m-%d %H:%M:%S")),
    "ISO in UTC": table("when,pv.p", quarters("%Y-%m-%dT%H:%M:%S.000Z")),
    "an offset": table("Zeit;pv.p", quarters("%Y-%m-%d %H:%M%z", zone="Asia/Kolkata"), ";"),
    "a zone's name": table("stamp,pv.p", quarters("%Y-%m-%d %H:%M %Z", zone="Europe/Berlin")),
    "German": table("time;pv.p (MW)", quarters("%d.%m.%Y %H:%M"), ";", [0.06, 0.05, 0.055]),
    "German commas": table("Datum;pv.p (kW)", quarters("%d.%m.%y %H:%M"), ";", ["60,0", 50, 55]),
    "American": table("Date,pv.p", quarters("%m/%d/%Y %I:%M %p", "2024-06-25 11:45")),
    "British": table("Date,pv.p", quarters("%d/%m/%Y %H:%M", "2024-06-25 23:45")),
    "MATLAB": table("Time,pv.p", quarters("%d-%b-%Y %H:%M:%S")),
    "compact": table("MESS_DATUM;pv.p", quarters("%Y%m%d%H%M"), ";"),
    "date and clock": table("Date,Time,pv.p", quarters("%Y-%m-%d,%H:%M", "2024-06-01 23:45")),
    "24:00": table("t,pv.p", ["2024-06-01 23:45", "2024-06-01 24:00", "2024-06-02 00:15"]),
    "clock": table("Uhrzeit,pv.p", quarters("%H:%M:%S")),
    "short clock over midnight": table("time,pv.p", quarters("%H:%M", "2024-06-01 23:45")),
    "epoch": table("x,pv.p", EPOCH),
    "epoch in ms": table("timestamp,pv.p", 1000 * EPOCH),
    "epoch in ns": table("time,pv.p", 10**9 * EPOCH),
    "timestamp in s": table("timestamp,pv.p", [0, 900, 1800]),
    "elapsed minutes": table("Elapsed (min),pv.p", [0, 15, 30]),
    "a temperature": table("date,T,pv.p", [f"{s},21.5" for s in quarters("%Y-%m-%d %H:%M")]),
    "an unused column": table("time,irradiance,pv.p", ["0,900", "900,800", "1800,1.5"]),
    "units below": table("Stamp,pv.p\n-,kW", quarters("%Y-%m-%d %H:%M"), values=[60, 50, 55]),
}
INDICES = {
    "dates": pd.date_range("2024-06-01", periods=3, freq="15min"),
    "dates in a zone": pd.date_range("2024-10-27 02:45+02:00", periods=3, freq="15min").tz_convert(
        "Europe/Berlin"
    ),
    "durations": pd.to_timedelta([0, 15, 30], "min"),
    "seconds": pd.Index([0.0, 900.0, 1800.0]),
    "named": pd.Index([0, 900, 1800], name="time"),
}
FRAMES = {name: pd.DataFrame({"pv.p": VALUES}, index) for name, index in INDICES.items()}
FRAMES["a column"] = pd.DataFrame({"time": INDICES["dates"], "pv.p": VALUES, "note": "x"})
FORMS |= {f"pandas with {name}": frame.to_csv() for name, frame in FRAMES.items()}
EXPECTED = (cosim.Profile([0, 900, 1800], {"pv.p": VALUES}),)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_time_gives_the_same_profile(form):
    case = load(FORMS[form])
    assert case.profiles == EXPECTED
    assert not case.profiles[0].notes


def test_pvgis_is_read_with_its_title_and_its_footer():
    assert load(PVGIS, 'columns = { "pv.p" = "P" }').profiles == EXPECTED
    by_sun = load(PVGIS, 'columns.pv.p = { column = "G(i)", scale = "60 W" }')
    assert by_sun.profiles[0].columns["pv.p"][0] == pytest.approx(48006)


@pytest.mark.parametrize("name", FRAMES)
def test_a_profile_can_be_a_dataframe(name):
    case = load("time,homes.p\n0,1e3\n")
    assert dataclasses.replace(case, profiles=[FRAMES[name]]).profiles == EXPECTED
    assert cosim.load_case(case, {"profile": FRAMES[name]}).profiles == EXPECTED


def test_columns_are_chosen_scaled_and_held_from_a_start():
    content = table(
        "at;P_ac (kW);H0;pv.q", quarters("%d.%m.%Y %H:%M;"), "", ["6;.5;x", "5;1;x", "4;.8;x"]
    )
    keys = """columns = { "pv.p" = { column = "p_ac", scale = 2 }, "homes.p" = { column = "H0", \
        scale = "70 kW" } }\nstart = 2024-06-01T12:10:00\nbetween = "held"\n"""
    tracks = load(content, keys).tracks()
    assert [tracks["pv.p"].at(time) for time in (0, 299, 300, 1200)] == [12e3, 12e3, 10e3, 8e3]
    assert [tracks["homes.p"].at(time) for time in (0, 300, 1500)] == [35e3, 70e3, 56e3]


@pytest.mark.parametrize(
    ("form", "start"),
    [
        ("an offset", "2024-06-01 12:15"),
        ("an offset", "2024-06-01T06:45Z"),
        ("clock", "12:15"),
        ("ISO", "12:15"),
        ("epoch", "2024-06-01 12:15"),
        ("timestamp in s", "15 min"),
    ],
)
def test_a_start_is_given_as_the_stamps_are(form, start):
    assert load(FORMS[form], f'start = "{start}"').tracks()["pv.p"].at(0) == 50000


@pytest.mark.parametrize(("day", "cause"), [("10-27", "falls from"), ("03-31", "75 min pass")])
def test_summer_time_needs_the_zone_only_where_the_run_meets_it(day, cause):
    stamps = quarters("%d.%m.%Y %H:%M", f"2024-{day} 00:00", 24, "Europe/Berlin")
    content = table("time;pv.p", stamps, ";", 1000 * np.arange(1, 25))
    with pytest.raises(cosim.InputError, match=rf"line 1[04]: .*{cause}.*summer time.*add zone"):
        load(content, simulation_stop=5 * 3600)
    zoned = load(content, 'zone = "Europe/Berlin"', simulation_stop=5 * 3600)
    assert zoned.profiles[0].times == tuple(900.0 * np.arange(24))
    assert load(content).tracks()["pv.p"].at(1800) == 3000
    assert load(content, f'start = "2024-{day} 04:00"').tracks()["pv.p"].at(0) in {13e3, 21e3}


def test_day_and_month_are_settled_by_the_file_or_a_key():
    content = table("date,pv.p", ["01/02/2024", "02/02/2024", "03/02/2024"])
    with pytest.raises(cosim.InputError, match=r"line 2: .* day or the month first.*day_first"):
        load(content)
    assert load(content, "day_first = true").profiles[0].times == (0, 86400, 172800)
    assert load(content, "day_first = false").profiles[0].times[1] == 31 * 86400
    one_day = load(table("date,pv.p", quarters("%d/%m/%Y %H:%M")))
    assert one_day.profiles == EXPECTED
    assert "it changes nothing" in warnings_of(one_day)


def with_gap(missing, cell):
    stamps = quarters("%Y-%m-%d %H:%M", count=12)
    rows = [f"{stamp},{1000 * (k + 1)}" for k, stamp in enumerate(stamps)]
    rows[1 : 1 + missing] = [] if cell is None else [f"{s},{cell}" for s in stamps[1 : 1 + missing]]
    return "\n".join(["time,pv.p", *rows])


@pytest.mark.parametrize("cell", [None, "", "NaN", "n/a"])
def test_a_short_gap_is_bridged_with_a_warning_and_a_long_one_is_refused(cell):
    case = load(with_gap(2, cell))
    assert case.tracks()["pv.p"].at(900) == pytest.approx(2000)
    assert "log.csv: line 3" in warnings_of(case)
    assert "That gap is bridged" in warnings_of(case)
    with pytest.raises(cosim.InputError, match=r'line 3: .*too long.*max_gap = "90 min"'):
        load(with_gap(5, cell))
    assert load(with_gap(5, cell), 'max_gap = "90 min"').tracks()["pv.p"].at(900) == 2000
    assert warnings_of(load(with_gap(5, cell), 'start = "2024-06-01 13:30"')) == ""


@pytest.mark.parametrize(
    ("content", "keys", "cause"),
    [
        (
            table("time,pv.p", ["2024-06-01 12:00", "2024-06-01 12:30", "2024-06-01 12:15"]),
            "",
            'line 4: the time falls from "2024-06-01 12:30" to "2024-06-01 12:15". Sort',
        ),
        (
            table("time,pv.p", ["2024-06-30 12:00", "2024-06-31 12:00", "2024-07-01 12:00"]),
            "",
            'line 3: "2024-06-31 12:00" is no date',
        ),
        (
            table("time,pv.p", ["2024-06-01 12:00Z", "2024-06-01 12:15", "2024-06-01 12:30"]),
            "",
            "line 3: .*only one has a zone",
        ),
        (PVGIS, 'columns = { "pv.p" = "Pac" }', 'line 7: pv.p: there is no column "Pac"'),
        (PVGIS, 'columns = { "roof.p" = "P" }', '"roof.p" is nothing that can be set'),
        (PVGIS, 'columns = { "pv.p" = { colum = "P", scale = 2 } }', 'Did you mean "column"'),
        (PVGIS, 'columns = ["P"]', "columns must be a table"),
        (PVGIS, "", "none of the columns .* is named as an input"),
        (FORMS["ISO"], 'start = "2023-06-01"', "start .* is outside the rows"),
        (FORMS["ISO"], 'start = "noon"', 'start: "noon" is no date'),
        (FORMS["ISO"], 'zone = "Europe/Berln"', 'Did you mean "Europe/Berlin"'),
        (FORMS["ISO"], 'between = "step"', "between cannot be"),
        (FORMS["German"], 'columns.pv.p = { scale = "70 kW" }', "scale must be a bare number"),
        ("time,pv.p\n45464.5,1\n45464.51,2\n", "", "line 2: .* a spreadsheet's day number"),
        (",pv.p\n0,1\n1,2\n", "", "no column holds dates or times"),
        ("time,hmoes.p,pv.p\n0,1,2\n", "", '"hmoes.p" is nothing that can be set'),
    ],
)
def test_bad_input_is_refused_with_its_line_and_its_cause(content, keys, cause):
    with pytest.raises(cosim.InputError, match=cause):
        load(content, keys)


def test_a_run_that_is_too_short_and_factors_read_as_watts_are_warned_of():
    assert "sees next to nothing" in warnings_of(load(FORMS["ISO"], simulation_stop=3))
    factors = load(table("time,homes.p", [0, 900, 1800], values=[0.3, 0.9, 1]))
    assert 'If it holds factors, add columns = { "homes.p"' in warnings_of(factors)
    assert 'scale = "1 kW"' in warnings_of(
        load(table("time,homes.p", [0, 1, 2], values=[60, 70, 80]))
    )
    assert "has values but no time" in warnings_of(load(FORMS["ISO"] + "Total,165000\n"))


def test_of_a_year_a_case_keeps_its_window_and_reads_on_for_a_longer_run():
    index = pd.date_range("2016-01-01", "2016-12-31 23:45", freq="15min")
    frame = pd.DataFrame({"pv.p": np.arange(len(index)), "other": 1.5}, index)
    case = load(frame.to_csv(), 'start = "2016-01-02 00:00"\ncolumns.pv.p.scale = 100')
    assert len(case.profiles[0].times) < 15
    by_override = cosim.load_case(case, {"simulation.stop": 36000})
    by_copy = dataclasses.replace(
        pickle.loads(pickle.dumps(case)), simulation=by_override.simulation
    )
    for longer in (by_override, by_copy):
        assert longer.tracks()["pv.p"].at(36000) == 100 * (96 + 40)

    cosim.save(case, "saved/case.toml")
    assert cosim.load_case("saved/case.toml").profiles == case.profiles
    with pytest.raises(cosim.InputError, match="part of a longer table"):
        cosim.load_case("saved/case.toml", {"simulation.stop": 36000})


def test_a_case_is_saved_as_a_file_but_not_over_its_own():
    case = load(FORMS["ISO"], bess_rating=300e3)
    (path, _) = cosim.save(case, "copy.toml")
    assert cosim.load_case(path).microgrid == case.microgrid
    with pytest.raises(cosim.InputError, match="would be overwritten"):
        cosim.save(case, "site.toml")
