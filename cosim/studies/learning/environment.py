"""The Gymnasium environment: the agent takes the place of a case's controller."""

import logging
import math
import numbers
from typing import Any

import gymnasium
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cosim.casefile.case import Case
from cosim.controllers.preparation import Prepared, prepare
from cosim.controllers.running import RunningController
from cosim.errors import ActorError, FmuError, SimulationError
from cosim.plant.building import PlantSource
from cosim.results.metrics import metrics
from cosim.studies.learning.episode import Agent, Episode
from cosim.studies.learning.rewards import Restoration, Reward
from cosim.support.diagnostics import log_warnings, warning_texts
from pycontrol import InputError, Microgrid
from pycontrol.model.network import Array
from pycontrol.model.objectives import measured_names
from pycontrol.rules import show
from pycontrol.synthesis.closed_loop import steps_until

Info = dict[str, Any]

_log = logging.getLogger(__name__)


class _Unknown:
    """The agent, to the checks before a run: a controller of which they know nothing."""

    def __init__(self, case: Case) -> None:
        self._setpoints = case.microgrid.setpoints

    def step(self, time: float, x: Array, reference: Array, measurements: object = None) -> Array:
        return self._setpoints


def _bases(grid: Microgrid) -> dict[str, float]:
    """The base of each observation. An output's power is measured against the network's size."""
    bases = {name: grid.signals[name].base for name in [*grid.states, *grid.output_units]}
    return bases | {k: grid.power for k, unit in grid.output_units.items() if unit in {"W", "var"}}


class MicrogridEnv(gymnasium.Env[Array, Array]):
    """An episode runs from the case's takeover to its stop, in steps of `simulation.step`.

    An observation times `observation_bases` is what the channel delivers of `observation_names`, in
    SI units. An action has an entry for each of `action_names`: 0 is that setpoint at rest, and
    ±1 are its limits.
    """

    def __init__(
        self,
        case: Case,
        source: PlantSource,
        reward: Reward | None,
        abort_reward: float,
        render_mode: str | None = None,
    ) -> None:
        if render_mode is not None:
            raise InputError(
                f"the environment draws nothing, so render_mode must be None, not "
                f"{show(render_mode)}. Plot its frame() instead."
            )
        grid, start, stop = case.microgrid, case.controller.start, case.simulation.stop
        if not grid.controlled:
            raise InputError(f"{case.name}: it has no inverter, so an agent has nothing to set.")
        if steps_until(start, case.simulation.step) >= steps_until(stop, case.simulation.step):
            raise InputError(
                f"{case.name}: an episode runs from controller.start ({start:g} s) to "
                f"simulation.stop ({stop:g} s), which leaves no step."
            )
        log_warnings(prepare(case, _Unknown).diagnostics, case.name)
        self.case, self._source, self._abort_reward = case, source, abort_reward
        self._reward, self._restoration = reward, Restoration(case)

        measured, bases = Agent(case).measured_names, _bases(grid)
        self._for_laws = len(measured_names(grid))
        self.observation_names, self.action_names = case.measured, grid.setpoint_names
        self._observed = np.array([measured.index(name) for name in self.observation_names])
        self.observation_bases = np.array([bases[name] for name in self.observation_names])
        self._rest = grid.setpoints
        self._reach = np.repeat(case.controller.limits, len(grid.controlled)) * self._rest
        box = gymnasium.spaces.Box
        self.observation_space = box(-np.inf, np.inf, self._observed.shape, np.float64)
        self.action_space = box(-1.0, 1.0, self._rest.shape, np.float64)
        self._value_names = ["time", *grid.state_names, *grid.setpoint_names]
        self._value_names += [*grid.output_units, *case.commands]

        self._episode: Episode | None = None
        self._is_running = False
        self._design: Prepared | None = None
        self._controller: RunningController | None = None
        self._advice: tuple[float, Array] | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, Info]:
        """Draw a plant, and run it under droop until the takeover.

        The seed is added to `uncertainty.seed` and `channel.seed`, as a sweep's sample is. Without
        one, the environment draws one, and `info["seed"]` has it.
        """
        if options:
            raise InputError(f"reset takes no options, but got {show(next(iter(options)))}.")
        super().reset(seed=seed)
        seed = int(self.np_random.integers(2**31)) if seed is None else seed
        is_first = self._episode is None
        self.close()
        try:
            self._episode = Episode(self.case.sample(seed), self._source, quiet=not is_first)
        except (SimulationError, FmuError) as error:
            raise SimulationError(f"the plant diverged before the takeover: {error}") from None
        self._is_running, self._controller, self._advice = True, None, None
        return self._observe(self._episode), self._info(self._episode) | {"seed": seed}

    def step(self, action: ArrayLike) -> tuple[Array, float, bool, bool, Info]:
        """Hold an action, clipped to [−1, 1], for one step.

        Divergence terminates the episode, with the last observation again and the reason in
        `info["cause"]`. So does a reward of None. The stop truncates it.
        """
        episode, action = self._running(), self._checked(action)
        self._is_running = False  # a step that is interrupted cannot be taken up again
        try:
            is_at_stop = episode.advance(self._rest + self._reach * action)
        except (SimulationError, FmuError, ActorError) as error:
            return self._terminate(episode, f"Diverged: {error}")
        self._is_running = not is_at_stop
        observation = self._observe(episode)
        if (reward := self._judge(episode, action)) is None:
            return self._terminate(episode, "The reward was None.")
        info = self._info(episode)
        if is_at_stop:
            info["warnings"] = " | ".join(warning_texts(episode.master.timeline.diagnostics()))
        return observation, reward, False, is_at_stop, info

    def baseline(self) -> Array:
        """Return the action of the case's own controller. It has a memory: ask at every step."""
        episode = self._running()
        if self._controller is None:
            self._controller = self._start_controller(episode.case)
        agent = episode.agent
        while agent.topologies:
            self._controller.adapt(*agent.topologies.pop(0))
        if self._advice is None or self._advice[0] != agent.time:
            seen = agent.measured[: self._for_laws]
            setpoints = np.asarray(self._controller.step(agent.time, seen, agent.commands))
            self._advice = agent.time, np.clip((setpoints - self._rest) / self._reach, -1, 1)
        return self._advice[1].copy()

    def frame(self) -> pd.DataFrame:
        """Return the rows of this episode so far, as `cosim.run` gives them."""
        return self._latest().master.frame().copy()

    def metrics(self) -> dict[str, float | None]:
        """Return the figures of merit of this episode so far, as `cosim.run` gives them."""
        episode = self._latest()
        switched = episode.master.timeline.last_switching
        figures = metrics(episode.case, self.frame(), self.case.controller.start, switched)
        has_ended = episode.time > self.case.simulation.stop - 1e-6 * self.case.simulation.step
        return figures if has_ended else figures | {"settling_time": None}

    def close(self) -> None:
        """Free the plant. `reset` opens another."""
        self._is_running = False
        if self._episode:
            self._episode.close()

    def _latest(self) -> Episode:
        if self._episode is None:
            raise gymnasium.error.ResetNeeded("there is no episode yet. Call reset().")
        return self._episode

    def _running(self) -> Episode:
        episode = self._latest()
        if not self._is_running:
            raise gymnasium.error.ResetNeeded("the episode has ended. Call reset().")
        return episode

    def _checked(self, action: ArrayLike) -> Array:
        try:
            values: Array = np.array(action, dtype=float, ndmin=1)
        except (TypeError, ValueError):
            raise InputError(f"an action must be numbers, not {show(action)}.") from None
        if values.shape != self._rest.shape:
            raise InputError(
                f"an action must have the shape {self._rest.shape}, not {values.shape}."
            )
        if not abs(values).max() <= 1:
            if not np.isfinite(values).all():
                k = int(np.argmin(np.isfinite(values)))
                raise InputError(f"the action for {self.action_names[k]} is {values[k]}.")
            np.clip(values, -1, 1, out=values)
        return values

    def _observe(self, episode: Episode) -> Array:
        self._observation: Array = episode.agent.measured[self._observed] / self.observation_bases
        return np.array(self._observation)

    def _info(self, episode: Episode) -> Info:
        return {
            "time": episode.time,
            "reference": episode.agent.commands[: len(self._rest)].copy(),
        }

    def _terminate(self, episode: Episode, cause: str) -> tuple[Array, float, bool, bool, Info]:
        self._is_running = False
        info = self._info(episode) | {"cause": cause}
        return self._observation.copy(), self._abort_reward, True, False, info

    def _judge(self, episode: Episode, action: Array) -> float | None:
        plant, reference = episode.plant, episode.agent.commands
        if self._reward is None:
            frequency = episode.master.measured[len(plant.x) : self._for_laws]
            earned = float(self._restoration(plant.x, frequency, reference, self._reach * action))
            if math.isnan(earned):
                raise InputError(
                    "the default reward needs the Q or the frequency of the case's objectives, "
                    "which the FMU does not show. Give a reward of your own."
                )
            return earned
        parts: list[ArrayLike] = [
            [episode.time],
            plant.x,
            plant.setpoints,
            plant.observe(),
            reference,
        ]
        values = dict(zip(self._value_names, np.concatenate(parts).tolist(), strict=True))
        reward = self._reward(values, action)
        if reward is not None and not (isinstance(reward, numbers.Real) and math.isfinite(reward)):
            raise InputError(
                f"at t = {episode.time:.6g} s the reward is {show(reward)}. Return a finite "
                "number, or None to end the episode."
            )
        return None if reward is None else float(reward)

    def _start_controller(self, case: Case) -> RunningController:
        is_first = self._design is None
        self._design = self._design or prepare(self.case, plant=lambda: self._source)
        controller = self._design.starter(case)
        if is_first:
            log_warnings(self._design.diagnostics, case.name)
            if controller.is_local and (case.channel.delay or case.channel.loss):
                _log.warning(
                    "%s: here the channel delays and loses the baseline's measurements as well as "
                    "its links, so it does worse than in cosim run.",
                    case.name,
                )
        return controller
