"""Finding Modelica libraries in the folders that the user names."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from fmu_build.errors import BuildError
from fmu_build.sources import code_of, modelica_files

_FIRST_PART_OF_NAME = re.compile(r"(?<![\w.])\.?([A-Za-z_]\w*)")
_NEEDS_OPENMODELICA = "Modelica"  # the Standard Library; the embedded compiler refuses it by name


def search_folders(
    given: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
) -> list[Path]:
    """Check that each folder holds a library. A library itself stands for the folder around it."""
    folders = []
    for name in [given] if isinstance(given, str | os.PathLike) else given:
        path = Path(name).resolve()
        if not path.exists():
            raise BuildError(f"{name}: there is no such folder of libraries.")
        if path.name == "package.mo":
            path = path.parent
        if path.suffix == ".mo" or (path / "package.mo").is_file():
            path = path.parent
        if not _libraries_in(path):
            raise BuildError(
                f"{name} holds no Modelica library. A library is a folder with a package.mo, "
                "or a .mo file."
            )
        folders.append(path)
    return list(dict.fromkeys(folders))


def used_libraries(files: Sequence[Path], folders: Sequence[Path]) -> list[Path]:
    """List the libraries in `folders` that `files` name, directly or through one another.

    Each is given by its top file. Of two libraries with one name, the first folder's is taken.
    """
    available: dict[str, Path] = {}
    for folder in reversed(folders):
        available |= _libraries_in(folder)
    for name in [_NEEDS_OPENMODELICA, *map(_library_name, files)]:
        available.pop(name, None)
    used: list[Path] = []
    unread = list(files)
    while unread and available:
        code = " ".join(map(code_of, modelica_files(unread.pop())))
        for name in sorted(available.keys() & _FIRST_PART_OF_NAME.findall(code)):
            used.insert(0, available.pop(name))
            unread.append(used[0])
    return used


def _libraries_in(folder: Path) -> dict[str, Path]:
    files = sorted([*folder.glob("*.mo"), *folder.glob("*/package.mo")])
    return {_library_name(file): file for file in files}


def _library_name(file: Path) -> str:
    """Return a library's name without the version that may follow it, as in "OpenIPSL 3.1.0"."""
    stem = file.parent.name if file.name == "package.mo" else file.stem
    return stem.partition(" ")[0]
