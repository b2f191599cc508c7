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


class _PlaceholderAgent:
    """A placeholder for the agent in the checks before a run."""

    def __init__(self, case: Case) -> None:
        self._setpoints = case.microgrid.setpoints

    def step(self, time: float, x: Array, reference: Array, measurements: object = None) -> Array:
        return self._setpoints


def _bases(grid: Microgrid) -> dict[str, float]:
    """Return the base value of each observation. Power outputs use the network's base power."""
    bases = {name: grid.signals[name].base for name in [*grid.states, *grid.output_units]}
    return bases | {k: grid.power for k, unit in grid.output_units.items() if unit in {"W", "var"}}


class MicrogridEnv(gymnasium.Env[Array, Array]):
    """A Gymnasium environment in which the agent is the secondary controller.

    Make one with `make_env`. An episode runs from the case's takeover to its stop, in steps of
    `simulation.step`.

    Attributes
    ----------
    case
        The nominal case.
    observation_names
        The measured signals, which reach the agent through the case's channel.
    observation_bases
        The base of each: an observation times its base is the value in SI units.
    action_names
        The setpoints. An action of 0 is the base setpoint, and ±1 are its limits.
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
        log_warnings(prepare(case, _PlaceholderAgent).diagnostics, case.name)
        self.case, self._source, self._abort_reward = case, source, abort_reward
        self._reward, self._restoration = reward, Restoration(case)

        measured, bases = Agent(case).measured_names, _bases(grid)
        self._law_input_count = len(measured_names(grid))
        self.observation_names, self.action_names = case.measured, grid.setpoint_names
        self._observed = np.array([measured.index(name) for name in self.observation_names])
        self.observation_bases = np.array([bases[name] for name in self.observation_names])
        self._base_setpoints = grid.setpoints
        self._action_scale = (
            np.repeat(case.controller.limits, len(grid.controlled)) * self._base_setpoints
        )
        box = gymnasium.spaces.Box
        self.observation_space = box(-np.inf, np.inf, self._observed.shape, np.float64)
        self.action_space = box(-1.0, 1.0, self._base_setpoints.shape, np.float64)
        self._value_names = ["time", *grid.state_names, *grid.setpoint_names]
        self._value_names += [*grid.output_units, *case.commands]

        self._episode: Episode | None = None
        self._is_running = False
        self._design: Prepared | None = None
        self._controller: RunningController | None = None
        self._baseline_action: tuple[float, Array] | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, Info]:
        """Start an episode: draw a random plant, and run it under droop until the takeover.

        Parameters
        ----------
        seed
            Added to `uncertainty.seed` and `channel.seed`, like the sample number of a sweep. By
            default the environment draws one.
        options
            Must be None or empty.

        Returns
        -------
        observation : numpy.ndarray
            The measurements at the takeover, divided by `observation_bases`.
        info : dict
            The "time" in s, the "reference" of each setpoint in V or Hz, and the "seed".

        Raises
        ------
        InputError
            If any option is given.
        SimulationError
            If the plant diverges before the takeover.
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
        self._is_running, self._controller, self._baseline_action = True, None, None
        return self._observe(self._episode), self._info(self._episode) | {"seed": seed}

    def step(self, action: ArrayLike) -> tuple[Array, float, bool, bool, Info]:
        """Hold an action for one step.

        Parameters
        ----------
        action
            A number for each of `action_names`. It is clipped to [−1, 1].

        Returns
        -------
        observation : numpy.ndarray
            The measurements after the step. After a divergence, the previous ones are repeated.
        reward : float
            The reward of the step, or `abort_reward` if the step terminates the episode.
        terminated : bool
            Whether the plant diverged or the reward was None. `info["cause"]` then says which.
        truncated : bool
            Whether the episode has reached the case's stop time.
        info : dict
            The "time" in s, the "reference" of each setpoint, and at the stop time the "warnings".

        Raises
        ------
        InputError
            If the action has the wrong shape, or it or the reward is not finite.
        gymnasium.error.ResetNeeded
            If no episode is running.
        """
        episode, action = self._running(), self._checked(action)
        self._is_running = False  # a step that is interrupted cannot be resumed
        try:
            is_at_stop = episode.advance(self._base_setpoints + self._action_scale * action)
        except (SimulationError, FmuError, ActorError) as error:
            return self._terminate(episode, f"Diverged: {error}")
        self._is_running = not is_at_stop
        observation = self._observe(episode)
        if (reward := self._step_reward(episode, action)) is None:
            return self._terminate(episode, "The reward was None.")
        info = self._info(episode)
        if is_at_stop:
            info["warnings"] = " | ".join(warning_texts(episode.master.timeline.diagnostics()))
        return observation, reward, False, is_at_stop, info

    def baseline(self) -> Array:
        """Return the action that the case's own controller would take now.

        That controller has states of its own, so call this at every step of an episode.

        Returns
        -------
        numpy.ndarray
            A number in [−1, 1] for each of `action_names`.

        Raises
        ------
        gymnasium.error.ResetNeeded
            If no episode is running.
        """
        episode = self._running()
        if self._controller is None:
            self._controller = self._start_controller(episode.case)
        agent = episode.agent
        while agent.topologies:
            self._controller.adapt(*agent.topologies.pop(0))
        if self._baseline_action is None or self._baseline_action[0] != agent.time:
            seen = agent.measured[: self._law_input_count]
            setpoints = np.asarray(self._controller.step(agent.time, seen, agent.commands))
            self._baseline_action = (
                agent.time,
                np.clip((setpoints - self._base_setpoints) / self._action_scale, -1, 1),
            )
        return self._baseline_action[1].copy()

    def frame(self) -> pd.DataFrame:
        """Return the rows of this episode so far.

        Returns
        -------
        pandas.DataFrame
            The same columns as `Result.frame`, in SI units.

        Raises
        ------
        gymnasium.error.ResetNeeded
            If no episode has been started.
        """
        return self._latest().master.frame().copy()

    def metrics(self) -> dict[str, float | None]:
        """Return the figures of merit of this episode so far.

        Returns
        -------
        dict
            The same keys as `Result.metrics`. "settling_time" is None before the stop time.

        Raises
        ------
        gymnasium.error.ResetNeeded
            If no episode has been started.
        """
        episode = self._latest()
        timeline, takeover = episode.master.timeline, self.case.controller.start
        figures = metrics(
            episode.case, self.frame(), takeover, timeline.last_switching, timeline.synchronisations
        )
        figures["unserved_energy"] = episode.supply.unserved_energy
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
        if values.shape != self._base_setpoints.shape:
            raise InputError(
                f"an action must have the shape {self._base_setpoints.shape}, not {values.shape}."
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
            "reference": episode.agent.commands[: len(self._base_setpoints)].copy(),
        }

    def _terminate(self, episode: Episode, cause: str) -> tuple[Array, float, bool, bool, Info]:
        self._is_running = False
        info = self._info(episode) | {"cause": cause}
        return self._observation.copy(), self._abort_reward, True, False, info

    def _step_reward(self, episode: Episode, action: Array) -> float | None:
        plant, reference = episode.plant, episode.agent.commands
        if self._reward is None:
            frequency = episode.master.measured[len(plant.x) : self._law_input_count]
            earned = float(
                self._restoration(plant.x, frequency, reference, self._action_scale * action)
            )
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
