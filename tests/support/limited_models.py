"""Random models with limiters, each as Modelica text and as Python for SciPy to solve."""

import dataclasses
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import integrate


class Limiter(NamedTuple):
    """A function of a signal x and a limit c, which is smooth while |x| < c."""

    text: str
    function: Callable[[float, float], float]


def _clip(x, c):
    return max(-c, min(c, x))


LIMITERS = [
    Limiter("max(-{c}, min({c}, {x}))", _clip),
    Limiter("(if {x} > {c} then {c} elseif {x} < -{c} then -{c} else {x})", _clip),
    Limiter("noEvent(if abs({x}) > {c} then sign({x})*{c} else {x})", _clip),
    Limiter("(abs({x} + {c}) - abs({x} - {c}))/2", _clip),
    Limiter("{x}/sqrt(max(1, ({x}/{c})^2))", _clip),
    Limiter("max(0, abs({x}) - {c})", lambda x, c: max(0, abs(x) - c)),
    Limiter("max(0, {x}^2/{c} - {c})", lambda x, c: max(0, x * x / c - c)),
]


class Stage(NamedTuple):
    """A lag, a washout that may ring, and a leaky integrator of the limited washout signal."""

    speed: float  # of the lag, in 1/s
    washout: float  # its speed, over that of the lag
    ringing: float  # the feedback from the washout to the lag
    leak: float  # in 1/s
    limiter: Limiter
    limit: float


@dataclasses.dataclass(frozen=True)
class LimitedModel:
    """Stages in a chain, of which the first follows the input `u`. Every state is an output."""

    stages: list[Stage]
    step: float
    inputs: np.ndarray

    @property
    def text(self):
        lines = [f"input Real u; output Real x[{3 * len(self.stages)}]; equation"]
        source = "u"
        for k, stage in enumerate(self.stages):
            lag, slow, total = (f"x[{3 * k + i}]" for i in (1, 2, 3))
            limited = stage.limiter.text.format(x=f"({lag} - {slow})", c=stage.limit)
            feedback = f"{stage.ringing}*({source} - {slow})"
            lines += [
                f"der({lag}) = {stage.speed}*({source} - {lag} + {feedback});",
                f"der({slow}) = {stage.speed * stage.washout}*({lag} - {slow});",
                f"der({total}) = {stage.speed * stage.washout}*({limited}) - {stage.leak}*{total};",
            ]
            source = lag
        return "\n".join(lines)

    def derivatives(self, _time, x, source):
        result = []
        for k, stage in enumerate(self.stages):
            lag, slow, total = x[3 * k : 3 * k + 3]
            limited = stage.limiter.function(lag - slow, stage.limit)
            result += [
                stage.speed * (source - lag + stage.ringing * (source - slow)),
                stage.speed * stage.washout * (lag - slow),
                stage.speed * stage.washout * limited - stage.leak * total,
            ]
            source = lag
        return result

    def reference(self):
        """The states after each step, by LSODA with steps shorter than the fastest lag."""
        rows = [np.zeros(3 * len(self.stages))]
        options = {"rtol": 1e-11, "atol": 1e-12, "mxstep": 10**6, "tfirst": True}
        options["hmax"] = 0.5 / max(stage.speed for stage in self.stages)
        for u, held in itertools.groupby(self.inputs):
            times = self.step * np.arange(len(list(held)) + 1)
            rows += list(integrate.odeint(self.derivatives, rows[-1], times, (u,), **options)[1:])
        return np.array(rows[1:])


def random_limited_model(seed):
    """Draw a model, a step of 0.1 to 100 ms, and an input whose large jumps meet the limits."""
    random = np.random.default_rng(seed)

    def log_uniform(low, high):
        return math.exp(random.uniform(math.log(low), math.log(high)))

    step = log_uniform(1e-4, 1e-1)
    stages = [
        Stage(
            speed=log_uniform(3, 100) / step,
            washout=log_uniform(0.4, 1),
            ringing=float(random.choice([0, 0, 2])),
            leak=log_uniform(1e-3, 1e-1) / step,
            limiter=LIMITERS[random.integers(len(LIMITERS))],
            limit=random.uniform(0.6, 1.2),
        )
        for _ in range(random.integers(1, 3))
    ]
    jumps = random.uniform(0.5, 1, 50) * random.choice([-1, 1], 50)
    jumps[20:] *= random.choice([1, 1, 2.8], 30)
    return LimitedModel(stages, step, np.repeat(np.cumsum(jumps), random.integers(1, 5, 50)))
