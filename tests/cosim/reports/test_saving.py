import errno
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, summary_in, wait_for

import cosim
from cosim.support.storage import recover, write_files


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_a_saved_run_loads_back_and_its_case_runs_to_the_same_numbers(cli):
    settings = {"channel.noise": 1e-3, "channel.delay": 1.5e-3, "uncertainty.parameters": 0.1}
    result = cosim.run(cosim.load_case("three-inverter", settings))
    cosim.save(result, "first")
    assert set(contents("first")) == {
        "results.csv",
        "summary.json",
        "case.toml",
        "voltages.png",
        "report.html",
    }
    loaded = cosim.load_result("first")
    assert loaded.frame.equals(result.frame)
    assert (loaded.case, loaded.metrics) == (result.case, result.metrics)
    cli("run", "first/case.toml", "-o", "second")
    assert contents("second")["results.csv"] == contents("first")["results.csv"]


def test_a_run_saved_in_format_1_still_opens_and_runs_to_its_numbers():
    old = cosim.load_result(ROOT / "tests/support/format_1")
    assert old.summary["format_version"] == 1
    assert cosim.run(old.case).frame.iloc[:, : old.frame.shape[1]].to_numpy() == pytest.approx(
        old.frame.to_numpy(), 1e-5, 1e-5
    )


def test_the_case_that_was_read_is_never_overwritten(cli):
    Path("case.toml").write_text(text := cli("example", "three-inverter"))
    assert "would be overwritten" in cli("run", "case.toml", "-o", ".", status=2)
    assert Path("case.toml").read_text() == text


def test_a_saved_case_can_run_again_in_its_own_folder(cli):
    cli("run")
    cli("run", "results/case.toml")
    assert "overwritten" in cli("run", "results/case.toml", "--set", "load1.r=20", status=2)


def test_a_folder_that_cannot_be_made_is_refused_before_the_run(cli, monkeypatch):
    Path("taken").touch()
    monkeypatch.setattr(cosim, "run", lambda **_: pytest.fail("it ran"))
    assert "is a file" in cli("run", "-o", "taken/out", status=2)


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("results.csv", lambda text: text[: len(text) // 2], "cannot be loaded"),
        ("results.csv", lambda text: "\n".join(text.splitlines()[:-1]), "rows of the run"),
        ("summary.json", lambda text: text[:20], "cannot be loaded"),
        ("summary.json", lambda text: json.dumps({"format_version": 99}), "Upgrade"),
    ],
)
def test_a_damaged_result_is_refused(file, change, message):
    folder = Path(shutil.copytree(ROOT / "tests/support/format_1", "copy"))
    (folder / file).write_text(change((folder / file).read_text()))
    with pytest.raises(cosim.InputError, match=message):
        cosim.load_result(folder)


OLD = {"results.csv": b"old", "summary.json": b"old"}


def test_a_full_disk_leaves_the_earlier_result():
    def fill(file):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    write_files(Path("out"), OLD)
    with pytest.raises(cosim.InputError, match="No space left"):
        write_files(Path("out"), {"results.csv": b"new", "summary.json": fill})
    assert contents("out") == OLD


KILLED = """
import os, pathlib, sys
from cosim.support.storage import write_files
left = int(sys.argv[1])
def hook(event, arguments):
    global left
    if event in {"os.rename", "os.remove"} and (left := left - 1) < 0:
        os._exit(9)
sys.addaudithook(hook)
write_files(pathlib.Path("out"), {"results.csv": b"new", "summary.json": b"new"})
"""


@pytest.mark.parametrize("moves", range(4))
def test_a_kill_at_any_move_leaves_the_old_result_or_the_new(moves):
    write_files(Path("out"), OLD)
    assert subprocess.run([sys.executable, "-c", KILLED, str(moves)]).returncode == 9

    def visible():
        return {Path("out", name).read_bytes() for name in OLD if Path("out", name).exists()}

    assert len(visible()) == 1 or not Path("out/summary.json").exists()
    recover(Path("out"))
    assert Path("out/summary.json").exists()
    assert visible() == {b"new" if moves else b"old"}


@pytest.mark.skipif(os.name != "posix", reason="the test sends SIGINT")
def test_ctrl_c_keeps_the_rows_so_far_and_no_temporary_folder():
    Path("tmp").mkdir()
    Path("signal_me.py").write_text(
        "class C:\n"
        "    def __init__(self, case): pass\n"
        "    def step(self, time, x, reference):\n"
        "        open('running', 'w').close()\n"
        "        return reference\n"
    )
    command = [sys.executable, "-m", "cosim", "run", "--set", "simulation.stop=1000"]
    with subprocess.Popen(
        [*command, "--controller", "signal_me.py:C"],
        env=os.environ | {"TMPDIR": os.path.abspath("tmp")},
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        wait_for(Path("running").exists)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 130
    assert summary_in("results")["status"] == "interrupted"
    assert 1000 <= len(cosim.load_result("results").frame) < 10**5
    assert not contents("tmp")


def test_a_run_that_fails_at_its_first_step_is_saved_too(cli):
    Path("bad.py").write_text("class C:\n  def step(self, *a): raise ValueError('no')\nc = C()")
    cli("run", "--controller", "bad.py:c", "--set", "controller.start=0", status=1)
    assert cosim.load_result("results").frame.empty
