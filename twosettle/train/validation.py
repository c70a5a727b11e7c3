"""What a checkpoint saves on the days that it learns from, and on those held out."""

from typing import Any

from twosettle.agents import UsualSurplus
from twosettle.agents.network import Network
from twosettle.agents.policy_file import EnvName
from twosettle.data import Dataset
from twosettle.envs import AggregatorEnv, BiddingEnv
from twosettle.envs.single import SingleEnv
from twosettle.market import Rules

VALIDATION_SHARE = 0.2


def learning_days(train_days: int) -> int:
    """How many of the training days come before those held out for validation."""
    return train_days - max(round(VALIDATION_SHARE * train_days), 1)


class Stretch:
    """Some days as one unbroken run, with the real costs."""

    def __init__(self, env: EnvName, data: Dataset, rules: Rules, days: range) -> None:
        data, self._days = data.first_days(days.stop), len(days)
        only_these: dict[str, Any] = {"split": "test", "train_days": days.start, "episode_days": len(days)}
        self._env = (
            BiddingEnv(data, rules, **only_these)
            if env == "Bidding-v0"
            else AggregatorEnv(data, rules, bidder=UsualSurplus(), **only_these)
        )
        self._idle_cost = _cost(AggregatorEnv(data, rules, **only_these), None)

    def daily_saving(self, network: Network) -> float:
        """Against `idle`, in currency."""
        return (self._idle_cost - _cost(self._env, network)) / self._days


def _cost(env: SingleEnv, network: Network | None) -> float:
    observation, _ = env.reset(seed=0)
    cost, ended = 0.0, False
    while not ended:
        observation, reward, ended, _, _ = env.step(network(observation) if network else 0.0)
        cost -= reward
    return cost
