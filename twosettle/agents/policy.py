"""Trained policies as agents. None of this needs torch."""

from os import PathLike
from pathlib import Path

import numpy as np

from twosettle.agents.base import Agent
from twosettle.agents.policy_file import Policy, load_policy
from twosettle.agents.rule_based import UsualSurplus
from twosettle.arrays import Floats
from twosettle.envs.bid_plan import BidPlan
from twosettle.envs.observations import Observer, last_days, observe
from twosettle.errors import InputError, warn
from twosettle.market import BidView, DispatchView, History, Rules
from twosettle.market.rules import PAPER_KEYS

SHIPPED_POLICY = Path(__file__).with_name("ppo.npz")


class PolicyAgent(Agent):
    """A policy from `twosettle train`. For one of `Aggregator-v0`, `UsualSurplus` bids, as in training.

    Args:
        policy: The folder that training wrote, its `policy.npz`, or a `Policy`.
        idle_battery: Keep the bids and never move the battery, which shows what the moves earn.
    """

    uses_seed = False

    def __init__(self, policy: Policy | str | PathLike[str], idle_battery: bool = False) -> None:
        if not isinstance(idle_battery, bool):
            raise InputError(f"idle_battery is {idle_battery!r}. Give true or false.")
        self.policy = policy if isinstance(policy, Policy) else load_policy(policy)
        self.idle_battery = idle_battery
        self._makes_bids = self.policy.record.env == "Bidding-v0"

    def fit(self, history: History, rules: Rules) -> None:
        self.policy.require_its_market(rules, history.timeline)
        trained, here = self.policy.record.rules.model_dump(), rules.model_dump()
        if changed := [key for key in PAPER_KEYS if here[key] != trained[key]]:
            values = ", ".join(f"{key} {trained[key]:g} (here {here[key]:g})" for key in changed)
            warn(f"The policy was trained under other rules: {values}. Train one with these to do better.")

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
    """The shipped policy, trained on the first 184 days of `fontana-dk1` under the standard rules.

    Args:
        idle_battery: Keep the bids and never move the battery, which shows what the moves earn.
    """

    def __init__(self, idle_battery: bool = False) -> None:
        super().__init__(SHIPPED_POLICY, idle_battery)
