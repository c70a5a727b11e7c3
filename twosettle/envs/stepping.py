"""What an action does in each environment, written once for a single environment and for a batch."""

from collections.abc import Mapping
from typing import Any, Generic

import numpy as np

from twosettle.arrays import Floats, Ints, Quantity
from twosettle.envs.bid_plan import BidPlan
from twosettle.envs.bidders import Bidder, Bidders, given_bids
from twosettle.envs.episodes import Episodes
from twosettle.envs.observations import Observation, Observer
from twosettle.errors import InputError
from twosettle.market.simulator import Entry, Simulator
from twosettle.market.timeline import HOURS_PER_DAY

LAST_HOUR = HOURS_PER_DAY - 1


class Stepper(Generic[Quantity]):
    """Turns actions into the simulator's orders, and its state into observations."""

    options: tuple[str, ...] = ("start_day",)

    def __init__(self, episodes: Episodes, simulator: Simulator[Quantity], observer: Observer) -> None:
        self.episodes, self.observer, self.fleet = episodes, observer, simulator.fleet
        self.simulator: Simulator[Quantity] = simulator

    def checked_options(self, options: object) -> Mapping[str, Any]:
        options = {} if options is None else options
        if not isinstance(options, Mapping):
            raise InputError(f"options is {options!r}. Give a dict, such as {{'start_day': 5}}.")
        for name in options:
            if name not in self.options:
                known = " and ".join(map(repr, self.options))
                raise InputError(f"reset has no option {name!r}. It takes {known}.")
        return options

    def start(self, day: int | Ints, seed: int | Ints, options: Mapping[str, Any]) -> dict[str, Any]:
        """Begin an episode, and return the `info` of `reset`."""
        self.simulator.start(day, self.episodes.days, seed)
        self.open_bidding()
        return {"start_day": day}

    def act(self, share: Quantity) -> Entry[Quantity]:
        """Take an action, which is a share of the limit on what it decides."""
        return self.move(share * self.fleet.max_battery_kwh)

    def move(self, requested_kwh: Quantity) -> Entry[Quantity]:
        entry = self.simulator.dispatch(requested_kwh)
        del entry["curtailed_kwh"]
        if self.simulator.bids_due:
            self.open_bidding()
        return entry

    def open_bidding(self) -> None:
        """The DA phase of the day that starts now."""

    @property
    def bids_so_far(self) -> list[Quantity]:
        return self.simulator.bid_kwh

    def observation(self) -> Observation:
        simulator = self.simulator
        hour = simulator.step if simulator.days_left else LAST_HOUR  # the last must not show the day after
        _, _, pv_kwh, load_kwh = simulator.today[hour]
        return self.observer.dispatching(
            simulator.day, hour, simulator.stored_kwh, simulator.bid_kwh[hour], pv_kwh - load_kwh
        )


class AggregatorStepper(Stepper[Quantity]):
    """The bids are given, or an agent makes them."""

    options = ("start_day", "bid")

    def __init__(self, episodes: Episodes, simulator: Simulator[Quantity], bidder: Bidder | None) -> None:
        Stepper.__init__(self, episodes, simulator, Observer(episodes.history))
        self._bidders = None if bidder is None else Bidders(bidder, episodes, simulator.shape)
        self._given_kwh: list[Floats] = []

    def start(self, day: int | Ints, seed: int | Ints, options: Mapping[str, Any]) -> dict[str, Any]:
        given = options.get("bid")
        self._given_kwh = (
            [] if given is None else list(given_bids(given, self.episodes, self.simulator.shape))
        )
        if self._bidders:
            self._bidders.start_episode()
        return super().start(day, seed, options) | {"bid_kwh": np.array(self.simulator.bid_kwh).T}

    def open_bidding(self) -> None:
        simulator = self.simulator
        if self._given_kwh:
            simulator.award(simulator.by_step(self._given_kwh.pop(0)))
        elif self._bidders:
            try:
                simulator.award(simulator.by_step(self._bidders.awards(simulator)))
            except BaseException:
                simulator.days_left = 0  # no episode may go on without its bids
                raise


class BiddingStepper(Stepper[Quantity]):
    """Each day starts with 24 steps that each make one hour's bid."""

    def __init__(self, episodes: Episodes, simulator: Simulator[Quantity]) -> None:
        Stepper.__init__(self, episodes, simulator, Observer(episodes.history, with_bidding=True))

    def open_bidding(self) -> None:
        simulator = self.simulator
        usual_kwh = simulator.by_step(self.observer.usual_surplus_kwh[simulator.day].T)
        self._plan: BidPlan[Quantity] = BidPlan(
            self.observer, simulator.day, simulator.stored_kwh, usual_kwh, self.fleet
        )

    def act(self, share: Quantity) -> Entry[Quantity]:
        if not self.simulator.bids_due:
            return self.move(share * self.fleet.max_battery_kwh)
        entry = self._plan.place(share)
        entry["cost"] = self.simulator.for_each(0.0)
        self._plan.bid_kwh[-1] = self.simulator.own_copy(entry["bid_kwh"])
        if self._plan.is_complete:
            self.simulator.award(self._plan.bid_kwh)
        return entry

    @property
    def bids_so_far(self) -> list[Quantity]:
        return self._plan.bid_kwh

    def observation(self) -> Observation:
        return self._plan.observation() if self.simulator.bids_due else super().observation()
