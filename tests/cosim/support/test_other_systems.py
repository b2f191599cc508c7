"""Conditions of Windows and macOS, imitated here. That shows our answer to them, and no more."""

import errno
import io
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import fmpy
import pytest
from helpers import ROOT, build_text

from cosim import InputError
from cosim.cli.console import say
from cosim.support.isolation import describe_exit
from cosim.support.storage import recover, require_folder, write_files
from fmu_build import BuildError, library
from fmu_build.packaging.package import Source, compile_sources

OLD = {"results.csv": b"old", "summary.json": b"old"}
NEW = dict.fromkeys(OLD, b"new")


def hold_open(monkeypatch, name, tries):
    """Let a file refuse to be replaced, as on Windows while a program has it open."""
    replace, left = Path.replace, [tries]

    def guarded(source, target):
        if Path(target).name == name and left[0] > 0:
            left[0] -= 1
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", guarded)


def test_a_file_that_a_virus_scanner_holds_for_a_moment_is_replaced(monkeypatch):
    write_files(Path("out"), OLD)
    hold_open(monkeypatch, "results.csv", 2)
    write_files(Path("out"), NEW)
    assert {path.name: path.read_bytes() for path in Path("out").iterdir()} == NEW


def test_a_file_that_is_open_in_a_spreadsheet_is_named_and_the_new_result_is_kept(monkeypatch):
    write_files(Path("out"), OLD)
    with monkeypatch.context() as patch:
        hold_open(patch, "results.csv", 10**6)
        with pytest.raises(InputError, match=r"results\.csv: cannot be replaced.* close it"):
            write_files(Path("out"), NEW)
    assert not Path("out/summary.json").exists()
    recover(Path("out"))
    assert {path.name: path.read_bytes() for path in Path("out").iterdir()} == NEW


def test_a_drive_that_is_not_there_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Path, "exists", lambda path: False)
        with pytest.raises(InputError, match="there is no drive"):
            require_folder(Path("out").absolute())


def test_a_closed_pipe_that_gives_windowss_error_does_not_stop_the_command(monkeypatch):
    class Closed(io.TextIOWrapper):
        code = errno.EINVAL

        def write(self, text):
            raise OSError(self.code, os.strerror(self.code))

    with Closed(open("pipe", "wb")) as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stream)
        say("unheard")
        stream.code = errno.ENOSPC
        with pytest.raises(OSError, match="No space"):
            say("lost")


def test_a_case_that_is_printed_to_a_file_is_utf_8_under_any_code_page():
    command = [sys.executable, "-m", "cosim", "example", "cigre-mv"]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    expected = (ROOT / "cosim/cases/cigre-mv.toml").read_text(encoding="utf-8")
    assert not expected.isascii()
    assert printed.decode().splitlines() == expected.splitlines()


def test_no_text_file_is_opened_in_the_systems_code_page():
    """Python reports each place that leaves the encoding to the system."""
    script = (
        "import sys; from cosim.cli import main; short = ['--set', 'simulation.stop=0.01']\n"
        "main(['run', *short]); main(['modelica']); main(['example'])\n"
        "import cosim; cosim.load_result('results')"
    )
    command = [sys.executable, "-X", "warn_default_encoding", "-c", script]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    places = [line for line in printed.splitlines() if "EncodingWarning" in line]
    assert [line for line in places if "site-packages" not in line] == []


@pytest.mark.skipif(os.name != "posix", reason="it makes a link")
def test_an_error_has_its_line_where_the_temporary_folder_is_behind_a_link(monkeypatch):
    Path("private ü").mkdir()
    Path("var").symlink_to("private ü")
    monkeypatch.setattr(tempfile, "tempdir", os.path.abspath("var"))
    with pytest.raises(BuildError, match=r"^M\.mo: line 3"):
        build_text("model M Real x;\nequation\n der(x) = delay(x, 1);\nend M;")
    assert not list(Path("var").iterdir())


@pytest.mark.skipif(os.name != "posix", reason="it writes over a loaded library's name")
def test_on_windows_a_library_is_loaded_from_one_file_in_the_cache(monkeypatch):
    text = '__attribute__((visibility("default"))) int answer(void) { return 42; }'
    content = compile_sources({"answer.c": Source(text)})
    monkeypatch.setattr(fmpy, "system", "windows")
    monkeypatch.setenv("COSIM_CACHE", "cache")
    load = library._load.__wrapped__
    file = Path(load(content)._name)
    assert file.parent == Path("cache").absolute()
    file.unlink()
    file.write_bytes(b"damaged")
    assert (load(content)._name, file.read_bytes()) == (str(file), content)
    monkeypatch.setenv("COSIM_CACHE", str(file / "no folder"))
    assert load(content).answer() == 42


def test_a_crash_on_windows_is_named_by_its_code():
    assert describe_exit(3221225477) == "on the exception 0xC0000005"
    assert describe_exit(3) == "with status 3"
