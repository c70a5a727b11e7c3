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
FIRST_GAP = 0.05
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


def _converge(scaled: Scaled, slack_by_limit: Floats) -> bool:
    """Iterate in place, and say whether the optimum was reached."""
    shape, slack = slack_by_limit.shape, slack_by_limit.reshape(-1)
    dual, no_pull = FIRST_GAP / slack, np.zeros_like(slack)
    gap, dual_error = FIRST_GAP, 1.0
    for _ in range(MOST_ITERATIONS):
        try:
            system = newton.System(scaled, slack_by_limit, (dual / slack).reshape(shape))
            probe = system.step(no_pull.reshape(shape)).reshape(-1)
            pull = _corrected_pull(slack, dual, probe, gap)
            step = system.step(pull.reshape(shape)).reshape(-1)
        except np.linalg.LinAlgError:
            return False
        length, gap = _advance(slack, dual, step, pull)
        dual_error *= 1 - length
        if gap < TOLERANCE and dual_error < TOLERANCE:
            return True
    return False


@compiled
def _corrected_pull(slack: Floats, dual: Floats, probe: Floats, gap: float) -> Floats:
    """Where the real step aims each dual, given how far the probe toward a gap of zero could go."""
    shrink, cross = 1.0, 0.0
    for i in range(len(slack)):
        relative = probe[i] / slack[i]
        shrink = max(shrink, -relative, 1 + relative)
        cross -= probe[i] * dual[i] * (1 + relative)
    length = 1 / shrink
    probed_gap = gap * (1 - length) + length**2 * cross / len(slack)
    target_gap = gap * (probed_gap / gap) ** 3
    pull = np.empty_like(slack)
    for i in range(len(slack)):
        pull[i] = (target_gap + probe[i] * dual[i] * (1 + probe[i] / slack[i])) / slack[i]
    return pull


@compiled
def _advance(slack: Floats, dual: Floats, step: Floats, pull: Floats) -> tuple[float, float]:
    """Go as far along the step as keeps everything positive. Returns that length, and the new gap."""
    shrink = STEP_SHARE
    for i in range(len(slack)):
        relative = step[i] / slack[i]
        shrink = max(shrink, -relative, 1 + relative - pull[i] / dual[i])
    length, gap = STEP_SHARE / shrink, 0.0
    for i in range(len(slack)):
        dual[i] += length * (pull[i] - dual[i] * (1 + step[i] / slack[i]))
        slack[i] += length * step[i]
        gap += slack[i] * dual[i]
    return length, gap / len(slack)
