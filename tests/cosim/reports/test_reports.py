import dataclasses
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import cosim
from cosim.reports.plots import _thinned

NAME = "<script>alert(1)</script> & co"


@pytest.fixture
def report():
    cosim.save(cosim.run(dataclasses.replace(cosim.load_case(), name=NAME)), "out")
    return Path("out/report.html").resolve()


def test_a_report_has_the_verdict_first_and_needs_no_other_file(report):
    page = report.read_text(encoding="utf-8")
    assert page.index("Restored") < page.index("<img") < page.index("<svg") < page.index("rumoca")
    assert {link[:10] for link in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data:image"}
    assert "<script" not in page


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_chromium_shows_the_name_as_text(report):
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync dump-dom user-data-dir=profile"
    flags += " no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = ["chromium", *(f"--{flag}" for flag in flags.split()), report.as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120).stdout
    assert "<h1>Run: &lt;script&gt;alert(1)&lt;/script&gt; &amp; co</h1>" in dom
    assert dom.count("<img") == 5
    assert "der3: 10 kVA" in dom


def test_a_long_run_keeps_its_peaks_in_a_plot():
    values = np.zeros((10**6, 1))
    values[123_457], values[765_431] = 5, -7
    time, kept = _thinned(np.arange(10**6), values)
    assert len(time) <= 4000
    assert (kept.max(), kept.min()) == (5, -7)
