"""The environments as `gymnasium.make_vec` builds them: one step of arrays for all copies."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from twosettle import limits
from twosettle.arrays import Floats
from twosettle.data import DEFAULT_DATA, DataLike
from twosettle.defaults import TRAIN_DAYS
from twosettle.envs.bidders import Bidder
from twosettle.envs.episodes import Episodes, Split
from twosettle.envs.observations import Observation
from twosettle.envs.single import NO_EPISODE, spaces_of
from twosettle.envs.stepping import AggregatorStepper, BiddingStepper, Stepper
from twosettle.errors import InputError, whole_number
from twosettle.market import RulesLike, finite_numbers
from twosettle.market.simulator import BatchSimulator

Flags = NDArray[np.bool_]
BatchStep = tuple[Observation, Floats, Flags, Flags, dict[str, Any]]


class BatchedEnv(VectorEnv[Observation, Any, Any]):
    """Gymnasium's vector interface to a batch of pools.

    All episodes are equally long, so they end together. The step after that ignores its actions, pays
    nothing, and starts new episodes on drawn days. `info` holds an array for each key of the single
    environment's.
    """

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}  # noqa: RUF012

    def __init__(self, stepper: Stepper[Floats], render_mode: str | None) -> None:
        if render_mode is not None:
            raise InputError("The batched environment does not render. Add vectorization_mode='sync'.")
        (num_envs,) = stepper.simulator.shape
        self.stepper, self.num_envs = stepper, num_envs
        self.rules, self.fleet = stepper.episodes.rules, stepper.fleet
        self.start_days, self.episode_days = stepper.episodes.start_days, stepper.episodes.days
        self.observation_names = stepper.observer.names
        self.single_observation_space, self.single_action_space = spaces_of(stepper.observer)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._expected = f"actions of the shape ({num_envs}, 1), all finite"
        self._masks: dict[tuple[str, ...], dict[str, Flags]] = {}
        self._was_reset = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        if isinstance(seed, list | tuple):
            raise InputError("seed is a list. Give one number, from which all the environments draw.")
        super().reset(seed=seed)
        self._was_reset = False
        stepper, given = self.stepper, self.stepper.checked_options(options)
        days, seeds = stepper.episodes.draw_batch(self.np_random, given.get("start_day"), self.num_envs)
        info = stepper.start(days, seeds, given)
        self._was_reset = True
        return stepper.observation(), self._with_masks(info)

    def step(self, actions: ArrayLike) -> BatchStep:
        if not self._was_reset:
            raise gym.error.ResetNeeded(NO_EPISODE)
        stepper, size = self.stepper, self.num_envs
        if stepper.simulator.days_left:
            shape = (size,) if getattr(actions, "ndim", 2) == 1 else (size, 1)
            entry = stepper.act(finite_numbers(actions, shape, self._expected).ravel())
            observations, rewards, info = stepper.observation(), 0.0 - entry["cost"], self._with_masks(entry)
        else:
            (observations, info), rewards = self.reset(), np.zeros(size)
        terminated = np.zeros(size, bool) if stepper.simulator.days_left else np.ones(size, bool)
        return observations, rewards, terminated, np.zeros(size, bool), info

    def _with_masks(self, info: dict[str, Any]) -> dict[str, Any]:
        """Gymnasium's wrappers expect `_key` to tell which environments have `key`. Here all do."""
        keys = tuple(info)
        if keys not in self._masks:
            self._masks[keys] = {f"_{key}": np.broadcast_to(True, self.num_envs) for key in keys}
        return info | self._masks[keys]


class BatchedAggregatorEnv(BatchedEnv):
    """`num_envs` of `AggregatorEnv`, with its `data`, `rules`, `split`, `train_days` and `episode_days`.

    A batch does not render, so `render_mode` must be `None`.

    `start_day` and `bid` in the options of `reset` are one day and 24 bids for all, or have a first axis of
    `num_envs`. Each environment asks its own copy of the `bidder`, unless that sets `bids_by_day_alone`.
    """

    def __init__(
        self,
        num_envs: int = 1,
        data: DataLike = DEFAULT_DATA,
        rules: RulesLike = "standard",
        *,
        split: Split = "train",
        train_days: int = TRAIN_DAYS,
        episode_days: int = 1,
        bidder: Bidder | None = None,
        render_mode: None = None,
    ) -> None:
        episodes = Episodes(data, rules, split, train_days, episode_days)
        super().__init__(AggregatorStepper(episodes, _batch(episodes, num_envs), bidder), render_mode)


class BatchedBiddingEnv(BatchedEnv):
    """`num_envs` of `BiddingEnv`, with its `data`, `rules`, `split`, `train_days` and `episode_days`.

    A batch does not render, so `render_mode` must be `None`.
    """

    def __init__(
        self,
        num_envs: int = 1,
        data: DataLike = DEFAULT_DATA,
        rules: RulesLike = "standard",
        *,
        split: Split = "train",
        train_days: int = TRAIN_DAYS,
        episode_days: int = 1,
        render_mode: None = None,
    ) -> None:
        episodes = Episodes(data, rules, split, train_days, episode_days)
        super().__init__(BiddingStepper(episodes, _batch(episodes, num_envs)), render_mode)


def _batch(episodes: Episodes, num_envs: int) -> BatchSimulator:
    return BatchSimulator(episodes.history, whole_number("num_envs", num_envs, most=limits.NUM_ENVS))
