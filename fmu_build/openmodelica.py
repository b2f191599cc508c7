"""Exporting an FMU with OpenModelica."""

import logging
import os
import re
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

from fmu_build.errors import BuildError
from fmu_build.process import run_tool

_log = logging.getLogger(__name__)
_VALUE = re.compile(r'true|false|""|".*\.fmu"')


def find_omc() -> str | None:
    """Return the path of `omc`, from PATH or else from `$OPENMODELICAHOME`."""
    found = shutil.which("omc")
    if not found and (home := os.environ.get("OPENMODELICAHOME")):
        found = shutil.which("omc", path=Path(home, "bin"))
    return found and os.path.abspath(found)


def omc_version(omc: str) -> str:
    """Return the name and version of the compiler, such as "OpenModelica v1.25.7"."""
    status, output = run_tool([omc, "--version"])
    if status or not output:
        raise BuildError(f"{omc} --version failed: {output}\nThe embedded compiler needs no omc.")
    return "OpenModelica " + output.splitlines()[-1].removeprefix("OpenModelica").strip()


def export(omc: str, model: str, files: Sequence[Path]) -> bytes:
    """Build `model` from `files` into an FMU that has CVODE inside."""
    prefix = model.rpartition(".")[2]
    script = [
        *(f"loadFile({_quoted(file)}); getErrorString();" for file in files),
        # Without this flag the FMU takes one Euler step per call, whatever the stiffness.
        'setCommandLineOptions("--fmiFlags=s:cvode");',
        f'buildModelFMU({model}, version="2.0", fmuType="me_cs", fileNamePrefix="{prefix}", '
        'platforms={"static"}); getErrorString();',
    ]
    with tempfile.TemporaryDirectory(prefix="fmu-omc-") as scratch:
        folder = Path(scratch)
        (folder / "build.mos").write_text("\n".join(script) + "\n", encoding="utf-8")
        status, output = run_tool([omc, "build.mos"], folder)
        lines = [line.rstrip() for line in output.splitlines()]
        messages = "\n".join(
            filter(None, (line.strip('"') for line in lines if not _VALUE.fullmatch(line)))
        )
        fmu = folder / f"{prefix}.fmu"
        # omc exits with 0 on failure too: only its printed values and the file tell.
        if status or "false" in lines or not fmu.is_file():
            reason = messages or f"it printed no message and exited with status {status}."
            raise BuildError(f"OpenModelica could not build {model}:\n{reason}")
        if messages:
            _log.warning("OpenModelica says:\n%s", messages)
        return fmu.read_bytes()


def _quoted(file: Path) -> str:
    return '"' + file.as_posix().replace("\\", "\\\\").replace('"', '\\"') + '"'
