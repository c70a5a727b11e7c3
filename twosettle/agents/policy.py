"""Trained policies as agents. None of this needs torch."""

import warnings
from os import PathLike
from pathlib import Path

import numpy as np

from twosettle.agents.base import Agent
from twosettle.agents.policy_file import Policy, load_policy
from twosettle.arrays import Floats
from twosettle.envs.bid_plan import BidPlan
from twosettle.envs.observations import Observer, last_days, observe, usual
from twosettle.errors import InputError, TwosettleWarning
from twosettle.market import BidView, DispatchView, History, Rules

SHIPPED_POLICY = Path(__file__).with_name("ppo.npz")


class UsualSurplus(Agent):
    """Bids each hour's mean PV less load over the last seven days, and leaves the battery idle."""

    uses_seed = False
    bids_by_day_alone = True

    def bid(self, view: BidView) -> Floats:
        bid_kwh: Floats = usual(last_days(view).surplus_kwh)[-1]
        return bid_kwh

    def dispatch(self, view: DispatchView) -> float:
        return 0.0


class PolicyAgent(Agent):
    """A policy from `twosettle train`. For one of `Aggregator-v0`, `UsualSurplus` bids, as in training.

    `idle_battery` keeps the bids and never moves the battery, which shows what the moves earn.
    """

    uses_seed = False

    def __init__(self, policy: Policy | str | PathLike[str], idle_battery: bool = False) -> None:
        if not isinstance(idle_battery, bool):
            raise InputError(f"idle_battery is {idle_battery!r}. Give true or false.")
        self.policy = policy if isinstance(policy, Policy) else load_policy(policy)
        self.idle_battery = idle_battery
        self._makes_bids = self.policy.record.env == "Bidding-v0"

    def fit(self, history: History, rules: Rules) -> None:
        trained, here = self.policy.record.rules.model_dump(), rules.model_dump()
        if changed := [key for key in here if key != "name" and here[key] != trained[key]]:
            values = ", ".join(f"{key} {trained[key]:g} (here {here[key]:g})" for key in changed)
            warnings.warn(
                f"The policy was trained under other rules: {values}. "
                "To train one for these, give them to twosettle train --rules.",
                TwosettleWarning,
                stacklevel=2,
            )

    def bid(self, view: BidView) -> Floats:
        if not self._makes_bids:
            return UsualSurplus().bid(view)
        observer = Observer(last_days(view), with_bidding=True)
        plan = BidPlan[float](
            observer, -1, view.stored_kwh, observer.usual_surplus_kwh[-1].tolist(), view.fleet
        )
        while not plan.is_complete:
            plan.place(self.policy.network(plan.observation()))
        return np.array(plan.bid_kwh)

    def dispatch(self, view: DispatchView) -> float:
        if self.idle_battery:
            return 0.0
        return self.policy.network(observe(view, self._makes_bids)) * view.fleet.max_battery_kwh


class Ppo(PolicyAgent):
    """The shipped policy, trained on the first 184 days of `fontana-dk1` under the standard rules."""

    def __init__(self, idle_battery: bool = False) -> None:
        super().__init__(SHIPPED_POLICY, idle_battery)


def refuse_trained_days(agent: Agent, history: History, days: range) -> None:
    """Raise `InputError` if the agent is a policy that was trained on any of these days of the market."""
    if not isinstance(agent, PolicyAgent):
        return
    if seen := agent.policy.record.trained_among(history, days):
        raise InputError(
            f"The policy was trained on {len(seen)} of the {len(days)} test days, from "
            f"{history.date_of(seen[0])} to {history.date_of(seen[-1])}, so it gets no score on them. "
            "Test on later days, with more --train-days, or train a policy on fewer with twosettle train."
        )
