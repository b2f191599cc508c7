"""Identifying a model of one island from experiments on the plant. Results are cached on disk."""

import dataclasses
import io
import logging
import math
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

import pycontrol
from cosim.casefile.case import Case
from cosim.casefile.document import to_toml
from cosim.errors import FmuCrash, FmuError, SimulationError
from cosim.plant import experiment as experiments
from cosim.plant.building import PlantSource
from cosim.plant.experiment import Experiment, bare_case
from fmu_build.cache import cached, source_digest
from pycontrol import DesignError, Microgrid, islands
from pycontrol.identification.fitting import MAX_PREDICTION_ERROR, Candidate, Data, Fit, fit
from pycontrol.identification.model import FittedModel
from pycontrol.model.islands import island_key
from pycontrol.model.network import Array

_log = logging.getLogger(__name__)
_DURATION = 8.0  # s
_FEWEST_SAMPLES, _MOST_SAMPLES = 4096, 40_960
_GOOD_FIT = 0.05  # a prediction error below this needs no further attempt
_NO_RESPONSE = 1e-9  # standard deviation of an output, relative to its operating point


class _Attempt(NamedTuple):
    amplitude: float  # of the excitation, as a share of vset
    length: int  # of the experiment, as a multiple of the shortest


_ATTEMPTS = (
    _Attempt(amplitude=0.002, length=1),
    _Attempt(amplitude=0.02, length=1),  # rises above noise or a dead band
    _Attempt(amplitude=0.002, length=4),  # reveals slow modes
    _Attempt(amplitude=0.0004, length=1),  # stays clear of a limit
)


@dataclasses.dataclass(frozen=True, eq=False)
class Identified:
    """A fitted model and its experiment. `measured` has the samples that `fit` predicts."""

    fit: Fit
    amplitude: float
    samples: int
    times: Array
    measured: Array
    unused: tuple[str, ...]  # the outputs that did not respond, or could not be predicted

    @property
    def worst(self) -> tuple[float, str]:
        """The largest prediction error, as a share of the response, and its output."""
        return max(zip(self.fit.errors.tolist(), self.fit.model.outputs, strict=True))

    @property
    def complaint(self) -> str | None:
        """The reason why the model cannot be used, or None if the fit is good enough."""
        error, name = self.worst
        if error <= MAX_PREDICTION_ERROR:
            return None
        size = f"by {100 * error:.0f} % of its response" if error < 10 else "altogether"
        return (
            f"the fit is poor: on data that it was not fitted to, the best model misses {name} "
            f"{size}, and {100 * MAX_PREDICTION_ERROR:g} % is the limit. The plant may be at a "
            "limit, unstable, noisy or far from linear, or show instantaneous values in place of "
            "magnitudes."
        )

    def to_bytes(self) -> bytes:
        model, file = self.fit.model, io.BytesIO()
        arrays = {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
        arrays |= {**vars(self.fit), **vars(self)}
        np.savez(file, **{k: value for k, value in arrays.items() if k not in {"fit", "model"}})
        return file.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        a = np.load(io.BytesIO(content))
        outputs, inputs, unused = (tuple(a[k].tolist()) for k in ("outputs", "inputs", "unused"))
        numbers = float(a["step"]), float(a["pole"]), a["theta"], a["rest"], a["bases"]
        trials = tuple(Candidate(int(order), *rest) for order, *rest in a["trials"].tolist())
        found = Fit(FittedModel(outputs, inputs, *numbers), a["predicted"], a["errors"], trials)
        return cls(
            found, float(a["amplitude"]), int(a["samples"]), a["times"], a["measured"], unused
        )


def model_of(case: Case, source: PlantSource, island: Microgrid) -> FittedModel:
    """Return an island's fitted model, or raise `DesignError` if the fit is poor."""
    found = identified(case, source, island)
    if found.complaint:
        raise DesignError(f"{found.complaint} `cosim identify` plots it.")
    return found.fit.model


def identified(case: Case, source: PlantSource, island: Microgrid) -> Identified:
    """Identify an island of the nominal plant, in the first topology that contains it."""
    bare = bare_case(case, _network_with(case, island), is_ours=not source.is_users)
    outputs = [name for key in ("voltage", "P", "Q") for name in island.source_signals(key)]
    outputs = [name for name in outputs if name in case.measured]
    if case.controller.restores_frequency:
        outputs += island.source_signals("frequency")
    optional = island.source_signals("P")
    if not case.controller.shares_voltage:
        optional += island.source_signals("Q")
    limits = case.controller.limits
    largest_amplitude = min(
        limit / share for limit, share in zip(limits, experiments.RELATIVE_AMPLITUDES, strict=False)
    )
    limited = [_Attempt(min(each.amplitude, largest_amplitude), each.length) for each in _ATTEMPTS]
    attempts = list(dict.fromkeys(limited))

    def make() -> bytes:
        _log.info("Identifying the plant of %s, once.", case.name)
        return _best_fit(
            Experiment(bare, source, island, tuple(outputs)), attempts, optional
        ).to_bytes()

    settings = [
        source.importer,
        source.interface,
        sorted(source.imposed or []),
        outputs,
        attempts,
        optional,
    ]
    code = [
        source_digest(Path(file).parent)
        for file in (pycontrol.__file__, experiments.__file__, __file__)
    ]
    key: list[str | bytes] = [*code, source.fmu.content, to_toml(bare), repr(settings)]
    return Identified.from_bytes(cached("model", key, make))


def _network_with(case: Case, island: Microgrid) -> Microgrid:
    """Return the nominal network with its breakers set so that `island` is one of its islands."""
    for grid in [case.microgrid, *case.topologies().values()]:
        if island_key(island) in map(island_key, islands(grid)):
            return grid
    grid = case.microgrid
    around = (p for p in grid.breakers.values() if {*p.buses} & {*island.buses})
    return grid.replace({p.breaker_command: float(p.name in island.parts) for p in around})


def _best_fit(experiment: Experiment, attempts: list[_Attempt], optional: list[str]) -> Identified:
    """Run the experiments until one gives a good fit, and return the best fit."""
    step = experiment.case.simulation.step
    samples = min(max(math.ceil(_DURATION / step / 1024) * 1024, _FEWEST_SAMPLES), _MOST_SAMPLES)
    found: list[Identified] = []
    failure = None
    for amplitude, length in attempts:
        try:
            data = experiment.run(samples * length, amplitude)
            found.append(_fit_outputs(data, amplitude, optional))
        except FmuCrash:
            raise
        except (SimulationError, FmuError) as error:
            failure = failure or error
        if found and found[-1].worst[0] <= _GOOD_FIT:
            break
    if not found:
        raise DesignError(f"the plant failed in the experiment that identifies it: {failure}")
    return min(found, key=lambda each: each.worst)


def _fit_outputs(data: Data, amplitude: float, optional: list[str]) -> Identified:
    """Fit a model, and drop each `optional` output that does not respond or fits poorly."""
    if not np.isfinite(data.y).all():
        raise SimulationError("its outputs are not finite.")
    given, p = data.outputs, len(data.outputs)
    is_constant = data.y.std(axis=0) <= _NO_RESPONSE * abs(data.rest[:p])
    constant = [name for name, flag in zip(given, is_constant, strict=True) if flag]
    if needed := [name for name in constant if name not in optional]:
        raise SimulationError(
            f"{needed[0]} does not answer to any setpoint. Check the names in [plant]."
        )
    data = data.only([name for name in given if name not in constant])
    found = fit(data)
    pairs = zip(data.outputs, found.errors, strict=True)
    kept = [name for name, error in pairs if error <= MAX_PREDICTION_ERROR or name not in optional]
    if len(kept) < len(data.outputs):
        found = fit(data := data.only(kept))
    times = np.asarray(np.arange(0, len(data.u), data.stride) * data.step, float)[data.checked]
    unused = tuple(name for name in given if name not in kept)
    return Identified(
        found, amplitude, len(data.u), times, data.y[:: data.stride][data.checked], unused
    )
