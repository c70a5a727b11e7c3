"""Perfect foresight: the bound, and the one agent that may see the future."""

from typing import NamedTuple

from twosettle.agents.base import Agent
from twosettle.agents.programs import DayAheadProblem
from twosettle.arrays import Floats
from twosettle.errors import InputError
from twosettle.forecasting import Scenarios
from twosettle.market import BidView, DispatchView, History, battery_for_change
from twosettle.market.timeline import HOURS_PER_DAY


class Plan(NamedTuple):
    bound: float
    first_day: int
    bid_kwh: Floats
    stored_kwh: Floats
    """Both by day and hour."""


def perfect_plan(history: History, days: range) -> Plan:
    """The least cost of these days: the DA program, with the whole period as its one scenario."""
    from twosettle.agents.programs.reference import day_ahead_program

    da_price, *truth = (
        series[days.start : days.stop].ravel()
        for series in (history.da_price, history.rt_price, history.pv_kwh, history.load_kwh)
    )
    fleet = history.fleet
    program = day_ahead_program(DayAheadProblem(fleet, fleet.min_stored_kwh, da_price, Scenarios(*truth)))
    bound, by_day = program.solve(), (-1, HOURS_PER_DAY)
    return Plan(
        bound, days.start, program.decision.value.reshape(by_day), program.stored.value.reshape(by_day)
    )


class Oracle(Agent):
    """Replays the bound's plan under the real rules. The backtest hands it the plan."""

    uses_seed = False
    plan: Plan | None = None

    def bid(self, view: BidView) -> Floats:
        return self._today(view)[0]

    def dispatch(self, view: DispatchView) -> float:
        return battery_for_change(float(self._today(view)[1][view.hour]) - view.stored_kwh, view.fleet)

    def _today(self, view: BidView) -> tuple[Floats, Floats]:
        if self.plan is None:
            raise InputError("The oracle has no plan. Run it with twosettle.backtest or twosettle.compare.")
        day = view.history.days - self.plan.first_day
        return self.plan.bid_kwh[day], self.plan.stored_kwh[day]
