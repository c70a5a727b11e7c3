"""What all environments share, written once for a single environment and for a batch."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Generic

from twosettle.arrays import Quantity
from twosettle.envs.bid_plan import BidPlan
from twosettle.envs.bidders import Bidder, Bids
from twosettle.envs.episodes import Episodes, Start
from twosettle.envs.scales import Observation
from twosettle.errors import InputError
from twosettle.forecasting import ScenarioSource
from twosettle.market import BidView
from twosettle.market.simulator import Entry, Simulator


class Stepper(ABC, Generic[Quantity]):
    """Turns actions into the simulator's orders, and its state into observations.

    If the learner does not bid, `bidder` or the option `bid` of `reset` does.
    """

    version: str
    options: tuple[str, ...]
    observation_names: tuple[str, ...]
    action_size = 1
    forecasts: ScenarioSource | None = None
    plan: BidPlan[Quantity]
    """Of the learner's latest bids."""

    def __init__(
        self, episodes: Episodes, simulator: Simulator[Quantity], learner_bids: bool, bidder: Bidder | None
    ) -> None:
        self.episodes, self.learner_bids, self.bidder = episodes, learner_bids, bidder
        self.simulator: Simulator[Quantity] = simulator
        self.steps_left = 0
        """Of the market, so that steps which make bids do not count."""
        self._bids: Bids[Quantity] = Bids(bidder, episodes, simulator)
        self.options = self.options if learner_bids else (*self.options, "bid")

    @property
    def name(self) -> str:
        return f"{'Bidding' if self.learner_bids else 'Aggregator'}-{self.version}"

    def checked_options(self, options: object) -> Mapping[str, Any]:
        options = {} if options is None else options
        if not isinstance(options, Mapping):
            raise InputError(f"options is {options!r}. Give a dict, such as {{'start_day': 5}}.")
        for name in options:
            if name not in self.options:
                known = " and ".join(map(repr, self.options))
                raise InputError(f"reset has no option {name!r}. It takes {known}.")
        return options

    def view(self, pool: int = 0) -> BidView:
        simulator = self.simulator
        return simulator.bid_view(pool) if simulator.bids_due else simulator.dispatch_view(pool)

    def move(self, requested_kwh: Quantity, curtail_kwh: Quantity | None = None) -> Entry[Quantity]:
        entry = self.simulator.dispatch(requested_kwh, curtail_kwh)
        self.steps_left -= 1
        if self.simulator.bids_due:
            self._open_bidding()
        return entry

    def _begin(self, start: Start, options: Mapping[str, Any], days: int, stored_kwh: Any = None) -> None:
        self._bids.start_episode(start, options.get("bid"))
        self.steps_left = 0
        self.simulator.start(start.day, days, start.seed, start.market, stored_kwh)
        self._open_bidding()
        self.steps_left = self.episodes.days * self.simulator.timeline.steps_per_day

    def _open_bidding(self) -> None:
        if self.learner_bids:
            self.plan = self._new_plan()
            return
        steps_left, self.steps_left = self.steps_left, 0  # no episode may go on without its bids
        while self.simulator.bids_due:  # a gate at midnight comes right after that of the eve
            self._bids.hold_the_auction()
        self.steps_left = steps_left

    @abstractmethod
    def start(self, start: Start, options: Mapping[str, Any]) -> dict[str, Any]:
        """Begin an episode, and return the `info` of `reset`."""

    @abstractmethod
    def act(self, share: Quantity, curtail_share: Quantity | None = None) -> Entry[Quantity]:
        """Take an action, which is a share of the limit on what it decides."""

    @abstractmethod
    def observation(self) -> Observation: ...

    @abstractmethod
    def ending(self) -> tuple[Any, Any]:
        """Once no steps are left: whether each episode is terminated, and whether it is truncated."""

    @abstractmethod
    def _new_plan(self) -> BidPlan[Quantity]: ...
