"""Making an environment. Gymnasium is an extra, so it is imported only here, and late."""

from typing import TYPE_CHECKING

from cosim.casefile.bundled import DEFAULT_CASE
from cosim.casefile.reader import CaseLike, load_case
from cosim.plant.building import FmuLike, plant_source
from cosim.plant.view import fitted_to_fmu
from cosim.studies.learning.rewards import Reward
from pycontrol import InputError
from pycontrol.rules import ANY, show

if TYPE_CHECKING:
    from cosim.studies.learning.environment import MicrogridEnv


def make_env(
    case: CaseLike = DEFAULT_CASE,
    *,
    reward: Reward | None = None,
    abort_reward: float = 0.0,
    fmu: FmuLike | None = None,
    compiler: str = "auto",
    importer: str = "fmpy",
    interface: str | None = None,
) -> "MicrogridEnv":
    """Make a Gymnasium environment in which the agent is the case's secondary controller.

    Parameters
    ----------
    case
        A `Case`, the path of a case file, or the name of a bundled case.
    reward
        A function `reward(values, action)` that replaces the default reward. `values` has the
        plant's true values in SI units at the end of the step, under the names of a run's columns,
        and each `<source>.reference`. It returns a number, or None to end the episode.
    abort_reward
        The reward of a step that terminates an episode.
    fmu, compiler, importer, interface
        As for `run`.

    Returns
    -------
    MicrogridEnv
        A `gymnasium.Env`. Call its `reset` to start an episode.

    Raises
    ------
    InputError
        If Gymnasium is not installed, an argument is invalid, or the case has no controlled source
        or no step after the takeover.
    """
    try:
        from gymnasium.envs.registration import EnvSpec
    except ImportError:
        raise InputError(
            'make_env needs Gymnasium. Install it: pip install "microgrid-cosim[gymnasium]".'
        ) from None
    from cosim.studies.learning.environment import MicrogridEnv

    if reward is not None and not callable(reward):
        raise InputError(f"reward must be a function (values, action), not {show(reward)}.")
    if problem := ANY.problem(abort_reward):
        raise InputError(f"abort_reward {problem}")
    case = fitted_to_fmu(load_case(case), fmu)
    source = plant_source(case, fmu, compiler, importer, interface)
    env = MicrogridEnv(case, source, reward, float(abort_reward))
    # From this, gymnasium.make and make_vec build copies.
    arguments = {"case": case, "source": source, "reward": reward, "abort_reward": abort_reward}
    env.spec = EnvSpec("Microgrid-v0", f"{MicrogridEnv.__module__}:MicrogridEnv", kwargs=arguments)
    return env
