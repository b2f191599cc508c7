"""Exporting an FMU with OpenModelica."""

import logging
import os
import re
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fmu_build.cache import Unkept
from fmu_build.errors import BuildError
from fmu_build.process import run_tool, scratch_folder
from fmu_build.sources import code_of, modelica_files

LATE_EVENTS = (
    "the FMU has events, and in co-simulation OpenModelica's FMUs look for them only at the end "
    "of a step: an event acts late, and a pulse within a step is lost. Model exchange "
    "(--interface me, our default for them) is exact."
)

# It corrects the FMU's co-simulation solver. `has_corrected_solver` tells whether that worked.
SOLVER_CORRECTION = Path(__file__).with_name("fresh_jacobian.cmake")

_log = logging.getLogger(__name__)
_VALUE = re.compile(r'true|false|""|".*\.fmu"')
# A message starts with its level, after a place that may stand on a line of its own.
_MESSAGE = re.compile(r"^(?:\[.*\]\s*)?(Notification|Warning|Error):", re.MULTILINE)
_LOADED = re.compile(r"Automatically loaded package (\w+)")
_NO_STANDARD_LIBRARY = re.compile(r" Modelica(\.\S+)? not found|load(ing)? package Modelica\b")
_INSTALL = (
    "OpenModelica does not find the Modelica Standard Library. To install it, put the line "
    "`installPackage(Modelica); getErrorString();` into install.mos, and run `omc install.mos`. "
    "If you have a copy, name its folder with --library."
)
_OUTSIDE = re.compile(r"\b(external|loadResource|uriToFilename)\b")


def find_omc() -> str | None:
    """Return the path of `omc`, from PATH or else from `$OPENMODELICAHOME`."""
    found = shutil.which("omc")
    if not found and (home := os.environ.get("OPENMODELICAHOME")):
        found = shutil.which("omc", path=Path(home, "bin"))
    return os.path.realpath(found) if found else None


def omc_version(omc: str) -> str:
    """Return the name and version of the compiler, such as "OpenModelica v1.25.7"."""
    status, output = run_tool([omc, "--version"])
    if status or not output:
        raise BuildError(f"{omc} --version failed: {output}\nThe embedded compiler needs no omc.")
    return "OpenModelica " + output.splitlines()[-1].removeprefix("OpenModelica").strip()


def export(
    omc: str, model: str, files: Sequence[Path], libraries: Sequence[Path] = ()
) -> bytes | Unkept:
    """Build `model` from `files` into an FMU that has CVODE inside.

    omc looks for other libraries in the folders `libraries`, and then in its own.

    It is `Unkept` if it may hold more than `files`: a library that omc found by itself, external
    code, or a resource.
    """
    prefix = model.rpartition(".")[2]
    search_path = "".join(f"{folder.as_posix()}{os.pathsep}" for folder in libraries)
    script = [
        f"setModelicaPath({_quoted(search_path)} + getModelicaPath());",
        *(f"loadFile({_quoted(file.as_posix())}); getErrorString();" for file in files),
        # Without this flag the FMU takes one Euler step per call, whatever the stiffness.
        'setCommandLineOptions("--fmiFlags=s:cvode");',
        f'buildModelFMU({model}, version="2.0", fmuType="me_cs", fileNamePrefix="{prefix}", '
        'platforms={"static"}); getErrorString();',
    ]
    with scratch_folder("fmu-omc-") as folder:
        (folder / "build.mos").write_text("\n".join(script) + "\n", encoding="utf-8")
        status, output = run_tool([omc, "build.mos"], folder, _environment(omc))
        lines = [line.rstrip() for line in output.splitlines()]
        messages = "\n".join(
            filter(None, (line.strip('"') for line in lines if not _VALUE.fullmatch(line)))
        )
        fmu = folder / f"{prefix}.fmu"
        loaded = _LOADED.findall(messages)
        # omc exits with 0 on failure too: only its printed values and the file tell.
        if status or "false" in lines or not fmu.is_file():
            reason = messages or f"it printed no message and exited with status {status}."
            if _NO_STANDARD_LIBRARY.search(messages) and "Modelica" not in loaded:
                reason += f"\n{_INSTALL}"
            raise BuildError(f"OpenModelica could not build {model}:\n{reason}")
        content = fmu.read_bytes()
    _log_messages(messages)
    return Unkept(content) if loaded or any(map(_has_outside_dependencies, files)) else content


def _environment(omc: str) -> dict[str, str]:
    """Return the environment of a build. omc's folder may hold the C compiler that it needs."""
    environment = dict(os.environ)
    if users_file := environment.get("CMAKE_TOOLCHAIN_FILE"):
        environment["COSIM_USERS_TOOLCHAIN_FILE"] = users_file
    environment["CMAKE_TOOLCHAIN_FILE"] = SOLVER_CORRECTION.as_posix()
    environment["PATH"] = os.pathsep.join([os.path.dirname(omc), *os.get_exec_path()])
    return environment


def has_corrected_solver(folder: Path) -> bool:
    """Tell whether the FMU that is unpacked in `folder` was built with `SOLVER_CORRECTION`."""
    source = folder / "sources/simulation/solver/cvode_solver.c"
    return source.is_file() and b"CVodeSetJacEvalFrequency" in source.read_bytes()


def has_only_euler(folder: Path) -> bool:
    """Tell whether the FMU that is unpacked in `folder` was built without CVODE."""
    return not any(b"cvode" in file.read_bytes() for file in folder.glob("resources/*_flags.json"))


def has_events(description: Any) -> bool:
    """Tell from FMPy's model description whether an FMU has events.

    A `when` on sample() has no event indicator, and shows only as a discrete Real variable.
    """
    return bool(description.numberOfEventIndicators) or any(
        (variable.type, variable.variability) == ("Real", "discrete")
        for variable in description.modelVariables
        if variable.causality != "input"
    )


def _log_messages(messages: str) -> None:
    """Log warnings and errors as a warning. Notifications are for debugging."""
    starts = [(0, "Warning"), *((m.start(), m[1]) for m in _MESSAGE.finditer(messages))]
    ends = [start for start, _ in starts[1:]] + [len(messages)]
    texts: dict[int, str] = {logging.DEBUG: "", logging.WARNING: ""}
    for (start, kind), end in zip(starts, ends, strict=True):
        texts[logging.DEBUG if kind == "Notification" else logging.WARNING] += messages[start:end]
    for level, text in texts.items():
        if text:
            _log.log(level, "OpenModelica says:\n%s", text.strip())


def _has_outside_dependencies(file: Path) -> bool:
    code = {path: code_of(path) for path in modelica_files(file)}
    is_part = re.match(r"\s*within\s+\w", code[file])  # of a package that omc may go and find
    return bool(is_part) or any(map(_OUTSIDE.search, code.values()))


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
