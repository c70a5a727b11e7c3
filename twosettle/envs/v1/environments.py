"""`twosettle/Aggregator-v1` and `twosettle/Bidding-v1`, single and batched."""

from collections.abc import Sequence

from gymnasium.vector import AutoresetMode

from twosettle.data import DEFAULT_DATA, DataLike
from twosettle.defaults import TRAIN_DAYS
from twosettle.envs.batched import BatchedEnv, batch_of
from twosettle.envs.bidders import Bidder
from twosettle.envs.episodes import Episodes, Split
from twosettle.envs.single import SingleEnv
from twosettle.envs.v1.forecasts import Forecasts
from twosettle.envs.v1.stepping import StepperV1, within_the_split
from twosettle.market import RulesLike
from twosettle.market.simulator import PoolSimulator


class AggregatorEnvV1(SingleEnv):
    """Move a fleet's batteries step by step, against bids made the day ahead, under any rules.

    ## Actions
    The battery's power as a share of its limit, in [-1, 1]; positive charges. Where the rules allow
    curtailment, a second value is the share of the PV to curtail; zero or less is none.

    ## Observations
    The entries of `observation_names`, which hold only what the rules let an agent know. `view()` gives the
    same moment unscaled.

    ## Reward
    Minus the step's cost, in currency. `info` is the step's row of the ledger.

    ## Start
    At a midnight, with that day's auction over. The options of `reset`:
    - `dataset`: a name or a place in `data`. `start_day`: a date, or a day's number. Otherwise they are
      drawn.
    - `start_charge`, as a share of the capacity, or `stored_kwh`. By default, that of the rules.
    - `bid`: the first day's kWh for each DA interval, or a row of them for each of the first days.

    ## End
    The episode is truncated after `episode_days`, and its last observation is that of the next step. One that
    ends with its split has no next step, and is terminated too.

    ## Arguments
    - `data`: a dataset as `load_dataset` takes it, or a list of them, across which episodes are drawn.
    - `rules`: as `load_rules` takes them.
    - `split`: `"train"` (the first `train_days`), `"test"` (the rest) or `"all"`.
    - `episode_days`: the length of an episode.
    - `forecasts`: adds forecasts to the observation. `True`, a built-in agent's name, or a `ScenarioSource`.
    - `render_mode`: `"ansi"` or `"rgb_array"`.
    - `bidder`: an agent that bids on days with no given bids. It is fitted here on the training days.

    ## Example
    >>> import gymnasium as gym
    >>> env = gym.make("twosettle/Aggregator-v1", rules="realistic")
    >>> observation, info = env.reset(seed=0, options={"start_charge": 0.5})
    >>> env.step([-0.5])[4]["battery_kwh"]
    -15.0
    """

    def __init__(
        self,
        data: DataLike | Sequence[DataLike] = DEFAULT_DATA,
        rules: RulesLike = "standard",
        *,
        split: Split = "train",
        train_days: int = TRAIN_DAYS,
        episode_days: int = 1,
        bidder: Bidder | None = None,
        forecasts: Forecasts = None,
        render_mode: str | None = None,
    ) -> None:
        episodes = Episodes(data, rules, split, train_days, episode_days, day_after=True)
        simulator = PoolSimulator(*within_the_split(episodes))
        super().__init__(StepperV1(episodes, simulator, False, bidder, forecasts), render_mode)


class BiddingEnvV1(SingleEnv):
    """Bid when the rules say, one DA interval a step, and move the batteries as in `AggregatorEnvV1`.

    ## Actions
    While bids are due, the first value is the next interval's bid as a share of the limit; positive sells.

    ## Observations
    The entries of `observation_names`. The last, `bidding`, is 1 when the next action is a bid.

    ## Reward
    Zero for a bid, which is billed with its steps. Otherwise minus the step's cost, in currency. `info` has
    the same keys in every step.

    ## Start and end
    As in `AggregatorEnvV1`, without the option `bid`. The first steps are the first day's bids.

    ## Arguments
    - `data`: a dataset as `load_dataset` takes it, or a list of them, across which episodes are drawn.
    - `rules`: as `load_rules` takes them.
    - `split`: `"train"` (the first `train_days`), `"test"` (the rest) or `"all"`.
    - `episode_days`: the length of an episode.
    - `forecasts`: adds forecasts to the observation. `True`, a built-in agent's name, or a `ScenarioSource`.
    - `render_mode`: `"ansi"` or `"rgb_array"`.
    """

    def __init__(
        self,
        data: DataLike | Sequence[DataLike] = DEFAULT_DATA,
        rules: RulesLike = "standard",
        *,
        split: Split = "train",
        train_days: int = TRAIN_DAYS,
        episode_days: int = 1,
        forecasts: Forecasts = None,
        render_mode: str | None = None,
    ) -> None:
        episodes = Episodes(data, rules, split, train_days, episode_days, day_after=True)
        simulator = PoolSimulator(*within_the_split(episodes))
        super().__init__(StepperV1(episodes, simulator, True, None, forecasts), render_mode)


class BatchedAggregatorEnvV1(BatchedEnv):
    """`num_envs` of `AggregatorEnvV1`, in one step of arrays.

    It takes that one's `data`, `rules`, `split`, `train_days`, `episode_days`, `bidder` and `forecasts`. An
    option of `reset` is one value for all, or has one for each.

    Args:
        autoreset_mode: `"NextStep"` or `"SameStep"`, or that member of Gymnasium's `AutoresetMode`.
        max_episode_steps: Truncates an episode after so many steps.
        render_mode: A batch does not render, so this must be `None`.
    """

    def __init__(
        self,
        num_envs: int = 1,
        data: DataLike | Sequence[DataLike] = DEFAULT_DATA,
        rules: RulesLike = "standard",
        *,
        split: Split = "train",
        train_days: int = TRAIN_DAYS,
        episode_days: int = 1,
        bidder: Bidder | None = None,
        forecasts: Forecasts = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        render_mode: None = None,
    ) -> None:
        episodes = Episodes(data, rules, split, train_days, episode_days, day_after=True)
        stepper = StepperV1(
            episodes, batch_of(within_the_split(episodes), num_envs), False, bidder, forecasts
        )
        super().__init__(stepper, render_mode, autoreset_mode, max_episode_steps)


class BatchedBiddingEnvV1(BatchedEnv):
    """`num_envs` of `BiddingEnvV1`, in one step of arrays.

    It takes that one's `data`, `rules`, `split`, `train_days`, `episode_days` and `forecasts`. An option of
    `reset` is one value for all, or has one for each.

    Args:
        autoreset_mode: `"NextStep"` or `"SameStep"`, or that member of Gymnasium's `AutoresetMode`.
        max_episode_steps: Truncates an episode after so many steps.
        render_mode: A batch does not render, so this must be `None`.
    """

    def __init__(
        self,
        num_envs: int = 1,
        data: DataLike | Sequence[DataLike] = DEFAULT_DATA,
        rules: RulesLike = "standard",
        *,
        split: Split = "train",
        train_days: int = TRAIN_DAYS,
        episode_days: int = 1,
        forecasts: Forecasts = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        render_mode: None = None,
    ) -> None:
        episodes = Episodes(data, rules, split, train_days, episode_days, day_after=True)
        stepper = StepperV1(episodes, batch_of(within_the_split(episodes), num_envs), True, None, forecasts)
        super().__init__(stepper, render_mode, autoreset_mode, max_episode_steps)
