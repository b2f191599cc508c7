"""What several test modules share."""

import contextlib
import importlib.util
import io
import json
import os
import shutil
import tempfile
import time
import zipfile
from pathlib import Path

import fmpy
import fmpy.fmi3
import numpy as np
import pytest

from cosim.plant.building import library_path
from fmu_build import build_fmu
from fmu_build.openmodelica import find_omc
from fmu_build.packaging.package import zip_archive

ROOT = Path(__file__).parents[2]


def needs(tool):
    """Mark a test that needs "omc", "OMSimulator" or "pyfmi". In CI it fails without the tool."""
    finders = {"omc": lambda _: find_omc(), "pyfmi": importlib.util.find_spec}
    is_missing = not finders.get(tool, shutil.which)(tool)
    may_skip = not os.environ.get("COSIM_TEST_REQUIRE_TOOLS")
    return pytest.mark.skipif(is_missing and may_skip, reason=f"{tool} is not installed")


def vod(frame):
    return frame.filter(regex=r"\.(vod|vt)$").to_numpy()


def summary_in(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline, "the awaited state never came"
        time.sleep(0.02)


def saved(fmu, name="plant.fmu"):
    Path(name).write_bytes(getattr(fmu, "content", fmu))
    return name


def members(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def without(content, *folders):
    return zip_archive({k: v for k, v in members(content).items() if not k.startswith(folders)})


def with_description(content, change):
    files = members(content)
    files["modelDescription.xml"] = change(files["modelDescription.xml"].decode()).encode()
    return zip_archive(files)


def edited_library(file, old, new):
    """Copy the library into the working folder, with one edit."""
    library = Path(shutil.copytree(library_path(), "Microgrid")).resolve()
    text = (library / file).read_text()
    assert text.count(old) == 1
    (library / file).write_text(text.replace(old, new))
    return library


def build_text(text, compiler="embedded", **target):
    """Build the model M."""
    Path("M.mo").write_text(text)
    return build_fmu("M", ["M.mo"], compiler=compiler, **target)


class Slave:
    """An FMU under plain FMPy, with variables by name and its log in a list."""

    def __init__(self, folder, kind, **options):
        self.description = fmpy.read_model_description(folder)
        self.references = {v.name: v.valueReference for v in self.description.modelVariables}
        self.log = []
        self.is_fmi3 = self.description.fmiVersion == "3.0"
        classes = {"cs": fmpy.fmi2.FMU2Slave, "me": fmpy.fmi2.FMU2Model}
        if self.is_fmi3:
            classes = {"cs": fmpy.fmi3.FMU3Slave, "me": fmpy.fmi3.FMU3Model}
        self.fmu = classes[kind](
            guid=self.description.guid,
            modelIdentifier=self.description.coSimulation.modelIdentifier,
            unzipDirectory=folder,
            instanceName="test",
        )
        if self.is_fmi3:
            self.fmu.instantiate(logMessage=self._record, **options)
            # FMI 2.0's names, so that one test serves both versions.
            self.fmu.getReal, self.fmu.setReal = self.fmu.getFloat64, self.fmu.setFloat64
            self.fmu.getInteger, self.fmu.setInteger = self.fmu.getInt32, self.fmu.setInt32
            for verb in ("get", "set", "free", "serialize"):
                setattr(self.fmu, f"{verb}FMUstate", getattr(self.fmu, f"{verb}FMUState"))
            self.fmu.deSerializeFMUstate = self.fmu.deserializeFMUState
            return
        self.callbacks = fmpy.fmi2.fmi2CallbackFunctions()
        self.callbacks.logger = fmpy.fmi2.fmi2CallbackLoggerTYPE(self._record)
        self.callbacks.allocateMemory = fmpy.fmi2.defaultCallbacks.allocateMemory
        self.callbacks.freeMemory = fmpy.fmi2.defaultCallbacks.freeMemory
        self.fmu.instantiate(callbacks=self.callbacks)

    def _record(self, *arguments):
        self.log.append(arguments[-1].decode())

    def initialise(self, time=0.0, tolerance=None):
        """Enter initialisation mode."""
        self.time = time
        if self.is_fmi3:
            self.fmu.enterInitializationMode(tolerance, time)
        else:
            self.fmu.setupExperiment(tolerance, time)
            self.fmu.enterInitializationMode()

    def start(self, values=None, time=0.0, tolerance=None):
        self.set(values or {})
        self.initialise(time, tolerance)
        self.fmu.exitInitializationMode()
        return self

    def set(self, values):
        self.fmu.setReal([self.references[name] for name in values], list(values.values()))

    def get(self, *names):
        """Read variables; by default, the outputs."""
        names = names or [unknown.variable.name for unknown in self.description.outputs]
        return np.array(self.fmu.getReal([self.references[name] for name in names]))

    def step(self, span, count=1):
        for k in range(count):
            self.fmu.doStep(self.time + k * span, span)
        self.time += count * span
        return self.get()


@contextlib.contextmanager
def slave(fmu, kind="cs", **options):
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        with zipfile.ZipFile(io.BytesIO(getattr(fmu, "content", fmu))) as archive:
            archive.extractall(folder)
        instance = Slave(folder, kind, **options)
        try:
            yield instance
        finally:
            instance.fmu.freeInstance()
