"""The programs in cvxpy, to be read beside the paper's eq. 3 and 4. Clarabel solves them.

Objectives are in thousandths of the currency (kWh times price per MWh), which suits the solver's tolerances.
"""

import warnings
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from twosettle.agents.programs.problems import CarryValue, DayAheadProblem, RealTimeProblem, load_solver
from twosettle.arrays import KWH_PER_MWH, Floats
from twosettle.errors import SolveError
from twosettle.market import Fleet


class Operation(NamedTuple):
    """The real-time stage, with a row for each scenario and a column for each hour."""

    cost: cp.Expression
    """One for each scenario."""
    stored: cp.Variable
    constraints: list[cp.Constraint]


class Program(NamedTuple):
    objective: cp.Expression
    constraints: list[cp.Constraint]
    decision: cp.Expression
    stored: cp.Variable

    def solve(self) -> float:
        """The least cost, in currency. Afterwards the variables hold their values."""
        problem = cp.Problem(cp.Minimize(self.objective), self.constraints)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                problem.solve(solver=cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND, max_threads=1)
        except (cp.SolverError, ValueError) as error:
            raise SolveError(f"Clarabel failed: {error}") from error
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise SolveError(f"Clarabel ended with the status '{problem.status}'.")
        return float(problem.value) / KWH_PER_MWH


def operation(
    fleet: Fleet,
    start_kwh: cp.Expression | float,
    rt_price: Floats,
    surplus_kwh: Floats,
    bid: cp.Expression | Floats,
) -> Operation:
    """What eq. 3 and 4 share: `market.settle` less its DA term, and eq. 1 with the battery's limits."""
    charge = cp.Variable(rt_price.shape, nonneg=True)
    discharge = cp.Variable(rt_price.shape, nonneg=True)
    stored = cp.Variable(rt_price.shape, bounds=[fleet.min_stored_kwh, fleet.max_stored_kwh])

    change = fleet.charge_factor * charge - fleet.discharge_factor * discharge
    export = surplus_kwh - charge + discharge
    trade = export - bid[None, :]
    cost = -cp.multiply(rt_price, trade)
    # A term with a zero rate would leave the solver a free variable to wander along.
    for rate, amount in (
        (fleet.network_fee, cp.abs(export)),
        (fleet.imbalance_fee, cp.abs(trade)),
        (fleet.wear_per_kwh2 * KWH_PER_MWH, cp.square(change)),
    ):
        if rate:
            cost += rate * amount

    constraints = [charge + discharge <= fleet.max_battery_kwh, stored[:, 0] == start_kwh + change[:, 0]]
    if rt_price.shape[1] > 1:
        constraints.append(stored[:, 1:] == stored[:, :-1] + change[:, 1:])
    return Operation(cp.sum(cost, axis=1), stored, constraints)


def carry_worth(stored: cp.Variable, carry: CarryValue, fleet: Fleet) -> cp.Expression:
    """What the charge at midnight is worth in each scenario. The paper's programs give it nothing."""
    usable = stored[:, -1] - fleet.min_stored_kwh
    fall = (carry.when_empty - carry.when_full) / (fleet.max_stored_kwh - fleet.min_stored_kwh or 1.0)
    return carry.when_empty * usable - (fall / 2 * cp.square(usable) if fall else 0)


def day_ahead_program(problem: DayAheadProblem) -> Program:
    """Eq. 3: one set of bids, and a battery plan for each scenario."""
    fleet, scenarios, risk = problem.fleet, problem.scenarios, problem.risk
    bid = cp.Variable(scenarios.hours, bounds=[-fleet.bid_limit_kwh, fleet.bid_limit_kwh])
    day = operation(fleet, problem.stored_kwh, scenarios.rt_price, scenarios.surplus_kwh, bid)
    cost = -problem.da_price @ bid + day.cost - carry_worth(day.stored, problem.carry, fleet)
    objective = scenarios.probability @ cost
    if risk.weight:
        value_at_risk = cp.Variable()
        cvar = value_at_risk + scenarios.probability @ cp.pos(cost - value_at_risk) / risk.tail
        objective = (1 - risk.weight) * objective + risk.weight * cvar
    return Program(objective, day.constraints, bid, day.stored)


def real_time_program(problem: RealTimeProblem) -> Program:
    """Eq. 4: one move for this hour, and a plan for the rest of the day in each scenario."""
    fleet, scenarios, bid_kwh = problem.fleet, problem.scenarios, problem.bid_kwh
    price, surplus_kwh = np.array([[problem.rt_price]]), np.array([[problem.surplus_kwh]])
    now = operation(fleet, problem.stored_kwh, price, surplus_kwh, bid_kwh[:1])
    change = now.stored[0, 0] - problem.stored_kwh
    if not scenarios.hours:
        objective = cp.sum(now.cost - carry_worth(now.stored, problem.carry, fleet))
        return Program(objective, now.constraints, change, now.stored)
    later = operation(fleet, now.stored[0, 0], scenarios.rt_price, scenarios.surplus_kwh, bid_kwh[1:])
    later_cost = later.cost - carry_worth(later.stored, problem.carry, fleet)
    objective = now.cost[0] + scenarios.probability @ later_cost
    return Program(objective, now.constraints + later.constraints, change, later.stored)


def best_bids(problem: DayAheadProblem) -> Floats:
    program = day_ahead_program(problem)
    program.solve()
    return np.asarray(program.decision.value)


def best_change(problem: RealTimeProblem) -> float:
    if not problem.foresight:
        return load_solver("auto").best_change(problem)
    program = real_time_program(problem)
    program.solve()
    return float(program.decision.value)
