"""What an action does in the `-v0` environments."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from twosettle.arrays import Quantity
from twosettle.envs.bid_plan import BidPlan
from twosettle.envs.bidders import Bidder
from twosettle.envs.episodes import Episodes, Start
from twosettle.envs.scales import Observation
from twosettle.envs.stepper import Stepper
from twosettle.envs.v0.observations import Observer
from twosettle.errors import InputError
from twosettle.market import Rules, Timeline
from twosettle.market.rules import keys_beyond_the_paper
from twosettle.market.simulator import Entry, Simulator
from twosettle.market.timeline import HOURS_PER_DAY


def require_the_papers_market(rules: Rules, timeline: Timeline, subject: str) -> None:
    """The `-v0` environments and their policies know hourly steps and the paper's keys only."""
    if keys := keys_beyond_the_paper(rules):
        raise InputError(
            f"{subject} was built for the paper's market, and cannot take {', '.join(keys)} of the "
            f"{rules.name} rules. Give rules without such keys, or use a -v1 environment or a "
            "policy of one, such as ppo-v1."
        )
    if timeline.steps_per_hour > 1:
        raise InputError(
            f"{subject} was built for hourly steps, and the dataset has steps of {timeline.step_minutes} "
            "minutes. Give an hourly dataset, or use a -v1 environment or a policy of one."
        )


class StepperV0(Stepper[Quantity]):
    version = "v0"
    options: tuple[str, ...] = ("start_day",)

    def __init__(
        self,
        episodes: Episodes,
        simulator: Simulator[Quantity],
        learner_bids: bool,
        bidder: Bidder | None = None,
    ) -> None:
        require_the_papers_market(episodes.rules, episodes.timeline, "A -v0 environment")
        if len(episodes.markets) > 1:
            raise InputError("A -v0 environment takes one dataset. For several, use a -v1 one.")
        Stepper.__init__(self, episodes, simulator, learner_bids, bidder)
        self._observer = Observer(episodes.markets[0], with_bidding=learner_bids)
        self.observation_names = self._observer.names

    def start(self, start: Start, options: Mapping[str, Any]) -> dict[str, Any]:
        self._begin(start, options, self.episodes.days)
        if self.learner_bids:
            return {"start_day": start.day}
        return {"start_day": start.day, "bid_kwh": np.array(self.simulator.bid_kwh).T}

    def act(self, share: Quantity, curtail_share: Quantity | None = None) -> Entry[Quantity]:
        simulator = self.simulator
        if not simulator.bids_due:
            entry = self.move(share * simulator.fleet.max_battery_kwh)
            del entry["curtailed_kwh"]
            if simulator.shape:
                entry["bid_kwh"] = simulator.own_copy(entry["bid_kwh"])  # its caller may change it
            return entry
        planned_battery_kwh = self.plan.place(share)
        if self.plan.is_complete:
            simulator.award(self.plan.bid_kwh)
        return {
            "requested_kwh": share * simulator.fleet.bid_limit_kwh,
            "bid_kwh": simulator.own_copy(self.plan.bid_kwh[-1]),
            "planned_battery_kwh": planned_battery_kwh,
            "cost": simulator.for_each(0.0),
        }

    def observation(self) -> Observation:
        simulator = self.simulator
        if simulator.bids_due:
            return self._observer.bidding(simulator.day, self.plan)
        hour = simulator.step if simulator.days_left else HOURS_PER_DAY - 1  # never the day after
        _, _, pv_kwh, load_kwh = simulator.today[hour]
        return self._observer.dispatching(
            simulator.day, hour, simulator.stored_kwh, simulator.bid_kwh[hour], pv_kwh - load_kwh
        )

    def ending(self) -> tuple[bool, bool]:
        return True, False

    def _new_plan(self) -> BidPlan[Quantity]:
        simulator = self.simulator
        usual_kwh = simulator.by_step(self._observer.usual_surplus_kwh[simulator.day].T)
        return BidPlan(simulator.stored_kwh, usual_kwh, simulator.fleet)
