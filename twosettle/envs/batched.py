"""Gymnasium's vector interface to a batch of pools: one step of arrays for all copies."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from twosettle import limits
from twosettle.arrays import Floats
from twosettle.envs.scales import Observation
from twosettle.envs.single import NO_EPISODE, spaces_of
from twosettle.envs.stepper import Stepper
from twosettle.errors import InputError, whole_number
from twosettle.market import BidView, History, finite_numbers
from twosettle.market.simulator import BatchSimulator

Flags = NDArray[np.bool_]
BatchStep = tuple[Observation, Floats, Flags, Flags, dict[str, Any]]


def batch_of(markets: Sequence[History], num_envs: int) -> BatchSimulator:
    return BatchSimulator(markets, whole_number("num_envs", num_envs, most=limits.NUM_ENVS))


class BatchedEnv(VectorEnv[Observation, Any, Any]):
    """All episodes are equally long, so they end together, and new ones start on drawn days.

    `info` holds an array for each key of the single environment's.
    """

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}  # noqa: RUF012

    def __init__(
        self,
        stepper: Stepper[Floats],
        render_mode: str | None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
    ) -> None:
        if render_mode is not None:
            raise InputError("The batched environment does not render. Add vectorization_mode='sync'.")
        if autoreset_mode not in (*_MODES, *(mode.value for mode in _MODES)):
            raise InputError(f"autoreset_mode is {autoreset_mode!r}. Give 'NextStep' or 'SameStep'.")
        self.metadata = self.metadata | {"autoreset_mode": AutoresetMode(autoreset_mode)}
        self.stepper, (self.num_envs,), episodes = stepper, stepper.simulator.shape, stepper.episodes
        self.rules, self.start_days, self.episode_days = episodes.rules, episodes.start_days[0], episodes.days
        self.fleet, self.observation_names = stepper.simulator.fleet, stepper.observation_names
        self.single_observation_space, self.single_action_space = spaces_of(stepper)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._most_steps = (
            -1 if max_episode_steps is None else whole_number("max_episode_steps", max_episode_steps)
        )
        self._expected = f"actions of the shape ({self.num_envs}, {stepper.action_size}), all finite"
        self._masks: dict[tuple[str, ...], dict[str, Flags]] = {}
        self._steps, self.has_ended = 0, False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        if isinstance(seed, list | tuple):
            raise InputError("seed is a list. Give one number, from which all the environments draw.")
        super().reset(seed=seed)
        self._steps, self.has_ended = 0, False
        stepper, given = self.stepper, self.stepper.checked_options(options)
        info = stepper.start(stepper.episodes.draw_batch(self.np_random, given, self.num_envs), given)
        return stepper.observation(), self._with_masks(info)

    def step(self, actions: ArrayLike) -> BatchStep:
        stepper, size = self.stepper, self.num_envs
        if self.has_ended:
            observations, info = self.reset()
            return observations, np.zeros(size), np.zeros(size, bool), np.zeros(size, bool), info
        if not stepper.steps_left:
            raise gym.error.ResetNeeded(NO_EPISODE)
        is_flat = stepper.action_size == 1 and getattr(actions, "ndim", 2) == 1
        shares = finite_numbers(actions, (size,) if is_flat else (size, stepper.action_size), self._expected)
        entry = stepper.act(shares.ravel()) if stepper.action_size == 1 else stepper.act(*shares.T)
        observations, rewards, info = stepper.observation(), 0.0 - entry["cost"], self._with_masks(entry)
        self._steps += 1
        if stepper.steps_left and self._steps != self._most_steps:
            return observations, rewards, np.zeros(size, bool), np.zeros(size, bool), info

        terminated, truncated = (False, True) if stepper.steps_left else stepper.ending()
        self.has_ended = True
        if self.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP:
            final = self._with_masks({"final_obs": observations, "final_info": info})
            observations, info = self.reset()
            info |= final
        return observations, rewards, np.full(size, terminated), np.full(size, truncated), info

    def view(self, env: int) -> BidView:
        """What an agent in the environment number `env` may know before the next action."""
        if not np.any(self.stepper.simulator.day):
            raise gym.error.ResetNeeded(NO_EPISODE)
        return self.stepper.view(whole_number("env", env, least=0, most=self.num_envs - 1))

    def _with_masks(self, info: dict[str, Any]) -> dict[str, Any]:
        """Gymnasium's wrappers expect `_key` to tell which environments have `key`. Here all do."""
        keys = tuple(info)
        if keys not in self._masks:
            self._masks[keys] = {f"_{key}": np.broadcast_to(True, self.num_envs) for key in keys}
        return info | self._masks[keys]


_MODES = (AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP)
