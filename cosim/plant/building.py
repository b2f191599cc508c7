"""Getting a plant FMU: from a case, from the user's Modelica, or from a file."""

import dataclasses
import logging
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from cosim.casefile.bundled import DEFAULT_CASE
from cosim.casefile.case import Case
from cosim.casefile.reader import CaseLike, load_case
from cosim.casefile.requirements import require_network
from cosim.plant.plant_model import MODEL_NAME, plant_model, state_nominals
from fmu_build import Fmu, build_fmu
from fmu_build.build import PathLike, chosen_omc
from fmu_build.process import scratch_folder
from pycontrol import InputError, Microgrid

FmuLike = Fmu | str | os.PathLike[str]

_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class PlantSource:
    """An FMU, and how to run it.

    `imposed` names the case's parameters that must be set in the FMU. None means all of them,
    as for an FMU that was built here for a topology. A user's FMU keeps its own.
    """

    fmu: Fmu
    imposed: frozenset[str] | None
    importer: str = "fmpy"
    interface: str | None = None

    @property
    def is_users(self) -> bool:
        """Whether the user gave the FMU, in place of one that is built here."""
        return self.imposed is not None


def library_path() -> Path:
    """Return the folder of the Microgrid library: inside the package, or in a checkout."""
    here = Path(__file__).parents[1]
    return (here if (here / "modelica").is_dir() else here.parent) / "modelica" / "Microgrid"


def build_plant(
    case: CaseLike = DEFAULT_CASE,
    *,
    compiler: str = "auto",
    fmi: int = 2,
    platforms: str | Iterable[str] = (),
) -> Fmu:
    """Build a case's plant as an FMU, with the case's parameters and initial state.

    Parameters
    ----------
    case
        A `Case`, the path of a case file, or the name of a bundled case.
    compiler
        "openmodelica", "embedded", or "auto" for OpenModelica where it is installed.
    fmi
        The version of FMI: 2 or 3.
    platforms
        The binaries to build, such as "win64" or "all". By default there is one, for this machine.

    Returns
    -------
    fmu_build.Fmu
        The archive in memory. Its `content` is the bytes of the `.fmu` file.

    Raises
    ------
    InputError
        If the case is invalid, has no network, or starts at an operating point that does not exist.
    fmu_build.BuildError
        If the compiler is missing or fails, or cannot build for `fmi` and `platforms`.
    """
    case = load_case(case)
    files = _own_files(case.microgrid)
    return _build_text(_model_of(case), compiler, files, fmi=fmi, platforms=platforms)


def build_model(
    source: str | os.PathLike[str],
    model: str,
    *,
    compiler: str = "auto",
    fmi: int = 2,
    platforms: str | Iterable[str] = (),
    libraries: PathLike | Iterable[PathLike] = (),
) -> Fmu:
    """Build an FMU from your own Modelica model, with the Microgrid library loaded.

    Parameters
    ----------
    source
        A `.mo` file or a package folder. A `Microgrid` folder beside it replaces the installed
        library.
    model
        The full name of the class, such as "MyPackage.MyModel".
    compiler
        "openmodelica", "embedded", or "auto" for OpenModelica where it is installed.
    fmi
        The version of FMI: 2 or 3.
    platforms
        The binaries to build, such as "win64" or "all". By default there is one, for this machine.
    libraries
        Folders in which to look for other libraries that the model uses.

    Returns
    -------
    fmu_build.Fmu
        The archive in memory. Its `content` is the bytes of the `.fmu` file.

    Raises
    ------
    fmu_build.BuildError
        If a source or the compiler is missing, or the compiler rejects the model.
    """
    path = Path(source).resolve()
    path = path.parent if path.name == "package.mo" else path
    library = path.parent / "Microgrid"
    if (library / "package.mo").is_file():
        _log.info("Using the library in %s", library)
    else:
        library = library_path()
    sources = list(dict.fromkeys([library, path]))
    return build_fmu(
        model, sources, compiler=compiler, fmi=fmi, platforms=platforms, libraries=libraries
    )


def modelica_sources(case: CaseLike = DEFAULT_CASE) -> dict[str, bytes]:
    """Return the files of the library and of the case's model, by their relative paths."""
    library = library_path()
    files = sorted(p for p in library.rglob("*") if p.suffix in {".mo", ".order"})
    sources = {p.relative_to(library.parent).as_posix(): p.read_bytes() for p in files}
    case = load_case(case)
    sources |= {path.name: path.read_bytes() for path in _own_files(case.microgrid)}
    return sources | {f"{MODEL_NAME}.mo": _model_of(case).encode()}


def plant_source(
    case: Case,
    fmu: FmuLike | None = None,
    compiler: str = "auto",
    importer: str = "fmpy",
    interface: str | None = None,
) -> PlantSource:
    """Take the user's FMU, or build the one that serves every case of this topology."""
    if fmu is None:
        require_network(case, "building the plant", "Give its FMU, with --fmu FILE.")
        if case.simulation.start == "fmu":
            raise InputError(f'{case.name}: simulation.start = "fmu" needs your own FMU (--fmu).')
        # Only OpenModelica's FMUs need a build for each tolerance.
        fixed = {"tolerance": case.simulation.tolerance} if chosen_omc(compiler) else {}
        grid = case.microgrid
        text = plant_model(grid.topology, {}, nominals=state_nominals(grid), **fixed)
        built = _build_text(text, compiler, _own_files(grid))
        return PlantSource(built, None, importer, interface)
    return PlantSource(read_fmu(fmu), frozenset(), importer, interface)


def read_fmu(fmu: FmuLike) -> Fmu:
    """Read an FMU from a file. Its `compiler` field then holds the file's name, for messages."""
    try:
        return fmu if isinstance(fmu, Fmu) else Fmu(Path(fmu).read_bytes(), Path(fmu).name)
    except OSError as error:
        raise InputError(f"{fmu}: cannot be read: {error.strerror}.") from None


def _model_of(case: Case) -> str:
    require_network(case, "writing the plant's model", "Build your own with --model NAME.")
    timing = case.simulation
    return plant_model(
        case.plant_microgrid(),
        case.start_values(),
        stop=timing.stop,
        step=timing.row_interval,
        tolerance=timing.tolerance,
    )


def _own_files(grid: Microgrid) -> list[Path]:
    """List the Modelica files of the kinds of component that are not in the library."""
    return list(dict.fromkeys(p.modelica_file for p in grid.components if p.modelica_file))


def _build_text(text: str, compiler: str, others: list[Path], **target: Any) -> Fmu:
    with scratch_folder("cosim-model-") as scratch:
        file = Path(scratch, f"{MODEL_NAME}.mo")
        file.write_text(text, encoding="utf-8")
        return build_fmu(MODEL_NAME, [library_path(), *others, file], compiler=compiler, **target)
