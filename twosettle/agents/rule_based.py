"""Baselines that solve nothing."""

import numpy as np

from twosettle.agents.base import Agent
from twosettle.arrays import Floats
from twosettle.market import BidView, DispatchView, History, Rules, move_battery
from twosettle.market.timeline import HOURS_PER_DAY

_NOT_YET_SEEN = (-1, 0.0)
"""In place of a day and the charge at its start."""


class Idle(Agent):
    """No bids, no battery."""

    uses_seed = False

    def bid(self, view: BidView) -> Floats:
        return np.zeros(HOURS_PER_DAY)

    def dispatch(self, view: DispatchView) -> float:
        return 0.0


class SelfConsumption(Agent):
    """What a home battery does today: it stores surplus and covers load. Bids yesterday's export."""

    uses_seed = False

    def __init__(self) -> None:
        self._midnight_charge = _NOT_YET_SEEN

    def fit(self, history: History, rules: Rules) -> None:
        self._midnight_charge = _NOT_YET_SEEN

    def bid(self, view: BidView) -> Floats:
        past, fleet = view.history, view.fleet
        day, stored_kwh = self._midnight_charge
        if day != past.days - 1:  # the run starts today, so take what this rule would have exported
            stored_kwh = fleet.min_stored_kwh
        self._midnight_charge = (past.days, view.stored_kwh)
        export_kwh = []
        for surplus_kwh in (past.pv_kwh[-1] - past.load_kwh[-1]).tolist():
            battery_kwh, stored_kwh = move_battery(surplus_kwh, stored_kwh, fleet)
            export_kwh.append(surplus_kwh - battery_kwh)
        return np.array(export_kwh)

    def dispatch(self, view: DispatchView) -> float:
        return view.surplus_kwh
