"""The paper's two programs as an agent, for any source of scenarios."""

from contextlib import suppress

import numpy as np

from twosettle.agents.base import Agent
from twosettle.agents.carry import worth_for_tomorrow
from twosettle.agents.programs import CarryValue, DayAheadProblem, RealTimeProblem, Risk, load_solver
from twosettle.arrays import Floats
from twosettle.errors import InputError, SolveError
from twosettle.forecasting import Scenarios, ScenarioSource
from twosettle.forecasting.online import OncePerDay
from twosettle.forecasting.paper import GaussianSource
from twosettle.forecasting.sarima_fit import FitRequest
from twosettle.forecasting.scenarios import scenarios_from
from twosettle.market import BidView, DispatchView, History, Rules, battery_for_change
from twosettle.market.timeline import HOURS_PER_DAY


class ScenarioAgent(Agent):
    """Solves eq. 3 at midnight and eq. 4 in each hour. After a failed solve it bids or moves nothing.

    The defaults are the paper's programs.
    - `risk`: the weight, from 0 to 1, that the bids give to the mean cost of the costliest `tail` (the CVaR).
    - `carry`: whether charge that is left at midnight is worth something.
    - `foresight`: whether the hourly plan assumes that its scenario comes to light after this hour.
    """

    def __init__(
        self,
        source: ScenarioSource,
        solver: str = "auto",
        risk: float = 0.0,
        tail: float = 0.05,
        *,
        carry: bool = False,
        foresight: bool = True,
    ) -> None:
        if not (isinstance(risk, int | float) and 0 <= risk <= 1):
            raise InputError(f"risk is {risk!r}. Give a weight from 0 to 1.")
        if not (isinstance(tail, int | float) and 0 < tail <= 1):
            raise InputError(f"tail is {tail!r}. Give a probability above 0, up to 1.")
        load_solver(solver)
        self.source, self.solver, self.risk = source, solver, Risk(risk, tail)
        self.carry, self.foresight = carry, foresight
        self._worth_for_tomorrow = OncePerDay(worth_for_tomorrow)

    def fit_requests(self, history: History) -> list[FitRequest]:
        return self.source.fit_requests(history) if isinstance(self.source, GaussianSource) else []

    def fit(self, history: History, rules: Rules) -> None:
        self.source.fit(history)
        self.failed_solves = 0
        self._warm_up(history)

    def bid(self, view: BidView) -> Floats:
        problem = DayAheadProblem(
            view.fleet,
            view.stored_kwh,
            view.da_price,
            scenarios_from(self.source, view),
            self._carry_value(view),
            self.risk,
        )
        try:
            return load_solver(self.solver).best_bids(problem)
        except SolveError:
            self.failed_solves += 1
            return np.zeros(HOURS_PER_DAY)

    def dispatch(self, view: DispatchView) -> float:
        problem = RealTimeProblem(
            fleet=view.fleet,
            stored_kwh=view.stored_kwh,
            rt_price=float(view.rt_price[-1]),
            surplus_kwh=view.surplus_kwh,
            bid_kwh=view.bid_kwh[view.hour :],
            scenarios=scenarios_from(self.source, view),
            carry=self._carry_value(view),
            foresight=self.foresight,
        )
        try:
            return battery_for_change(load_solver(self.solver).best_change(problem), view.fleet)
        except SolveError:
            self.failed_solves += 1
            return 0.0

    def _carry_value(self, view: BidView) -> CarryValue:
        return self._worth_for_tomorrow(view) if self.carry else CarryValue()

    def _warm_up(self, history: History) -> None:
        """Load or compile the solver now, so that `decide_seconds` leaves that out."""
        fleet, solver, one_hour = history.fleet, load_solver(self.solver), Scenarios([1.0], [0.0], [0.0])
        start_kwh = fleet.min_stored_kwh
        self._carry_value(BidView(history, history.da_price[-1], start_kwh, seed=0))
        with suppress(SolveError):
            solver.best_bids(DayAheadProblem(fleet, start_kwh, np.ones(1), one_hour, risk=self.risk))
            solver.best_change(
                RealTimeProblem(fleet, start_kwh, 1.0, 0.0, np.zeros(2), one_hour, foresight=self.foresight)
            )
