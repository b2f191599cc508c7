"""Building many small models quickly, and running them."""

import functools
import os
import subprocess
import tempfile
from pathlib import Path
from unittest import mock

import fmpy
from helpers import saved, slave

from cosim.plant.building import library_path
from fmu_build.embedded import compiler
from fmu_build.packaging import package, toolchain

_OBJECTS = tempfile.TemporaryDirectory(prefix="cosim-test-runtime-")


def _cc(folder, *arguments):
    include = [f"-I{path}" for path in (folder, package.RUNTIME, toolchain.FMI_HEADERS)]
    command = [*toolchain.find_c_compiler(), "-fPIC", "-DDISABLE_PREFIX", *include, *arguments]
    subprocess.run(command, cwd=folder, check=True)


@functools.cache
def _runtime():
    folder = Path(_OBJECTS.name)
    (folder / "prefix.h").write_text("")
    _cc(folder, "-O1", "-c", *(file for file in package.RUNTIME.glob("*.c") if file.stem != "law"))
    return sorted(folder.glob("*.o"))


def _compile(sources, _prefix_h):
    """Compile only the generated files, as one. The runtime is the same for every model."""
    own = [
        source.text for name, source in sources.items() if name not in {"layer.c", *_runtime_c()}
    ]
    folder = _runtime()[0].parent
    text = "".join(text.replace(" piece", f" piece{k}_") for k, text in enumerate(own))
    (folder / "all.c").write_text(text)
    _cc(folder, "-shared", "all.c", *_runtime(), "-o", "all.lib", "-lm")
    return (folder / "all.lib").read_bytes()


def _runtime_c():
    return os.listdir(package.RUNTIME)


def build(text):
    """Build the model M, given whole or as its body."""
    Path("M.mo").write_text(text if "model M" in text else f"model M {text} end M;")
    files = [Path("M.mo").resolve()]
    if "Microgrid" in text:
        files.insert(0, library_path() / "package.mo")
    with mock.patch.object(package, "compile_sources", _compile):
        return compiler.export("M", files)


def set_any(model, values):
    """Set variables of any type."""
    for variable in model.description.modelVariables:
        if variable.name in values:
            setter = getattr(model.fmu, f"set{variable.type}")
            setter([variable.valueReference], [values[variable.name]])


def at_one(text, **values):
    """Co-simulate to time 1 in one step, and return the outputs."""
    with slave(build(text)) as model:
        set_any(model, values)
        return list(model.start().step(1.0))


def failure(text, **values):
    """Co-simulate to time 1, which must stop early, and return the log."""
    with slave(build(text)) as model:
        try:
            set_any(model, values)
            model.start().step(1.0)
        except fmpy.fmi1.FMICallException:
            return " ".join(model.log)
    raise AssertionError("the model ran to the end")


def simulate(fmu, interface, **options):
    """Run an FMU to time 1 under FMPy's own master."""
    kind = {"cs": "CoSimulation", "me": "ModelExchange"}[interface]
    options = {"output_interval": 0.01, "relative_tolerance": 1e-8} | options
    return fmpy.simulate_fmu(saved(fmu), stop_time=1.0, fmi_type=kind, **options)
