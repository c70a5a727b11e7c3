"""`twosettle/Aggregator-v0` and `twosettle/Bidding-v0`, as `gymnasium.make` builds them."""

from math import isfinite
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from twosettle.arrays import HOURS_PER_DAY
from twosettle.data import DEFAULT_DATA, DataLike
from twosettle.defaults import TRAIN_DAYS
from twosettle.envs.bidders import Bidder
from twosettle.envs.episodes import Episodes, Split
from twosettle.envs.games import AggregatorGame, BiddingGame, Game
from twosettle.envs.observations import OBSERVATION_LIMIT, Observation
from twosettle.envs.rendering import describe_day, draw_day
from twosettle.envs.run import Entry
from twosettle.errors import InputError
from twosettle.market import DispatchView, RulesLike, finite_numbers

Step = tuple[Observation, float, bool, bool, dict[str, Any]]
NO_EPISODE = "No episode is under way. Call reset()."


def spaces_of(game: Game) -> tuple[gym.Space[Any], gym.Space[Any]]:
    """Of one environment's observations, and of its actions."""
    shape = (len(game.observer.names),)
    return (
        gym.spaces.Box(-OBSERVATION_LIMIT, OBSERVATION_LIMIT, shape, np.float32),
        gym.spaces.Box(-1.0, 1.0, (1,), np.float32),
    )


class SingleEnv(gym.Env[Observation, NDArray[np.float32]]):
    """Gymnasium's interface to one game."""

    metadata = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}  # noqa: RUF012

    def __init__(self, game: Game, render_mode: str | None) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError(f"There is no render_mode {render_mode!r}. Give 'ansi' or 'rgb_array'.")
        self.game, self.render_mode = game, render_mode
        self.rules, self.fleet = game.episodes.rules, game.fleet
        self.start_days, self.episode_days = game.episodes.start_days, game.episodes.days
        self.observation_names = game.observer.names
        self.observation_space, self.action_space = spaces_of(game)
        self._rendered_hours: list[Entry] = []

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        info = self.game.start(self.np_random, {} if options is None else options)
        return self.game.observation(), info

    def step(self, action: Any) -> Step:
        if not self.game.run.days_left:
            raise gym.error.ResetNeeded(NO_EPISODE)
        share = action.item() if type(action) is np.ndarray and action.size == 1 else action
        if type(share) is not float or not isfinite(share):
            share = float(finite_numbers(action, (), "an action of one finite number"))
        return self._outcome(self.game.play(share))

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        run = self.game.run
        if not run.day:
            raise gym.error.ResetNeeded(NO_EPISODE)
        today = self._rendered_hours[len(self._rendered_hours) - run.hour :]
        show = describe_day if self.render_mode == "ansi" else draw_day
        return show(run, run.bid_kwh[: self.game.bids_placed], today)

    def _outcome(self, entry: Entry) -> Step:
        if self.render_mode and "stored_kwh" in entry:
            self._rendered_hours = [*self._rendered_hours[1 - HOURS_PER_DAY :], entry.copy()]
        game = self.game
        return game.observation(), 0.0 - entry["cost"], not game.run.days_left, False, entry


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
    - `data`, `rules`: as `load_dataset` and `load_rules` take them.
    - `split`: `"train"` (the first `train_days`), `"test"` (the rest) or `"all"`.
    - `bidder`: an agent. It is fitted here on the training days, and each episode finds it as it was then.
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
        bidder: Bidder | None = None,
        render_mode: str | None = None,
    ) -> None:
        episodes = Episodes(data, rules, split, train_days, episode_days)
        super().__init__(AggregatorGame(episodes, bidder), render_mode)

    def step_kwh(self, battery_kwh: float) -> Step:
        """`step`, with the request in kWh."""
        if not self.game.run.days_left:
            raise gym.error.ResetNeeded(NO_EPISODE)
        if type(battery_kwh) is not float or not isfinite(battery_kwh):
            battery_kwh = float(finite_numbers(battery_kwh, (), "one finite value of battery_kwh"))
        return self._outcome(self.game.move(battery_kwh))

    def view(self) -> DispatchView:
        """What an agent may know before the next step."""
        if not self.game.run.days_left:
            raise gym.error.ResetNeeded(NO_EPISODE)
        return self.game.run.dispatch_view()


class BiddingEnv(SingleEnv):
    """Make each day's bids, one hour a step, and then move the batteries as in `AggregatorEnv`.

    ## Actions
    One value in [-1, 1]. In a day's first 24 steps it is that hour's bid as a share of the limit; positive
    sells. In the next 24 it is the battery's power.

    ## Observations
    The entries of `BIDDING_OBSERVATION_NAMES`. The last, `bidding`, is 1 when the next action is a bid.

    ## Reward
    Zero for a bid, which is billed with its hour. Then minus the hour's cost, in currency.

    ## Start, end and arguments
    As in `AggregatorEnv`, without `bid` and `bidder`.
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
        super().__init__(BiddingGame(Episodes(data, rules, split, train_days, episode_days)), render_mode)
