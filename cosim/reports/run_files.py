"""The files of a run. Drawing takes a third of a short run's time, so the drawings are cached."""

import functools
import json
from importlib import metadata
from pathlib import Path

import pycontrol
from cosim.casefile.document import CASE_FILE, profile_files, to_toml
from cosim.results.result import Result
from cosim.results.rows import ROWS_FILE, write_csv
from cosim.support.storage import Content
from fmu_build.cache import cached, source_digest

_KEPT = 20  # reports in the cache


def files(result: Result) -> dict[str, Content]:
    """Return the rows, the resolved case, the plot and the report."""
    text = to_toml(result.case)
    return {
        ROWS_FILE: functools.partial(write_csv, result.frame),
        CASE_FILE: text.encode(),
        **profile_files(result.case),
        **_drawings(result, text),
    }


def _drawings(result: Result, case_text: str) -> dict[str, bytes]:
    def draw() -> dict[str, bytes]:
        from cosim.reports.run import drawings  # imports Matplotlib

        return drawings(result)

    def packed() -> bytes:
        found = draw()
        sizes = json.dumps({name: len(content) for name, content in found.items()})
        return b"".join([sizes.encode(), b"\n", *found.values()])

    # The cache key does not cover the code of a user's own kind of component, so do not cache then.
    modules = {type(part).__module__ for part in result.case.microgrid.components}
    rows = result.frame.to_numpy()
    if rows.dtype != float or not all(name.startswith("pycontrol.") for name in modules):
        return draw()
    here = Path(__file__).parent
    summary = {key: value for key, value in result.summary.items() if key != "loop_seconds"}
    key: list[str | bytes] = [
        *(source_digest(folder) for folder in (here.parent, Path(pycontrol.__file__).parent)),
        (here / "page.html").read_bytes(),
        metadata.version("matplotlib"),
        json.dumps(
            [result.case.name, case_text, list(result.frame.columns), summary], default=repr
        ),
        rows.tobytes(),
    ]
    header, _, contents = cached("report", key, packed, keep=_KEPT).partition(b"\n")
    found = {}
    for name, size in json.loads(header).items():
        found[name], contents = contents[:size], contents[size:]
    return found
