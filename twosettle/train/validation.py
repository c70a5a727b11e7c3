"""The environments that training learns in, and what a checkpoint saves on real days."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from twosettle.agents.model_agent import EnvName
from twosettle.agents.network import Network
from twosettle.agents.policy import BIDDERS
from twosettle.data import Dataset
from twosettle.market import Rules

VALIDATION_SHARE = 0.2


def learning_days(train_days: int) -> int:
    """How many of the training days come before those held out for validation."""
    return train_days - max(round(VALIDATION_SHARE * train_days), 1)


def arguments_of(env: EnvName, data: Dataset | Sequence[Dataset], rules: Rules) -> dict[str, Any]:
    """For `gym.make` and `gym.make_vec`: what every policy of this environment is trained and run with."""
    bidder = {"bidder": BIDDERS[env]()} if env in BIDDERS else {}
    forecasts = {"forecasts": True} if env.endswith("v1") else {}
    return {"id": gym.spec(f"twosettle/{env}"), "data": data, "rules": rules, **bidder, **forecasts}


class Stretch:
    """Some days as one unbroken run, with the real costs."""

    def __init__(self, env: EnvName, data: Dataset, rules: Rules, days: range) -> None:
        data, self._days = data.first_days(days.stop), len(days)
        only_these: dict[str, Any] = {"split": "test", "train_days": days.start, "episode_days": len(days)}
        self._env = gym.make(**arguments_of(env, data, rules), **only_these).unwrapped
        idle = gym.make("twosettle/Aggregator-v1", data=data, rules=rules, **only_these).unwrapped
        self._idle_cost = _cost(idle, None)

    def daily_saving(self, network: Network) -> float:
        """Against `idle`, in currency."""
        return (self._idle_cost - _cost(self._env, network)) / self._days


def _cost(env: gym.Env[Any, Any], network: Network | None) -> float:
    (observation, _), rest = env.reset(seed=0), np.zeros(env.action_space.shape or ())
    cost, ended = 0.0, False
    while not ended:
        observation, reward, ended, _, _ = env.step(network(observation) if network else rest)
        cost -= float(reward)
    return cost
