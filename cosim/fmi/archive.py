"""Unpacking an FMU safely, and making sure that it has a binary for this platform."""

import io
import re
import shutil
import tempfile
import xml.etree.ElementTree as ET
import zipfile
import zlib
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

import fmpy

from cosim.fmi.scalars import split_into_scalars
from fmu_build import BuildError, Fmu
from fmu_build.cache import cached
from fmu_build.packaging.platforms import platform_tuple
from fmu_build.packaging.toolchain import link_library
from pycontrol import InputError
from pycontrol.rules import show

MAX_UNPACKED = 4 * 2**30
INTERFACES = {"cs": "co-simulation", "me": "model exchange"}


class Archive:
    """An FMU in a temporary folder, which `close` removes.

    `description` is FMPy's, with its variables split into scalars; `elements` maps those back.
    """

    def __init__(self, fmu: Fmu, interface: str | None = None, *, to_run: bool = True) -> None:
        self.label = fmu.compiler
        self._scratch = tempfile.TemporaryDirectory(prefix="cosim-fmu-", ignore_cleanup_errors=True)
        self.folder = Path(self._scratch.name)
        try:
            self._unpack(fmu.content)
            self.description = self._describe()
            self.elements = split_into_scalars(self.description)
            self.is_fmi3: bool = self.description.fmiVersion.startswith("3.")
            self.interface, self.capabilities = self._choose(interface)
            if to_run:
                self._provide_binary(fmu.content)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._scratch.cleanup()

    @property
    def can_vary_step(self) -> bool:
        return self.interface == "me" or self.capabilities.canHandleVariableCommunicationStepSize

    @property
    def internal_step(self) -> float | None:
        """The step in seconds by which a co-simulation FMU advances, if it declares a fixed one."""
        declared = getattr(self.capabilities, "fixedInternalStepSize", None)
        return float(declared or 0) or None

    @property
    def is_openmodelicas(self) -> bool:
        return "OpenModelica" in (self.description.generationTool or "")

    def _refuse(self, reason: str) -> InputError:
        return InputError(f"{self.label}: {reason}")

    def _unpack(self, content: bytes) -> None:
        if not content.startswith(b"PK"):
            raise self._refuse("this is not an FMU: an FMU is a zip archive.")
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                members = archive.infolist()
                if escaping := [m.filename for m in members if _leaves_folder(m.filename)]:
                    raise self._refuse(f"the path {show(escaping[0])} leaves the archive's folder.")
                if sum(member.file_size for member in members) > MAX_UNPACKED:
                    raise self._refuse(f"it unpacks to more than {MAX_UNPACKED // 2**30} GiB.")
                for member in members:
                    member.filename = member.filename.replace("\\", "/")
                    archive.extract(member, self.folder)
        except InputError:
            raise
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
            raise self._refuse(f"the zip archive is truncated or damaged ({error}).") from None

    def _describe(self) -> Any:
        if not (self.folder / "modelDescription.xml").is_file():
            raise self._refuse("this is not an FMU: the archive has no modelDescription.xml.")
        try:
            description = fmpy.read_model_description(self.folder, validate=False)
        except Exception as error:  # FMPy raises plain Exception, and whatever its parser meets
            raise self._refuse(f"its modelDescription.xml cannot be read: {error}") from None
        if not description.fmiVersion.startswith(("2.", "3.")):
            raise self._refuse(f"it follows FMI {description.fmiVersion}. Export FMI 2.0 or 3.0.")
        # FMI 3.0 puts this flag in the plural, where FMPy does not look.
        if description.fmiVersion.startswith("3.") and description.modelExchange:
            flags = ET.parse(self.folder / "modelDescription.xml").findall("ModelExchange")[0]
            is_offered = flags.get("providesDirectionalDerivatives") in {"true", "1"}
            description.modelExchange.providesDirectionalDerivative = is_offered
        return description

    def _choose(self, wanted: str | None) -> tuple[str, Any]:
        offered = {"cs": self.description.coSimulation, "me": self.description.modelExchange}
        if self.is_openmodelicas:  # its own solver is the less exact, and finds events late
            offered = dict(reversed(offered.items()))
        if wanted not in {None, *INTERFACES}:
            raise InputError(f"unknown interface {show(wanted)}. Choose cs or me.")
        for name, capabilities in offered.items():
            if capabilities is not None and wanted in {None, name}:
                if not re.fullmatch(r"\w[\w.]*", capabilities.modelIdentifier or "", re.ASCII):
                    raise self._refuse("its modelIdentifier is not a valid name.")
                return name, capabilities
        others = [f"{INTERFACES[k]} (--interface {k})" for k, v in offered.items() if v is not None]
        missing = INTERFACES[wanted] if wanted else "an interface that can be run"
        raise self._refuse(f"it does not offer {missing}. It offers {', '.join(others) or 'none'}.")

    def _provide_binary(self, content: bytes) -> None:
        platform = fmpy.platform_tuple if self.is_fmi3 else fmpy.platform
        name = self.capabilities.modelIdentifier + fmpy.sharedLibraryExtension
        binary = self.folder / "binaries" / platform / name
        # FMPy looks for FMI 2.0's binary for ARM in the folder that the standard gives to x86.
        by_tuple = self.folder / "binaries" / fmpy.platform_tuple
        if platform != fmpy.platform_tuple and (by_tuple / name).is_file():
            shutil.copytree(by_tuple, binary.parent, dirs_exist_ok=True)
        if binary.is_file() and not _is_for_another_processor(binary):
            return
        sources = self._sources()
        if not sources:
            found = sorted({path.parent.name for path in self.folder.glob("binaries/*/*")})
            wanted = fmpy.platform_tuple if fmpy.architecture == "aarch64" else platform
            raise self._refuse(
                f"it has no binary for {wanted} and lists no C sources. It has binaries for: "
                f"{', '.join(found) or 'no platform'}. Export it again on this platform, or with "
                "its sources."
            )
        key = [content, name, fmpy.platform_tuple, repr(sources)]
        library = cached("binary", key, lambda: link_library(self.folder / "sources", sources))
        binary.parent.mkdir(parents=True, exist_ok=True)
        binary.write_bytes(library)

    def _sources(self) -> dict[str, list[str]]:
        """Return each listed C file with its flags."""
        # Sources prefix their functions for static linking, unless they are told not to.
        common = ["-O2", "-DDISABLE_PREFIX", "-DFMI2_OVERRIDE_FUNCTION_PREFIX"]
        common += ["-DFMI3_OVERRIDE_FUNCTION_PREFIX", "-DNO_FUNCTION_PREFIX"]
        configurations = self.description.buildConfigurations
        ours = [c for c in configurations if c.modelIdentifier == self.capabilities.modelIdentifier]
        sources: dict[str, list[str]] = {}
        for group in (ours or configurations)[0].sourceFileSets if configurations else []:
            if any(map(_leaves_folder, [*group.sourceFiles, *group.includeDirectories])):
                raise self._refuse("it lists sources that leave the archive's folder.")
            flags = [f"-I./{folder}" for folder in group.includeDirectories]
            flags += [
                f"-D{d.name}={d.value}" if d.value else f"-D{d.name}"
                for d in group.preprocessorDefinitions
            ]
            sources |= dict.fromkeys(group.sourceFiles, common + flags)
        return sources if (self.folder / "sources").is_dir() else {}


def _is_for_another_processor(binary: Path) -> bool:
    with binary.open("rb") as file:
        header = file.read(4096)
    try:
        return bool(platform_tuple(header) != fmpy.platform_tuple)
    except BuildError:  # it is for several, or the loader will say what is wrong with it
        return False


def _leaves_folder(name: str) -> bool:
    path = PurePosixPath(name.replace("\\", "/"))
    return path.is_absolute() or ".." in path.parts or bool(PureWindowsPath(name).drive)
