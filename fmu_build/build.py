"""Compiling Modelica to an FMU: the choice of compiler, and the caching of the result."""

import dataclasses
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from importlib.metadata import version
from pathlib import Path

import fmpy

from fmu_build import openmodelica
from fmu_build.cache import Unkept, cached, source_digest
from fmu_build.errors import BuildError
from fmu_build.modelica_path import search_folders, used_libraries
from fmu_build.packaging.package import compiler_key, log_warnings
from fmu_build.packaging.target import Target, choose_target
from fmu_build.sources import modelica_files

PathLike = str | os.PathLike[str]

COMPILERS = ("auto", "openmodelica", "embedded")


@dataclasses.dataclass(frozen=True)
class Fmu:
    """An FMU archive in memory.

    Attributes
    ----------
    content
        The bytes of the `.fmu` file.
    compiler
        The name and version of the compiler that built it, or the file's name if it was read
        from a file.
    """

    content: bytes = dataclasses.field(repr=False)
    compiler: str


def build_fmu(
    model: str,
    sources: Sequence[PathLike],
    *,
    compiler: str = "auto",
    fmi: int = 2,
    platforms: str | Iterable[str] = (),
    libraries: PathLike | Iterable[PathLike] = (),
) -> Fmu:
    """Compile a Modelica model to an FMU for co-simulation and model exchange.

    Parameters
    ----------
    model
        The full name of the class, such as "MyPackage.MyModel".
    sources
        `.mo` files and package folders, libraries first.
    compiler
        "openmodelica", "embedded", or "auto" for OpenModelica where `omc` is found.
        `$COSIM_COMPILER`, if set, takes the place of "auto".
    fmi
        The version of FMI: 2 or 3.
    platforms
        The binaries to build, such as "win64" or "all". By default there is one, for this machine.
    libraries
        Folders in which to look for the libraries that the sources use. A library's own folder
        will do too.

    Returns
    -------
    Fmu
        The archive, from the cache if the same sources have been built before.

    Raises
    ------
    BuildError
        If a source is missing, or the compiler refuses the model.
    """
    target = choose_target(fmi, platforms)
    if omc := chosen_omc(compiler):
        _check_for_openmodelica(target)
    if not re.fullmatch(r"[A-Za-z_]\w*(\.[A-Za-z_]\w*)*", model, re.ASCII):
        raise BuildError(f'"{model}" is not a Modelica class name, such as MyPackage.MyModel.')
    files = [_entry_file(Path(source)) for source in sources]
    folders = search_folders(libraries)
    if not omc:
        files = [*used_libraries(files, folders), *files]
    key: list[str | bytes] = [model, fmpy.platform_tuple, source_digest(Path(__file__).parent)]
    for file in files:
        key.extend(_contents(file))

    if omc:
        name = openmodelica.omc_version(omc)
        key += [name, openmodelica.SOLVER_CORRECTION.read_bytes()]
        content = cached("fmu", key, lambda: openmodelica.export(omc, model, files, folders))
        return Fmu(content, name)
    name = f"embedded (rumoca {version('rumoca')}, CasADi {version('casadi')})"
    key += [name, compiler_key(target)]
    content = cached("fmu", key, lambda: _export(model, files, target))
    log_warnings(content)
    return Fmu(content, name)


def _export(model: str, files: list[Path], target: Target) -> bytes | Unkept:
    from fmu_build.embedded import compiler  # slow to import, and a cached FMU does not need it

    return compiler.export(model, files, target)


def chosen_omc(compiler: str) -> str | None:
    """Return the `omc` that this choice of compiler stands for, or None for the embedded one."""
    if compiler == "auto":
        compiler = os.environ.get("COSIM_COMPILER", "").strip().lower() or compiler
    if compiler not in COMPILERS:
        raise BuildError(f'unknown compiler "{compiler}". Choose from {", ".join(COMPILERS)}.')
    omc = None if compiler == "embedded" else openmodelica.find_omc()
    if compiler == "openmodelica" and not omc:
        raise BuildError(
            "OpenModelica was not found. Put omc on PATH, set OPENMODELICAHOME, "
            "or choose the embedded compiler."
        )
    return omc


def _check_for_openmodelica(target: Target) -> None:
    wanted = [name for name in target.platforms if name != fmpy.platform_tuple]
    if target.fmi == 3:
        wanted.insert(0, "FMI 3.0")
    if wanted:
        raise BuildError(
            f"through OpenModelica, an FMU follows FMI 2.0 and has one binary, for this machine "
            f"({fmpy.platform_tuple}). For {', '.join(wanted)}, use --compiler embedded."
        )


def _entry_file(source: Path) -> Path:
    file = source / "package.mo" if source.is_dir() else source
    if not file.is_file():
        raise BuildError(f"{file}: no such Modelica file.")
    if file.suffix.lower() != ".mo":
        raise BuildError(f"{file}: the name of a Modelica file ends in .mo.")
    return file.resolve()


def _contents(file: Path) -> Iterator[str | bytes]:
    """Yield the name and the text of every file that loading `file` reads."""
    for member in modelica_files(file):
        yield member.relative_to(file.parent).as_posix()
        yield member.read_bytes()
