"""A symbolic sampled law, compiled for a Python loop or packed as an FMU."""

import ctypes
import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import casadi as ca
import fmpy
import numpy as np
from numpy.typing import NDArray

from fmu_build.cache import cached, source_digest
from fmu_build.embedded.hoisting import hoist
from fmu_build.library import local_library
from fmu_build.packaging import csource
from fmu_build.packaging.description import Description, Variable
from fmu_build.packaging.package import (
    Source,
    compiler_key,
    pack_fmu,
    runtime_sources,
)
from fmu_build.packaging.target import DEFAULT_TARGET, Target
from fmu_build.sparse_law import SampledLaw, unrolled

_PANEL = 4  # rows of the gain that law.c takes at once


@dataclasses.dataclass(frozen=True)
class Port:
    """An input or output of a law's FMU. A `tunable` input is offered as a parameter."""

    name: str
    start: float
    unit: str
    description: str
    tunable: bool = False


class CompiledLaw:
    """A law in machine code. Fill `inputs`, call `sample()`, and read `outputs`.

    Native code calls `function` with the addresses of `arguments` instead.
    """

    def __init__(self, law: SampledLaw, period: float) -> None:
        law = unrolled(law)
        slots = _layout(law)
        key = [law.features.serialize(), law.update.serialize(), repr(law.gain.shape)]
        library = local_library("law", key, lambda: _sources(law).files)
        prepared, work = (ctypes.c_int * 2).in_dll(library, "law_sizes")
        self._v = np.pad(_start(law, period), (0, prepared))
        self._gain, self._work = _panels(law.gain), np.zeros(work)
        self.inputs = self._v[slots["inputs"]]
        self.outputs = self._v[slots["outputs"]]
        self.memory = self._v[slots["memory"]]
        self.function, self.arguments = library["law_step"], (self._v, self._gain, self._work)
        self.function.restype = None
        pointers = (array.ctypes.data_as(ctypes.c_void_p) for array in self.arguments)
        self.sample: Callable[[], None] = functools.partial(self.function, *pointers)


def build_law_fmu(
    law: SampledLaw,
    name: str,
    inputs: Sequence[Port | None],
    outputs: Sequence[Port],
    *,
    period: float,
    onset: float,
    stop: float,
    target: Target = DEFAULT_TARGET,
) -> bytes:
    """Pack a law as an FMU for co-simulation.

    It samples its inputs at each multiple of the parameter `sample_time` (`period`) from
    `takeover_time` (`onset`) on, and holds the outputs' start values until then. An input that
    the law does not read may be None.
    """
    law = unrolled(law)
    slots = _layout(law)
    start = _start(law, period)

    def variable(port: Port, slot: int, causality: str, variability: str) -> Variable:
        start[slot] = port.start
        return Variable(
            port.name, slot, causality, variability, port.start, port.unit, port.description
        )

    clock = {
        "period": Port("sample_time", period, "s", "Time between samples"),
        "onset": Port("takeover_time", onset, "s", "Time of the first sample"),
    }
    variables = [Variable("time", 0, "independent", unit="s", description="Simulation time")]
    variables += [variable(port, slots[k].start, "parameter", "fixed") for k, port in clock.items()]
    for slot, port in enumerate(inputs, slots["inputs"].start):
        if port:
            kind = ("parameter", "tunable") if port.tunable else ("input", "continuous")
            variables.append(variable(port, slot, *kind))
    first_output = len(variables)
    for slot, port in enumerate(outputs, slots["outputs"].start):
        variables.append(variable(port, slot, "output", "continuous"))
    description = Description(
        name,
        "A sampled control law",
        variables,
        # An output changes only in a step, never at once with an input.
        {"Outputs": {k: [] for k in range(first_output, len(variables))}},
        {"startTime": 0.0, "stopTime": stop, "stepSize": period},
        continuous=False,
    )
    preamble = [
        '#include "law.h"\n',
        csource.array("double gain", map(csource.number, _panels(law.gain).tolist())),
        "static void sample(double *v, double *work) { law_step(v, gain, work); }\n",
    ]

    def make() -> bytes:
        sources, prepared, work = _sources(law)
        fields = {"n_work": work, "sample": "sample"} | {f"{k}_slot": slots[k].start for k in clock}
        v = start.tolist() + [0.0] * prepared
        return pack_fmu(description, v, sources, "\n".join(preamble), fields, target)

    key = [law.features.serialize(), law.update.serialize(), repr(description), *preamble]
    key += [start.tobytes(), fmpy.platform_tuple, source_digest(Path(__file__).parent)]
    return cached("fmu", [*key, compiler_key(target)], make)


def _layout(law: SampledLaw) -> dict[str, slice]:
    """Return the slice of each group of values in the law's vector of variables."""
    sizes = {
        "time": 1,
        "period": 1,
        "onset": 1,
        "inputs": law.features.numel_in(0),
        "constants": law.features.numel_in(2),
        "features": law.features.numel_out(0),
        "product": law.gain.shape[0] + -law.gain.shape[0] % _PANEL,
        "outputs": law.update.numel_out(0),
        "memory": law.update.numel_out(1),
    }
    ends = itertools.accumulate(sizes.values())
    return {k: slice(end - size, end) for (k, size), end in zip(sizes.items(), ends, strict=True)}


def _start(law: SampledLaw, period: float) -> NDArray[np.float64]:
    slots = _layout(law)
    v = np.zeros(slots["memory"].stop)
    v[slots["period"]] = period
    v[slots["constants"]] = law.constants
    return v


def _panels(gain: NDArray[np.float64]) -> NDArray[np.float64]:
    """Store the gain as law.c reads it: in blocks of `_PANEL` rows, each column by column."""
    rows, columns = gain.shape
    padded = np.pad(np.asarray(gain, np.float64), [(0, -rows % _PANEL), (0, 0)])
    return padded.reshape(len(padded) // _PANEL, _PANEL, columns).transpose(0, 2, 1).flatten()


class _LawCode(NamedTuple):
    files: dict[str, Source]
    n_prepared: int  # doubles that follow the slots of `_layout`
    n_work: int  # doubles of scratch


def _sources(law: SampledLaw) -> _LawCode:
    """Write a law's C files."""
    slots = _layout(law)
    v = ca.SX.sym("v", slots["memory"].stop)
    inputs, memory, constants, z, product, period = (
        v[slots[k]] for k in ("inputs", "memory", "constants", "features", "product", "period")
    )
    fixed = range(v.numel())[slots["constants"]]
    z_hoisted, symbols, values = hoist(law.features(inputs, memory, constants), v, fixed)
    prepared = ca.vertcat(1, values)
    updated = ca.vertcat(
        *law.update(inputs, memory, constants, z, product[: len(law.gain)], period)
    )
    functions = {
        "law_prepare": csource.function("law_prepare", v, prepared),
        "law_features": csource.function(
            "law_features", ca.vertcat(v, ca.SX.sym("is_prepared"), symbols), z_hoisted
        ),
        "law_update": csource.function("law_update", v, updated),
    }
    work = updated.numel() + max(function.work for function in functions.values())
    starts = [v.numel(), *(slots[k].start for k in ("features", "product", "outputs"))]
    members = [*functions, *law.gain.shape, *starts, updated.numel()]
    layout = (
        f'#include "law.h"\n\nEquations {", ".join(functions)};\n\n'
        f"const Law law = {{{', '.join(map(str, members))}}};\n"
        f"LAW_EXPORT const int law_sizes[] = {{{prepared.numel()}, {work}}};\n"
    )
    sources = {f"{name}.c": Source(function.text) for name, function in functions.items()}
    sources["law_layout.c"] = Source(layout)
    return _LawCode(runtime_sources("law.c") | sources, prepared.numel(), work)
