"""The DA program with an imbalance fee, by Mehrotra's primal-dual interior-point method.

Iterates stay strictly feasible, so the slacks of the limits are the whole primal state. `newton` finds each
step in time linear in the number of scenarios.
"""

import numpy as np

from twosettle.agents.programs import newton
from twosettle.agents.programs.newton import Scaled
from twosettle.agents.programs.problems import DayAheadProblem
from twosettle.arrays import KWH_PER_MWH, Floats
from twosettle.compiled import compiled

TOLERANCE = 1e-8
MOST_ITERATIONS = 60
STEP_SHARE = 0.995
FIRST_GAP = 0.2
LEAST_FEE = 1e-9
"""With no fee at all, the duals of an absolute value would have no interior to move in."""


def best_bids(problem: DayAheadProblem, premium: Floats) -> Floats | None:
    """`premium` is the expected DA less RT price. Returns `None` if the method does not converge."""
    fleet, scenarios, carry = problem.fleet, problem.scenarios, problem.carry
    unit_kwh = fleet.max_battery_kwh
    unit_price = float(np.abs(scenarios.rt_price).mean()) + fleet.imbalance_fee
    usable = (fleet.max_stored_kwh - fleet.min_stored_kwh) / unit_kwh
    scaled = Scaled(
        rt_price=scenarios.rt_price.T.copy() / unit_price,
        probability=scenarios.probability,
        premium=premium / unit_price,
        charge_factor=fleet.charge_factor,
        discharge_factor=fleet.discharge_factor,
        wear=2 * KWH_PER_MWH * fleet.wear_per_kwh2 * unit_kwh / unit_price,
        network_fee=max(fleet.network_fee / unit_price, LEAST_FEE),
        imbalance_fee=max(fleet.imbalance_fee / unit_price, LEAST_FEE),
        carry_when_empty=carry.when_empty / unit_price,
        carry_fall=(carry.when_empty - carry.when_full) / unit_price / usable,
    )
    start = (problem.stored_kwh - fleet.min_stored_kwh) / unit_kwh
    surplus = scenarios.surplus_kwh.T / unit_kwh
    slack = _first_slack(scaled, surplus, start, usable, fleet.bid_limit_kwh / unit_kwh)
    if not _converge(scaled, slack):
        return None
    bid_kwh: Floats = (slack[newton.BID_LOW, :, 0] - slack[newton.BID_HIGH, :, 0]) / 2 * unit_kwh
    return bid_kwh


def _first_slack(scaled: Scaled, surplus: Floats, start: float, usable: float, bid_limit: float) -> Floats:
    """No bids, and a battery that edges toward half full while it both charges and discharges a little."""
    charge_factor, discharge_factor = scaled.charge_factor, scaled.discharge_factor
    reach = charge_factor / 4 * np.arange(1, len(surplus) + 1)[:, None]
    stored = start + np.clip(usable / 2 - start, -reach, reach)
    change = np.diff(stored, axis=0, prepend=start)
    charge = 1 / 4 + np.maximum(change, 0) / charge_factor
    discharge = (charge_factor * charge - change) / discharge_factor
    export = surplus - charge + discharge

    slack = np.empty((newton.LIMITS, *surplus.shape))
    slack[newton.CHARGE], slack[newton.DISCHARGE] = charge, discharge
    slack[newton.POWER] = 1 - charge - discharge
    slack[newton.EMPTY], slack[newton.FULL] = stored, usable - stored
    slack[newton.BID_LOW] = slack[newton.BID_HIGH] = bid_limit
    for above, fee in ((newton.EXPORT, scaled.network_fee), (newton.TRADE, scaled.imbalance_fee)):
        ceiling = FIRST_GAP / fee + np.hypot(FIRST_GAP / fee, export)  # makes the two duals sum to the fee
        slack[above], slack[above + 1] = ceiling - export, ceiling + export
    return slack


def _converge(scaled: Scaled, slack: Floats) -> bool:
    """Iterate in place, and say whether the optimum was reached."""
    dual, no_pull = FIRST_GAP / slack, np.zeros_like(slack)
    gap, dual_error = FIRST_GAP, 1.0
    for _ in range(MOST_ITERATIONS):
        try:
            system = newton.System(scaled, slack, dual / slack)
            probe = system.step(no_pull)
        except np.linalg.LinAlgError:
            return False
        # How far a step aimed at a gap of zero could go decides where the real one aims.
        dual_probe, shrink = _dual_step(slack, dual, probe, no_pull)
        length = 1 / max(shrink.max(), 1.0)
        probed_gap = gap * (1 - length) + length**2 * np.vdot(probe, dual_probe) / slack.size
        pull = _pull(slack, probe, dual_probe, gap * (probed_gap / gap) ** 3)

        step = system.step(pull)
        dual_step, shrink = _dual_step(slack, dual, step, pull)
        length = STEP_SHARE / max(shrink.max(), STEP_SHARE)
        _advance(slack, step, length)
        _advance(dual, dual_step, length)
        gap, dual_error = np.vdot(slack, dual) / slack.size, dual_error * (1 - length)
        if gap < TOLERANCE and dual_error < TOLERANCE:
            return True
    return False


@compiled
def _dual_step(slack: Floats, dual: Floats, step: Floats, pull: Floats) -> tuple[Floats, Floats]:
    """Also the share of each slack or its dual, whichever is larger, that a full step would use up."""
    dual_step, shrink = np.empty_like(dual), np.empty_like(dual)
    for i in range(dual.size):
        growth = step.flat[i] / slack.flat[i]
        dual_step.flat[i] = pull.flat[i] - dual.flat[i] * (1 + growth)
        shrink.flat[i] = max(-growth, -dual_step.flat[i] / dual.flat[i])
    return dual_step, shrink


@compiled
def _pull(slack: Floats, probe: Floats, dual_probe: Floats, target_gap: float) -> Floats:
    pull = np.empty_like(slack)
    for i in range(slack.size):
        pull.flat[i] = (target_gap - probe.flat[i] * dual_probe.flat[i]) / slack.flat[i]
    return pull


@compiled
def _advance(values: Floats, step: Floats, length: float) -> None:
    for i in range(values.size):
        values.flat[i] += length * step.flat[i]
