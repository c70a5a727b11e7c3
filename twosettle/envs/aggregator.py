"""`twosettle/Aggregator-v0`."""

import math
from typing import Any, Protocol

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike, NDArray

from twosettle.arrays import HOURS_PER_DAY
from twosettle.data import DEFAULT_DATA, DataLike, load_dataset
from twosettle.defaults import TRAIN_DAYS
from twosettle.envs.episodes import Split, chosen_day, start_days
from twosettle.envs.observations import (
    OBSERVATION_LIMIT,
    OBSERVATION_NAMES,
    OWN_FEATURES,
    Observation,
    market_features,
    own_features,
)
from twosettle.envs.rendering import describe_day, draw_day
from twosettle.envs.run import MarketRun
from twosettle.errors import ActionError, InputError
from twosettle.market import BidView, DispatchView, History, Rules, RulesLike, accept_bids, load_rules

Step = tuple[Observation, float, bool, bool, dict[str, Any]]


class Bidder(Protocol):
    """The part of an agent that the environment uses."""

    def fit(self, history: History, rules: Rules) -> None: ...
    def bid(self, view: BidView) -> ArrayLike: ...


class AggregatorEnv(gym.Env[Observation, NDArray[np.float32]]):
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
    - `bidder`: an agent, which is fitted here on the training days.
    - `render_mode`: `"ansi"` or `"rgb_array"`.
    """

    metadata = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}  # noqa: RUF012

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
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError(f"There is no render_mode {render_mode!r}. Give 'ansi' or 'rgb_array'.")
        if bidder is not None and not hasattr(bidder, "bid"):
            raise InputError(f"bidder is {bidder!r}. Give an agent, such as twosettle.make_agent('mpc').")
        self.rules = load_rules(rules)
        history = load_dataset(data).pooled(self.rules)
        self.fleet = history.fleet
        self.start_days = start_days(history.days, split, train_days, episode_days)
        self.episode_days = episode_days
        self.render_mode = render_mode
        self.action_space = gym.spaces.Box(-1.0, 1.0, (1,), np.float32)
        self.observation_space = gym.spaces.Box(
            -OBSERVATION_LIMIT, OBSERVATION_LIMIT, (len(OBSERVATION_NAMES),), np.float32
        )
        self._features = market_features(history.da_price, history.rt_price, history.surplus_kwh, self.fleet)
        self._run = MarketRun(history)
        self._days_left = 0
        self._bidder = bidder
        if bidder is not None:
            bidder.fit(history.before(train_days), self.rules)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        options = options or {}
        if unknown := options.keys() - {"start_day", "bid"}:
            raise InputError(f"reset has no option {unknown.pop()!r}. It takes 'start_day' and 'bid'.")
        view_seed, draw = divmod(int(self.np_random.integers(2**62)), 2**31)
        day = self.start_days[draw % len(self.start_days)]
        if "start_day" in options:
            day = chosen_day(options["start_day"], self.start_days, self._run.history)
        bids = options.get("bid", np.empty((0, HOURS_PER_DAY)))
        self._given_bids = [accept_bids(row, self.fleet) for row in (bids if np.ndim(bids) == 2 else [bids])]
        self._days_left = self.episode_days
        self._run.start(day, view_seed)
        self._place_bids()
        return self._observation(), {"start_day": day, "bid_kwh": np.array(self._run.bid_kwh)}

    def step(self, action: ArrayLike) -> Step:
        try:
            share = float(np.asarray(action).item())
        except (TypeError, ValueError):
            raise ActionError(f"expected an action of one number, got {action!r}") from None
        return self.step_kwh(share * self.fleet.max_battery_kwh)

    def step_kwh(self, battery_kwh: float) -> Step:
        """`step`, with the request in kWh."""
        if not self._days_left:
            raise gym.error.ResetNeeded("No episode is under way. Call reset().")
        if not math.isfinite(battery_kwh):
            raise ActionError("expected a finite battery move, got NaN or infinity")
        run = self._run
        entry = run.trade_hour(battery_kwh)
        if run.hour == HOURS_PER_DAY:
            self._days_left -= 1
            if self._days_left:
                run.open_day(run.day + 1)
                self._place_bids()
        return self._observation(), -entry["cost"], not self._days_left, False, entry.copy()

    def view(self) -> DispatchView:
        """What an agent may know before the next step."""
        return self._run.dispatch_view()

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        return describe_day(self._run) if self.render_mode == "ansi" else draw_day(self._run)

    def _place_bids(self) -> None:
        if self._given_bids:
            self._run.place_bids(self._given_bids.pop(0))
        elif self._bidder is not None:
            self._run.place_bids(self._bidder.bid(self._run.bid_view()))

    def _observation(self) -> Observation:
        run = self._run
        hour = min(run.hour, HOURS_PER_DAY - 1)  # the last observation must not show the day after
        observation: Observation = self._features[run.day, hour].copy()
        own = own_features(run.stored_kwh, run.bid_kwh[hour], run.surplus_kwh(hour), self.fleet)
        observation[:OWN_FEATURES] = own
        return observation
