"""`twosettle/Aggregator-v0` and `twosettle/Bidding-v0`, as `gymnasium.make` builds them."""

from math import isfinite
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from twosettle.data import DEFAULT_DATA, DataLike
from twosettle.defaults import TRAIN_DAYS
from twosettle.envs.bidders import Bidder
from twosettle.envs.episodes import Episodes, Split
from twosettle.envs.observations import OBSERVATION_LIMIT, Observation, Observer
from twosettle.envs.rendering import describe_day, draw_day
from twosettle.envs.stepping import AggregatorStepper, BiddingStepper, Stepper
from twosettle.errors import InputError
from twosettle.market import DispatchView, RulesLike, finite_numbers
from twosettle.market.orders import finite_number
from twosettle.market.simulator import Entry, PoolSimulator
from twosettle.market.timeline import HOURS_PER_DAY

Step = tuple[Observation, float, bool, bool, dict[str, Any]]
NO_EPISODE = "No episode is under way. Call reset()."


def spaces_of(observer: Observer) -> tuple[gym.Space[Any], gym.Space[Any]]:
    """Of one environment's observations, and of its actions."""
    return (
        gym.spaces.Box(-OBSERVATION_LIMIT, OBSERVATION_LIMIT, (len(observer.names),), np.float32),
        gym.spaces.Box(-1.0, 1.0, (1,), np.float32),
    )


class SingleEnv(gym.Env[Observation, NDArray[np.float32]]):
    """Gymnasium's interface to one pool."""

    metadata = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}  # noqa: RUF012

    def __init__(self, stepper: Stepper[float], render_mode: str | None) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError(f"There is no render_mode {render_mode!r}. Give 'ansi' or 'rgb_array'.")
        self._stepper, self._simulator, self.render_mode = stepper, stepper.simulator, render_mode
        self.rules, self.fleet = stepper.episodes.rules, stepper.fleet
        self.start_days, self.episode_days = stepper.episodes.start_days, stepper.episodes.days
        self.observation_names = stepper.observer.names
        self.observation_space, self.action_space = spaces_of(stepper.observer)
        self._rendered_hours: list[Entry[float]] = []

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        stepper, given = self._stepper, self._stepper.checked_options(options)
        info = stepper.start(*stepper.episodes.draw(self.np_random, given.get("start_day")), given)
        return stepper.observation(), info

    def step(self, action: Any) -> Step:
        if not self._simulator.days_left:
            raise gym.error.ResetNeeded(NO_EPISODE)
        share = action.item() if type(action) is np.ndarray and action.size == 1 else action
        if type(share) is not float or not isfinite(share):
            share = float(finite_numbers(action, (), "an action of one finite number"))
        return self._outcome(self._stepper.act(share))

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        self._require_a_reset()
        today = self._rendered_hours[len(self._rendered_hours) - self._simulator.step :]
        show = describe_day if self.render_mode == "ansi" else draw_day
        return show(self._simulator, self._stepper.bids_so_far, today)

    def _require_a_reset(self) -> None:
        if not self._simulator.day:  # no episode starts on day 0
            raise gym.error.ResetNeeded(NO_EPISODE)

    def _outcome(self, entry: Entry[float]) -> Step:
        if self.render_mode and "stored_kwh" in entry:
            self._rendered_hours = [*self._rendered_hours[1 - HOURS_PER_DAY :], entry.copy()]
        return self._stepper.observation(), 0.0 - entry["cost"], not self._simulator.days_left, False, entry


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
        super().__init__(AggregatorStepper(episodes, PoolSimulator(episodes.history), bidder), render_mode)

    def step_kwh(self, battery_kwh: float) -> Step:
        """`step`, with the request as `battery_kwh`: into the battery, or out of it if negative."""
        if not self._simulator.days_left:
            raise gym.error.ResetNeeded(NO_EPISODE)
        return self._outcome(self._stepper.move(finite_number(battery_kwh, "battery_kwh")))

    def view(self) -> DispatchView:
        """What an agent may know before the next step. After the last, that hour with the final charge."""
        self._require_a_reset()
        return self._simulator.dispatch_view()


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
        super().__init__(BiddingStepper(episodes, PoolSimulator(episodes.history)), render_mode)
