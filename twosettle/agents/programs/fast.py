"""The `auto` solver: picks the method that suits a problem's structure."""

import numpy as np

from twosettle.agents.programs import interior_point, storage
from twosettle.agents.programs.problems import DayAheadProblem, RealTimeProblem, load_solver
from twosettle.arrays import Floats
from twosettle.market import Fleet


def best_change(problem: RealTimeProblem) -> float:
    fleet, scenarios, carry = problem.fleet, problem.scenarios, problem.carry
    if not _can_move(fleet):
        return 0.0
    rt_price, surplus_kwh, probability = scenarios.rt_price, scenarios.surplus_kwh, scenarios.probability
    later_bids_kwh = np.array(problem.bid_kwh[1:], dtype=np.float64)
    if problem.foresight:
        rooms, sizes = storage.rooms_with_foresight(rt_price, surplus_kwh, later_bids_kwh, carry, fleet)
    else:
        room = storage.room_hour_by_hour(rt_price, surplus_kwh, probability, later_bids_kwh, carry, fleet)
        rooms, sizes, probability = room[None], np.array([len(room)]), np.ones(1)
    now = problem.stored_kwh, problem.rt_price, problem.surplus_kwh, float(problem.bid_kwh[0])
    return storage.best_change(*now, rooms, sizes, probability, fleet)


def best_bids(problem: DayAheadProblem) -> Floats:
    fleet, scenarios = problem.fleet, problem.scenarios
    if problem.risk.weight:
        return load_solver("cvxpy").best_bids(problem)
    premium = scenarios.probability @ (problem.da_price - scenarios.rt_price)
    if fleet.imbalance_fee == 0 or fleet.bid_limit_kwh == 0:
        return fleet.bid_limit_kwh * np.sign(premium)
    if not _can_move(fleet):
        return _bids_without_battery(problem, premium)
    bid_kwh = interior_point.best_bids(problem, premium)
    return load_solver("cvxpy").best_bids(problem) if bid_kwh is None else bid_kwh


def _bids_without_battery(problem: DayAheadProblem, premium: Floats) -> Floats:
    """Each hour is a newsvendor problem, whose answer is a quantile of the surplus."""
    fleet, scenarios = problem.fleet, problem.scenarios
    bid_kwh = fleet.bid_limit_kwh * np.sign(premium)
    for hour in np.flatnonzero(np.abs(premium) < fleet.imbalance_fee):
        level = (1 + premium[hour] / fleet.imbalance_fee) / 2
        surplus_kwh = scenarios.surplus_kwh[:, hour]
        bid_kwh[hour] = np.quantile(surplus_kwh, level, weights=scenarios.probability, method="inverted_cdf")
    return bid_kwh.clip(-fleet.bid_limit_kwh, fleet.bid_limit_kwh)


def _can_move(fleet: Fleet) -> bool:
    return fleet.max_battery_kwh > 0
