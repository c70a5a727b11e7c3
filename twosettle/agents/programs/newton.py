"""One Newton step of the DA program, using its structure.

The step minimises the objective's quadratic model plus `weight / 2 * step**2 - pull * step` for each limit's
slack. Variables are eliminated from the inside out:

1. in each hour of each scenario, the ceilings on |export| and |trade|, and the *waste* (charging and
   discharging together), which leaves the change in stored energy and the bid;
2. in each scenario, the changes, by a sweep along the battery's chain of hours (a banded solve);
3. what remains is a 24 x 24 Schur complement in the bids.

Weights span twenty orders of magnitude near the optimum, so curvatures are written as sums of positive terms.
Arrays are indexed by hour and scenario.
"""

from typing import NamedTuple

import numpy as np

from twosettle.arrays import Floats
from twosettle.compiled import compiled, inlined

# Rows of a slack array. An absolute value takes two: its ceiling less the value, and plus the value.
CHARGE, DISCHARGE, POWER, EMPTY, FULL, BID_LOW, BID_HIGH, EXPORT, TRADE = 0, 1, 2, 3, 4, 5, 6, 7, 9
LIMITS = 11
ROUNDING_GUARD = 1e-14


class Scaled(NamedTuple):
    """The problem in units of the power limit and of a typical price."""

    rt_price: Floats
    probability: Floats
    premium: Floats
    charge_factor: float
    discharge_factor: float
    wear: float
    network_fee: float
    imbalance_fee: float
    carry_when_empty: float
    carry_fall: float


class _Cells(NamedTuple):
    """Each hour of each scenario, after elimination 1."""

    charge_per_change: Floats
    discharge_per_change: Floats
    waste_per_slope: Floats
    waste_per_bid: Floats
    coupling: Floats
    """Between the change and the bid."""
    change_curvature: Floats
    bid_curvature: Floats
    curvature_ahead: Floats
    """Of the cost from the end of this hour on, in the stored energy."""


class System:
    """Factorised once, and then solved for two pulls."""

    def __init__(self, scaled: Scaled, slack: Floats, weight: Floats) -> None:
        self._scaled, self._slack, self._weight = scaled, slack, weight
        self._cells = _Cells(*np.empty((len(_Cells._fields), *scaled.rt_price.shape)))
        _eliminate_cells(scaled, weight, self._cells)
        self._schur = _schur_complement(self._cells, scaled.probability)

    def step(self, pull: Floats) -> Floats:
        """The step of every slack."""
        scaled, weight, cells = self._scaled, self._weight, self._cells
        change_slope, stored_slope, waste_slope, bid_slope = _slopes(scaled, self._slack, weight, pull, cells)
        change_at_fixed_bids = _sweep(cells, change_slope, stored_slope)
        slope = (bid_slope + cells.coupling * change_at_fixed_bids) @ scaled.probability - scaled.premium
        bid = np.asarray(np.linalg.solve(self._schur, -slope), dtype=np.float64)
        change = _sweep(cells, change_slope + cells.coupling * bid[:, None], stored_slope)
        return _slack_steps(scaled, weight, pull, cells, waste_slope, change, bid)


@inlined
def _fee_curvature(weight: Floats, row: int, t: int, k: int) -> float:
    above, below = weight[row, t, k], weight[row + 1, t, k]
    return float(4 * above * below / (above + below))


@inlined
def _fee_slope(weight: Floats, pull: Floats, fee: float, row: int, t: int, k: int) -> float:
    above, below = weight[row, t, k], weight[row + 1, t, k]
    return float(
        (below * (2 * pull[row, t, k] - fee) - above * (2 * pull[row + 1, t, k] - fee)) / (above + below)
    )


@inlined
def _fee_steps(
    weight: Floats, pull: Floats, fee: float, row: int, t: int, k: int, move: float, step: Floats
) -> None:
    above, below = weight[row, t, k], weight[row + 1, t, k]
    excess, share = pull[row, t, k] + pull[row + 1, t, k] - fee, 1 / (above + below)
    step[row, t, k] = (excess - 2 * below * move) * share
    step[row + 1, t, k] = (excess + 2 * above * move) * share


@compiled
def _eliminate_cells(scaled: Scaled, weight: Floats, cells: _Cells) -> None:
    up, down = scaled.charge_factor, scaled.discharge_factor
    loss, both = down - up, down + up
    hours, count = scaled.rt_price.shape
    beyond = np.full(count, scaled.carry_fall)
    for t in range(hours - 1, -1, -1):
        for k in range(count):
            charge, discharge, power = weight[CHARGE, t, k], weight[DISCHARGE, t, k], weight[POWER, t, k]
            imbalance = _fee_curvature(weight, TRADE, t, k)
            fees = _fee_curvature(weight, EXPORT, t, k) + imbalance
            per_waste = 1 / (charge * down**2 + discharge * up**2 + power * both**2 + fees * loss**2)
            determinant = charge * discharge + (charge + discharge) * (power + fees) + 4 * power * fees
            curvature = determinant * per_waste + scaled.wear
            ahead = weight[EMPTY, t, k] + weight[FULL, t, k] + beyond[k]
            beyond[k] = curvature * ahead / (curvature + ahead)

            cells.charge_per_change[t, k] = (discharge * up + power * both - fees * loss) * per_waste
            cells.discharge_per_change[t, k] = -(charge * down + power * both + fees * loss) * per_waste
            cells.waste_per_slope[t, k] = -per_waste
            cells.waste_per_bid[t, k] = -imbalance * loss * per_waste
            cells.coupling[t, k] = imbalance * (charge * down + discharge * up + 2 * power * both) * per_waste
            cells.change_curvature[t, k] = curvature
            cells.curvature_ahead[t, k] = ahead
            cells.bid_curvature[t, k] = (
                imbalance * (1 + ROUNDING_GUARD - imbalance * loss**2 * per_waste)
                + weight[BID_LOW, t, k]
                + weight[BID_HIGH, t, k]
            )


@compiled
def _schur_complement(cells: _Cells, probability: Floats) -> Floats:
    """A chain's inverse Hessian is the covariance of a Gaussian Markov chain, and is built the same way."""
    hours, count = cells.coupling.shape
    schur = np.zeros((hours, hours))
    stored_variance = np.zeros(count)
    echo = np.zeros((hours, count))  # of each earlier bid, in the energy now stored
    pushed, kept = np.empty(count), np.empty(count)
    for t in range(hours):
        for k in range(count):
            noise = 1 / (cells.change_curvature[t, k] + cells.curvature_ahead[t, k])
            undone, coupling = cells.curvature_ahead[t, k] * noise, cells.coupling[t, k]
            pushed[k], kept[k] = probability[k] * coupling * undone, cells.change_curvature[t, k] * noise
            change_variance = undone**2 * stored_variance[k] + noise
            schur[t, t] += probability[k] * (cells.bid_curvature[t, k] - coupling**2 * change_variance)
            echo[t, k] = coupling * (noise - undone * kept[k] * stored_variance[k])
            stored_variance[k] = kept[k] ** 2 * stored_variance[k] + noise
        for earlier in range(t):
            entry = 0.0
            for k in range(count):
                entry += pushed[k] * echo[earlier, k]
                echo[earlier, k] *= kept[k]
            schur[t, earlier] = schur[earlier, t] = entry
    return schur


@compiled
def _slopes(
    scaled: Scaled, slack: Floats, weight: Floats, pull: Floats, cells: _Cells
) -> tuple[Floats, Floats, Floats, Floats]:
    """The model's slopes in the change, the stored energy, the waste and the bid."""
    up, down = scaled.charge_factor, scaled.discharge_factor
    shape = hours, count = scaled.rt_price.shape
    change, stored, waste, bid = np.empty(shape), np.empty(shape), np.empty(shape), np.empty(shape)
    for t in range(hours):
        for k in range(count):
            imbalance = _fee_slope(weight, pull, scaled.imbalance_fee, TRADE, t, k)
            network = _fee_slope(weight, pull, scaled.network_fee, EXPORT, t, k)
            battery = scaled.rt_price[t, k] - network - imbalance
            charge = pull[POWER, t, k] - pull[CHARGE, t, k] + battery
            discharge = pull[POWER, t, k] - pull[DISCHARGE, t, k] - battery
            change[t, k] = (
                charge * cells.charge_per_change[t, k]
                + discharge * cells.discharge_per_change[t, k]
                + scaled.wear * (up * slack[CHARGE, t, k] - down * slack[DISCHARGE, t, k])
            )
            stored[t, k] = pull[FULL, t, k] - pull[EMPTY, t, k]
            waste[t, k] = charge * down + discharge * up
            bid_limits = pull[BID_HIGH, t, k] - pull[BID_LOW, t, k]
            bid[t, k] = bid_limits - imbalance + waste[t, k] * cells.waste_per_bid[t, k]
    for k in range(count):
        stored[-1, k] += scaled.carry_fall * slack[EMPTY, -1, k] - scaled.carry_when_empty
    return change, stored, waste, bid


@compiled
def _sweep(cells: _Cells, change_slope: Floats, stored_slope: Floats) -> Floats:
    """The best changes along each chain: slopes are carried back from midnight, then the day is run."""
    hours, count = change_slope.shape
    curvature, ahead = cells.change_curvature, cells.curvature_ahead
    change, beyond, stored = np.empty((hours, count)), np.zeros(count), np.zeros(count)
    for t in range(hours - 1, -1, -1):
        for k in range(count):
            slope_ahead, share = stored_slope[t, k] + beyond[k], 1 / (curvature[t, k] + ahead[t, k])
            change[t, k] = -(change_slope[t, k] + slope_ahead) * share
            beyond[k] = (curvature[t, k] * slope_ahead - ahead[t, k] * change_slope[t, k]) * share
    for t in range(hours):
        for k in range(count):
            change[t, k] -= stored[k] * ahead[t, k] / (curvature[t, k] + ahead[t, k])
            stored[k] += change[t, k]
    return change


@compiled
def _slack_steps(
    scaled: Scaled,
    weight: Floats,
    pull: Floats,
    cells: _Cells,
    waste_slope: Floats,
    change: Floats,
    bid: Floats,
) -> Floats:
    hours, count = change.shape
    step, stored = np.empty((LIMITS, hours, count)), np.zeros(count)
    for t in range(hours):
        for k in range(count):
            waste = cells.waste_per_slope[t, k] * waste_slope[t, k] + cells.waste_per_bid[t, k] * bid[t]
            charge = cells.charge_per_change[t, k] * change[t, k] + scaled.discharge_factor * waste
            discharge = cells.discharge_per_change[t, k] * change[t, k] + scaled.charge_factor * waste
            stored[k] += change[t, k]
            step[CHARGE, t, k], step[DISCHARGE, t, k], step[POWER, t, k] = (
                charge,
                discharge,
                -charge - discharge,
            )
            step[EMPTY, t, k], step[FULL, t, k] = stored[k], -stored[k]
            step[BID_LOW, t, k], step[BID_HIGH, t, k] = bid[t], -bid[t]
            _fee_steps(weight, pull, scaled.network_fee, EXPORT, t, k, discharge - charge, step)
            _fee_steps(weight, pull, scaled.imbalance_fee, TRADE, t, k, discharge - charge - bid[t], step)
    return step
