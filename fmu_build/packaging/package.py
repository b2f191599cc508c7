"""Joining generated C with the runtime, compiling it, and packing the FMU."""

import dataclasses
import functools
import io
import logging
import re
import uuid
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path

from fmu_build.cache import cached, digest, source_digest
from fmu_build.errors import BuildError
from fmu_build.packaging import csource
from fmu_build.packaging.description import (
    Description,
    Variable,
    fmi2_files,
    fmi3_files,
    with_indicators,
)
from fmu_build.packaging.platforms import binary_files
from fmu_build.packaging.target import DEFAULT_TARGET, Target
from fmu_build.packaging.toolchain import FMI_HEADERS, has_zig, link_library
from fmu_build.process import scratch_folder

RUNTIME = Path(__file__).parents[1] / "runtime"

_log = logging.getLogger(__name__)
_WARNINGS = "documentation/warnings.txt"
_OLD_GLIBC = RUNTIME / "old_glibc.h"
_INSTANCE = "log.c events.c evaluation.c variables.c stepping.c exchange.c instance.c".split()
_SOLVER = """solver.c radau.c sparse_lu.c checks.c crossings.c enclosure.c exponential.c margin.c
    response.c dense.c""".split()
_FOR_SWITCHES = ("enclosure.c", "margin.c", "response.c")


@dataclasses.dataclass(frozen=True)
class Source:
    """A C file, and how hard the compiler should work on it."""

    text: str
    optimization: str = "-O1"
    flags: tuple[str, ...] = ()


def runtime_sources(*names: str) -> dict[str, Source]:
    """Read files of the runtime. Those with the solver's inner loops are optimised most."""
    hot = {"radau.c", "sparse_lu.c", "exponential.c", "law.c", *_FOR_SWITCHES}
    return {
        name: Source((RUNTIME / name).read_text(encoding="utf-8"), "-O3" if name in hot else "-O1")
        for name in names
    }


def compile_sources(
    sources: Mapping[str, Source], prefix_h: str = "", platform: str | None = None
) -> bytes:
    """Compile sources, which may include the runtime's headers, into a shared library."""
    with scratch_folder("fmu-sources-") as scratch:
        Path(scratch, "prefix.h").write_text(prefix_h, encoding="utf-8")
        for name, source in sources.items():
            Path(scratch, name).write_text(source.text, encoding="utf-8")
        longest_first = sorted(sources, key=lambda name: -len(sources[name].text))
        flags = ["-std=c99", f"-I{RUNTIME}", "-DDISABLE_PREFIX"]
        flags += [] if platform else ["-include", str(_OLD_GLIBC)]
        each = {k: [*flags, sources[k].optimization, *sources[k].flags] for k in longest_first}
        # The runtime is the same for every model of one name, and the equations for any numbers.
        shared = [prefix_h, source_digest(RUNTIME)]
        object_keys = {name: digest([*shared, source.text]) for name, source in sources.items()}
        return link_library(scratch, each, platform, object_keys)


def compiler_key(target: Target) -> str:
    """Say what compiles a target's binaries, for a key of the cache. Refuse if nothing can."""
    if target.platforms and has_zig():
        return f"{target}, ziglang {version('ziglang')}"
    if not target.is_local:
        raise BuildError(
            "a binary for another platform needs the C compiler of the ziglang package. "
            "Run: pip install ziglang"
        )
    return repr(Target(target.fmi))


def _binaries(
    name: str, sources: Mapping[str, Source], prefix_h: str, target: Target
) -> list[bytes]:
    if not (target.platforms and has_zig()):
        return [compile_sources(sources, prefix_h)]

    def make(platform: str) -> bytes:
        _log.info("Compiling %s for %s", name, platform)
        return compile_sources(sources, prefix_h, platform)

    key = [repr(sources), prefix_h, version("ziglang"), source_digest(RUNTIME.parent)]
    return [
        cached("binary", [*key, platform], functools.partial(make, platform))
        for platform in target.platforms
    ]


def prefix_header(identifier: str, texts: Iterable[str]) -> str:
    """Write prefix.h, which gives each global name in `texts` the model's own prefix.

    Two FMUs can then be linked into one program.
    """
    definition = r"^(?!static|typedef|PIECE)\w[\w ]* \**(\w+)(?:\([^;{]*\{| = )"
    names = {name for text in texts for name in re.findall(definition, text, re.M)}
    lines = [
        "/* The names under which this model is linked. */",
        "#ifndef FMU_PREFIX",
        f"#define FMU_PREFIX {identifier}_",
        f'#define FMU_PREFIX_TEXT "{identifier}_"',
        f"#if defined({identifier}_EXPORTS) && !defined(DISABLE_PREFIX)",
        "#define DISABLE_PREFIX /* CMake is building a shared library */",
        "#endif",
        *(f"#define {name} {identifier}_fmu_{name}" for name in sorted(names)),
        "#endif",
    ]
    return "\n".join([*lines, ""])


def zip_archive(members: Mapping[str, bytes]) -> bytes:
    """Zip files without their dates, so that equal contents give equal archives."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            info = zipfile.ZipInfo(name)
            info.create_system, info.external_attr = 3, 0o100644 << 16  # as on Unix, everywhere
            archive.writestr(info, content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def pack_fmu(
    model: Description,
    start: Sequence[float],
    sources: Mapping[str, Source],
    preamble: str,
    fields: Mapping[str, object],
    target: Target = DEFAULT_TARGET,
    warnings: Sequence[str] = (),
) -> bytes:
    """Make the FMU.

    `start` is the array `v` after instantiation. `fields` are the members of the C struct
    `Model` that depend on the kind of model, and `preamble` defines what they refer to.
    `warnings` are kept in the archive, for `log_warnings`.
    """
    parts = [repr(model), repr(start), preamble, *(source.text for source in sources.values())]
    guid = f"{{{uuid.UUID(digest([*parts, str(target.fmi)])[:32])}}}"
    model = with_indicators(model, len(start)) if target.fmi == 3 else model
    members = {
        "guid": csource.string(guid),
        "n_slots": len(start),
        "n_variables": len(model.variables),
        "variables": "variables",
        "start": "start",
        **fields,
    }
    model_c = "\n".join(
        [
            '#include <math.h>\n\n#include "model.h"\n',
            preamble,
            csource.array("Variable variables", _c_variables(model.variables)),
            csource.array("double start", map(csource.number, start)),
            "const Model model = {",
            *(f"    .{name} = {value}," for name, value in members.items()),
            "};\n",
        ]
    )
    sources = {
        **runtime_sources(*_SOLVER, *_INSTANCE),
        **sources,
        "model.c": Source(model_c, "-O0"),
    }
    if "tape" not in fields:  # these then never run, and optimising them would only take time
        sources |= {name: Source(sources[name].text, "-O0") for name in _FOR_SWITCHES}
    prefix_h = prefix_header(model.identifier, (source.text for source in sources.values()))
    sources |= runtime_sources(entry := f"fmi{target.fmi}.c")
    # FMI 3.0 leaves its headers to the importer.
    standard = FMI_HEADERS.glob("fmi2*.h") if target.fmi == 2 else []
    headers = {*RUNTIME.glob("*.h"), *standard} - {_OLD_GLIBC}
    # As one file, the small ones take less time to compile, and call each other faster.
    layer = [entry, *_INSTANCE]
    joined = {"layer.c": Source("".join(f'#include "{name}"\n' for name in layer))}
    compiled = {name: source for name, source in sources.items() if name not in layer} | joined
    binaries = _binaries(model.identifier, compiled, prefix_h, target)
    describe = fmi2_files if target.fmi == 2 else fmi3_files
    notes = {_WARNINGS: "\n".join(warnings).encode()} if warnings else {}
    return zip_archive(
        {
            **describe(model, guid, list(sources)),
            **binary_files(binaries, model.identifier, target.fmi),
            **{f"sources/{name}": source.text.encode() for name, source in sources.items()},
            **notes,
            "sources/prefix.h": prefix_h.encode(),
            **{f"sources/{h.name}": h.read_bytes() for h in sorted(headers, key=lambda h: h.name)},
        }
    )


def log_warnings(fmu: bytes) -> None:
    """Log what the compiler had to say about an FMU's model, which may come from the cache."""
    with zipfile.ZipFile(io.BytesIO(fmu)) as archive:
        if _WARNINGS in archive.namelist():
            for line in archive.read(_WARNINGS).decode().splitlines():
                _log.warning("%s", line)


def _c_variables(variables: Sequence[Variable]) -> Iterable[str]:
    states = {variable.derivative_of for variable in variables}
    for reference, variable in enumerate(variables):
        if variable.causality == "input" or variable.variability == "tunable":
            access = "INPUT"
        elif variable.start is not None and variable.variability != "constant":
            access = "START"
        elif variable.is_indicator:
            access = "INDICATOR"
        else:
            access = "COMPUTED" if variable.computed else "STORED"
        has_partials = variable.causality == "output" or variable.derivative_of is not None
        yield (
            f"{{{csource.string(variable.name)}, {variable.slot}, TYPE_{variable.type.upper()}, "
            f"ACCESS_{access}, {reference in states:d}, {variable.in_jacobian:d}, "
            f"{has_partials:d}}}"
        )
