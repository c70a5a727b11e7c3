"""Baselines that solve nothing."""

import numpy as np

from twosettle.agents.base import Agent
from twosettle.arrays import Floats
from twosettle.envs.scales import USUAL_DAYS, usual
from twosettle.market import BidView, DispatchView, History, Rules, move_battery


class Idle(Agent):
    """No bids, no battery."""

    uses_seed = False
    handles_steps = True

    def bid(self, view: BidView) -> Floats:
        return np.zeros(view.timeline.bids_per_day)

    def dispatch(self, view: DispatchView) -> float:
        return 0.0


class UsualSurplus(Agent):
    """Bids each step's mean PV less load over the last seven whole days, and leaves the battery idle."""

    uses_seed = False
    bids_by_day_alone = True
    handles_steps = True

    def bid(self, view: BidView) -> Floats:
        past, week = view.history, slice(-USUAL_DAYS, None)
        surplus_kwh = np.minimum(past.pv_kwh[week] - past.load_kwh[week], view.fleet.export_limit_kwh)
        return view.timeline.interval_sums(usual(np.pad(surplus_kwh, ((0, 1), (0, 0))))[-1])

    def dispatch(self, view: DispatchView) -> float:
        return 0.0


class SelfConsumption(Agent):
    """What a home battery does today: it stores surplus and covers load. Bids the last whole day's export."""

    uses_seed = False
    handles_steps = True

    def __init__(self) -> None:
        self._stored_at_midnight_kwh: dict[int, float] = {}

    def fit(self, history: History, rules: Rules) -> None:
        self._stored_at_midnight_kwh = {}

    def bid(self, view: BidView) -> Floats:
        past, fleet = view.history, view.fleet
        self._note_the_charge(view)
        # For a day before the run, this takes what the rule would have exported.
        stored_kwh = self._stored_at_midnight_kwh.get(past.days - 1, fleet.min_stored_kwh)
        export_kwh = []
        for surplus_kwh in (past.pv_kwh[-1] - past.load_kwh[-1]).tolist():
            battery_kwh, stored_kwh = move_battery(surplus_kwh, stored_kwh, fleet)
            export_kwh.append(min(surplus_kwh - battery_kwh, fleet.export_limit_kwh))
        return view.timeline.interval_sums(np.array(export_kwh))

    def dispatch(self, view: DispatchView) -> float:
        self._note_the_charge(view)
        return view.surplus_kwh

    def _note_the_charge(self, view: BidView) -> None:
        if view.step == 0:
            self._stored_at_midnight_kwh[view.history.days] = view.stored_kwh
