"""What a step means in each environment, written once for a single environment and for a batch."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from twosettle.arrays import HOURS_PER_DAY, Floats
from twosettle.envs.bidders import Bidder, Bidders, given_bids
from twosettle.envs.episodes import Episodes
from twosettle.envs.observations import Observation, Observer
from twosettle.envs.run import Entry, MarketRun, PerEnv
from twosettle.errors import InputError
from twosettle.market import Fleet, move_battery

LAST_HOUR = HOURS_PER_DAY - 1


class Game:
    """The RT hours, which both environments share. `num_envs` is `None` for a single environment."""

    options: tuple[str, ...] = ("start_day",)
    bids_placed = HOURS_PER_DAY
    """How many of today's bids stand. The day's RT hours start when all do."""

    def __init__(self, episodes: Episodes, observer: Observer, num_envs: int | None) -> None:
        self.episodes, self.observer, self.num_envs = episodes, observer, num_envs
        self.run = MarketRun(episodes.history)
        self.fleet = episodes.history.fleet

    def start(self, rng: np.random.Generator, options: Mapping[str, Any]) -> Entry:
        if not isinstance(options, Mapping):
            raise InputError(f"options is {options!r}. Give a dict, such as {{'start_day': 5}}.")
        for name in options:
            if name not in self.options:
                known = " and ".join(map(repr, self.options))
                raise InputError(f"reset has no option {name!r}. It takes {known}.")
        episodes, size = self.episodes, self.num_envs
        day, seed = episodes.draw_batch(rng, options, size) if size else episodes.draw(rng, options)
        self.run.start(day, episodes.days, seed)
        return {"start_day": day * 1}

    def play(self, share: PerEnv) -> Entry:
        """Take an action, which is a share of the limit on what it decides."""
        return self.move(share * self.fleet.max_battery_kwh)

    def move(self, requested_kwh: PerEnv) -> Entry:
        entry = self.run.trade_hour(requested_kwh)
        if not self.run.hour:
            self.open_bidding()
        return entry

    def open_bidding(self) -> None:
        """The DA phase of the day that starts now."""

    def observation(self) -> Observation:
        run = self.run
        hour = run.hour if run.days_left else LAST_HOUR  # the last observation must not show the day after
        _, _, pv_kwh, load_kwh = run.today[hour]
        return self.observer.dispatching(run.day, hour, run.stored_kwh, run.bid_kwh[hour], pv_kwh - load_kwh)


class AggregatorGame(Game):
    """The bids are given, or an agent makes them."""

    options = ("start_day", "bid")

    def __init__(self, episodes: Episodes, bidder: Bidder | None, num_envs: int | None = None) -> None:
        super().__init__(episodes, Observer(episodes.history), num_envs)
        self._bidders = None if bidder is None else Bidders(bidder, episodes, num_envs)
        self._given_kwh: list[Floats] = []

    def start(self, rng: np.random.Generator, options: Mapping[str, Any]) -> Entry:
        given = options.get("bid") if isinstance(options, Mapping) else None
        given_kwh = [] if given is None else list(given_bids(given, self.episodes, self.num_envs))
        info = super().start(rng, options)
        self._given_kwh = given_kwh
        if self._bidders:
            self._bidders.start_episode()
        self.open_bidding()
        info["bid_kwh"] = np.array(self.run.bid_kwh).T
        return info

    def open_bidding(self) -> None:
        if self._given_kwh:
            bid_kwh = self._given_kwh.pop(0)
        elif self._bidders:
            try:
                bid_kwh = self._bidders.bids(self.run)
            except BaseException:
                self.run.days_left = 0  # no episode may go on without its bids
                raise
        else:
            return
        self.run.bid_kwh = bid_kwh if self.num_envs else bid_kwh.tolist()


class BiddingGame(Game):
    """Each day starts with 24 steps that each make one hour's bid."""

    def __init__(self, episodes: Episodes, num_envs: int | None = None) -> None:
        super().__init__(episodes, Observer(episodes.history, with_bidding=True), num_envs)

    def start(self, rng: np.random.Generator, options: Mapping[str, Any]) -> Entry:
        info = super().start(rng, options)
        self.open_bidding()
        return info

    def open_bidding(self) -> None:
        run = self.run
        self.bids_placed = 0
        self._plan = BidPlan(self.observer, run.day, run.stored_kwh, self.fleet)

    def play(self, share: PerEnv) -> Entry:
        hour = self.bids_placed
        if hour == HOURS_PER_DAY:
            return self.move(share * self.fleet.max_battery_kwh)
        entry = self._plan.place(hour, share)
        self.run.bid_kwh[hour] = entry["bid_kwh"]
        self.bids_placed += 1
        return entry

    def observation(self) -> Observation:
        if self.bids_placed == HOURS_PER_DAY:
            return super().observation()
        return self._plan.observation(self.bids_placed)


class BidPlan:
    """A day's bids as they are made, with the charge that delivering them would leave on a usual day."""

    def __init__(self, observer: Observer, day: PerEnv, stored_kwh: PerEnv, fleet: Fleet) -> None:
        self._observer, self._day, self._planned_kwh, self._fleet = observer, day, stored_kwh, fleet
        usual_kwh = observer.usual_surplus_kwh[day].T
        self._usual_kwh = usual_kwh if usual_kwh.ndim > 1 else usual_kwh.tolist()

    def observation(self, hour: int) -> Observation:
        return self._observer.bidding(self._day, hour, self._planned_kwh, self._usual_kwh[hour])

    def place(self, hour: int, share: PerEnv) -> Entry:
        within_limit = share.clip(-1.0, 1.0) if isinstance(share, np.ndarray) else min(max(share, -1.0), 1.0)
        bid_kwh = within_limit * self._fleet.bid_limit_kwh
        battery_kwh, self._planned_kwh = move_battery(
            self._usual_kwh[hour] - bid_kwh, self._planned_kwh, self._fleet
        )
        return {
            "requested_kwh": share * self._fleet.bid_limit_kwh,
            "bid_kwh": bid_kwh,
            "planned_battery_kwh": battery_kwh,
            "cost": 0.0 * abs(bid_kwh),
        }
