"""The shortcuts by which a run's files are made, against the general tools."""

import dataclasses
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import cosim
from cosim.reports import run, run_files
from cosim.reports.plots import curves, name_curves, stacked_png
from cosim.results import rows

ODD = [0.0, -0.0, 1e16, 1e-5, 5e-324, 1.7e308, 0.1 + 0.2, np.nan, np.inf, -np.inf, 380.0, 1e15]


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"time": ODD, 'nan, "é"': ODD[::-1], "x": np.nan}),
        pd.DataFrame(np.random.default_rng(0).lognormal(0, 20, (50, 3))),
        pd.DataFrame({"time": [0.5], "remark": ["banana"], "count": [1]}),
        pd.DataFrame({"time": ODD}),
        pd.DataFrame(columns=["time", "x"], dtype=float),
    ],
    ids=["odd numbers", "any size", "texts", "one column", "no rows"],
)
def test_the_rows_are_the_bytes_that_pandas_writes(frame, monkeypatch):
    monkeypatch.setattr(rows, "_VALUES", 10)
    file = io.BytesIO()
    rows.write_csv(frame, file)
    assert file.getvalue() == frame.to_csv(index=False, lineterminator="\n").encode()


@pytest.mark.parametrize(
    ("size", "stop", "names"),
    [(-123456, 1e-3, ["W" * 28]), (1e9, 12345, []), (1e-3, 1, [f"bus{k}" for k in range(12)])],
)
def test_no_word_leaves_a_stack_of_panels(size, stop, names):
    def draw(top, bottom):
        for axes in (top, bottom):
            curves(axes, [0, stop], size * np.array([[1.0], [1.0001]]), "Reactive power (Mvar)")
        top.annotate("takeover", (0.5, 1), (0, 23), "axes fraction", "offset points")
        if names:
            name_curves(bottom, names)

    picture = imread(io.BytesIO(stacked_png(draw, 2)))
    assert picture.min() < 0.1
    assert all((edge == 1).all() for edge in (*picture[[0, -1]], picture[:, [0, -1]]))


def test_a_report_is_drawn_again_for_any_change_and_only_then(monkeypatch):
    result = cosim.run(cosim.load_case("three-inverter", {"simulation.stop": 0.01}))
    drawn = []

    def drawings(result):
        drawn.append(result)
        return {"voltages.png": b"\n" * len(drawn), "report.html": b"page"}

    monkeypatch.setattr(run, "drawings", drawings)
    monkeypatch.setattr(run_files, "_KEPT", 3)
    monkeypatch.setenv("COSIM_CACHE", "cache")
    assert (
        run_files.files(result)["voltages.png"] == run_files.files(result)["voltages.png"] == b"\n"
    )
    changes = [
        {"frame": result.frame.assign(**{"b1.v": 0.0})},
        {"summary": result.summary | {"warnings": ["new"]}},
        {"case": cosim.load_case(result.case, {"der1.label": "East"})},
        {"case": dataclasses.replace(result.case, name="other")},
    ]
    for count, change in enumerate(changes, 2):
        files = run_files.files(dataclasses.replace(result, **change))
        assert (len(files["voltages.png"]), files["report.html"]) == (count, b"page")
    assert len(list(Path("cache").glob("*.report"))) == 3
