"""`twosettle/Aggregator-v0` and `twosettle/Bidding-v0`, single and batched."""

from typing import cast

import gymnasium as gym

from twosettle.data import DEFAULT_DATA, DataLike
from twosettle.defaults import TRAIN_DAYS
from twosettle.envs.batched import BatchedEnv, batch_of
from twosettle.envs.bidders import Bidder
from twosettle.envs.episodes import Episodes, Split
from twosettle.envs.single import NO_EPISODE, SingleEnv, Step
from twosettle.envs.v0.stepping import StepperV0
from twosettle.market import DispatchView, RulesLike
from twosettle.market.orders import finite_number
from twosettle.market.simulator import PoolSimulator


class AggregatorEnv(SingleEnv):
    """Move a fleet's batteries hour by hour, against bids made the day ahead.

    ## Actions
    One value in [-1, 1]: the battery's power as a share of its limit; positive charges. A request that
    is not possible is cut, and `info` has both `requested_kwh` and the applied `battery_kwh`.

    ## Observations
    The entries of `OBSERVATION_NAMES`. `view()` gives the same moment unscaled, as agents see it.

    ## Reward
    Minus the hour's cost, in currency. `info` is the hour's row of the ledger.

    ## Start
    `reset` is the DA phase, with the battery at its lowest allowed charge. Its options:
    - `start_day`: a date, or a day's number in the dataset. Otherwise one is drawn from the split.
    - `bid`: the first day's 24 values of `bid_kwh`, or a row of them for each of the first days.

    On a day with no given bids the `bidder` bids. With no bidder, nothing is bid.

    ## End
    The episode terminates after `episode_days`. Charge that is left earns nothing.

    ## Arguments
    - `data`, `rules`: as `load_dataset` and `load_rules` take them. Steps must be hours, and the rules those
      of the paper's market.
    - `split`: `"train"` (the first `train_days`), `"test"` (the rest) or `"all"`.
    - `episode_days`: the length of an episode.
    - `bidder`: an agent. It is fitted here on the training days, and each episode finds it as it was then.
    - `render_mode`: `"ansi"` or `"rgb_array"`.

    ## Example
    >>> env = gym.make("twosettle/Aggregator-v0")
    >>> observation, info = env.reset(seed=0)
    >>> observation, reward, terminated, truncated, info = env.step([0.5])
    >>> info["battery_kwh"]
    15.0
    """

    def __init__(
        self,
        data: DataLike = DEFAULT_DATA,
        rules: RulesLike = "standard",
        *,
        split: Split = "train",
        train_days: int = TRAIN_DAYS,
        episode_days: int = 1,
        bidder: Bidder | None = None,
        render_mode: str | None = None,
    ) -> None:
        episodes = Episodes(data, rules, split, train_days, episode_days)
        super().__init__(StepperV0(episodes, PoolSimulator(*episodes.markets), False, bidder), render_mode)

    def step_kwh(self, battery_kwh: float) -> Step:
        """`step`, with the request as `battery_kwh`: into the battery, or out of it if negative."""
        if not self.stepper.steps_left:
            raise gym.error.ResetNeeded(NO_EPISODE)
        entry = self.stepper.move(finite_number(battery_kwh, "battery_kwh"))
        del entry["curtailed_kwh"]
        return self._outcome(entry)

    def view(self) -> DispatchView:
        """What an agent may know before the next step. After the last, that hour with the final charge."""
        return cast(DispatchView, super().view())


class BiddingEnv(SingleEnv):
    """Make each day's bids, one hour a step, and then move the batteries as in `AggregatorEnv`.

    ## Actions
    One value in [-1, 1]. In a day's first 24 steps it is that hour's bid as a share of the limit; positive
    sells. In the next 24 it is the battery's power.

    ## Observations
    The entries of `BIDDING_OBSERVATION_NAMES`. The last, `bidding`, is 1 when the next action is a bid.

    ## Reward
    Zero for a bid, which is billed with its hour. Then minus the hour's cost, in currency.

    ## Start and end
    As in `AggregatorEnv`, without the option `bid`.

    ## Arguments
    - `data`, `rules`: as `load_dataset` and `load_rules` take them. Steps must be hours, and the rules those
      of the paper's market.
    - `split`: `"train"` (the first `train_days`), `"test"` (the rest) or `"all"`.
    - `episode_days`: the length of an episode.
    - `render_mode`: `"ansi"` or `"rgb_array"`.
    """

    def __init__(
        self,
        data: DataLike = DEFAULT_DATA,
        rules: RulesLike = "standard",
        *,
        split: Split = "train",
        train_days: int = TRAIN_DAYS,
        episode_days: int = 1,
        render_mode: str | None = None,
    ) -> None:
        episodes = Episodes(data, rules, split, train_days, episode_days)
        super().__init__(StepperV0(episodes, PoolSimulator(*episodes.markets), True), render_mode)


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
        super().__init__(
            StepperV0(episodes, batch_of(episodes.markets, num_envs), False, bidder), render_mode
        )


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
        super().__init__(StepperV0(episodes, batch_of(episodes.markets, num_envs), True), render_mode)
