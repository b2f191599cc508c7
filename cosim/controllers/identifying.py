"""Identifying an island of a case's plant: experiments until one fits, kept on disk."""

import dataclasses
import io
import logging
import math
from pathlib import Path
from typing import Self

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
from pycontrol.identification.fitting import POOR, Data, Fit, Trial, fit
from pycontrol.identification.model import FittedModel
from pycontrol.model.islands import backbone
from pycontrol.model.network import Array

_log = logging.getLogger(__name__)
_DURATION = 8.0  # s
_FEWEST, _MOST = 4096, 40_960  # samples
# The amplitude as a share of vset, and the length in durations. A larger amplitude rises above
# noise or a dead band, a longer experiment shows slow modes, and a smaller one keeps off a limit.
_ATTEMPTS = ((0.002, 1), (0.02, 1), (0.002, 4), (0.0004, 1))
_GOOD = 0.05  # an error below this needs no further attempt
_DEAF = 1e-9  # of an output's size


@dataclasses.dataclass(frozen=True, eq=False)
class Identified:
    """A fit, and its experiment. `measured` has the samples that `fit.predicted` is of."""

    fit: Fit
    amplitude: float
    samples: int
    times: Array
    measured: Array
    unused: tuple[str, ...]  # the outputs that did not answer, or could not be predicted

    @property
    def worst(self) -> tuple[float, str]:
        """The largest prediction error, as a share of the response, and its output."""
        return max(zip(self.fit.errors.tolist(), self.fit.model.outputs, strict=True))

    @property
    def complaint(self) -> str | None:
        """Say why the model cannot be used, if it cannot."""
        error, name = self.worst
        if error <= POOR:
            return None
        size = f"by {100 * error:.0f} % of its response" if error < 10 else "altogether"
        return (
            f"the fit is poor: on data that it was not fitted to, the best model misses {name} "
            f"{size}, and {100 * POOR:g} % is the limit. The plant may be at a limit, unstable, "
            "noisy or far from linear, or show instantaneous values in place of magnitudes."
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
        trials = tuple(Trial(int(order), *rest) for order, *rest in a["trials"].tolist())
        found = Fit(FittedModel(outputs, inputs, *numbers), a["predicted"], a["errors"], trials)
        return cls(
            found, float(a["amplitude"]), int(a["samples"]), a["times"], a["measured"], unused
        )


def model_of(case: Case, source: PlantSource, island: Microgrid) -> FittedModel:
    """Return an island's fitted model, or refuse a poor one."""
    found = identified(case, source, island)
    if found.complaint:
        raise DesignError(f"{found.complaint} `cosim identify` plots it.")
    return found.fit.model


def identified(case: Case, source: PlantSource, island: Microgrid) -> Identified:
    """Identify an island of the nominal plant, as it is when it first arises."""
    bare = bare_case(case, _network_with(case, island), is_ours=not source.is_users)
    outputs = [name for key in ("voltage", "P", "Q") for name in island.source_signals(key)]
    outputs = [name for name in outputs if name in case.measured]
    if case.controller.restores_frequency:
        outputs += island.source_signals("frequency")
    spare = island.source_signals("P")
    if not case.controller.shares_voltage:
        spare += island.source_signals("Q")
    limits = case.controller.limits
    reach = min(limit / share for limit, share in zip(limits, experiments.SHARES, strict=False))
    attempts = list(dict.fromkeys((min(size, reach), length) for size, length in _ATTEMPTS))

    def make() -> bytes:
        _log.info("Identifying the plant of %s, once.", case.name)
        return _best(Experiment(bare, source, island, tuple(outputs)), attempts, spare).to_bytes()

    how = [
        source.importer,
        source.interface,
        sorted(source.imposed or []),
        outputs,
        attempts,
        spare,
    ]
    code = [
        source_digest(Path(file).parent)
        for file in (pycontrol.__file__, experiments.__file__, __file__)
    ]
    key: list[str | bytes] = [*code, source.fmu.content, to_toml(bare), repr(how)]
    return Identified.from_bytes(cached("model", key, make))


def _network_with(case: Case, island: Microgrid) -> Microgrid:
    """Return the nominal network with its breakers set so that `island` is one of its islands."""
    for grid in [case.microgrid, *case.topologies().values()]:
        if backbone(island) in map(backbone, islands(grid)):
            return grid
    grid = case.microgrid
    around = (p for p in grid.breakers.values() if {*p.buses} & {*island.buses})
    return grid.replace({p.breaker_command: float(p.name in island.parts) for p in around})


def _best(
    experiment: Experiment, attempts: list[tuple[float, int]], spare: list[str]
) -> Identified:
    step = experiment.case.simulation.step
    samples = min(max(math.ceil(_DURATION / step / 1024) * 1024, _FEWEST), _MOST)
    found: list[Identified] = []
    failure = None
    for amplitude, length in attempts:
        try:
            data = experiment.run(samples * length, amplitude)
            found.append(_fitted(data, amplitude, spare))
        except FmuCrash:
            raise
        except (SimulationError, FmuError) as error:
            failure = failure or error
        if found and found[-1].worst[0] <= _GOOD:
            break
    if not found:
        raise DesignError(f"the plant failed in the experiment that identifies it: {failure}")
    return min(found, key=lambda each: each.worst)


def _fitted(data: Data, amplitude: float, spare: list[str]) -> Identified:
    """Fit, without those of the `spare` outputs that are of no use."""
    if not np.isfinite(data.y).all():
        raise SimulationError("its outputs are not finite.")
    given, p = data.outputs, len(data.outputs)
    is_deaf = data.y.std(axis=0) <= _DEAF * abs(data.rest[:p])
    deaf = [name for name, flag in zip(given, is_deaf, strict=True) if flag]
    if needed := [name for name in deaf if name not in spare]:
        raise SimulationError(
            f"{needed[0]} does not answer to any setpoint. Check the names in [plant]."
        )
    data = data.only([name for name in given if name not in deaf])
    found = fit(data)
    pairs = zip(data.outputs, found.errors, strict=True)
    kept = [name for name, error in pairs if error <= POOR or name not in spare]
    if len(kept) < len(data.outputs):
        found = fit(data := data.only(kept))
    times = np.asarray(np.arange(0, len(data.u), data.stride) * data.step, float)[data.checked]
    unused = tuple(name for name in given if name not in kept)
    return Identified(
        found, amplitude, len(data.u), times, data.y[:: data.stride][data.checked], unused
    )
