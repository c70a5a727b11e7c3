"""One Newton step of the DA program, using its structure.

The step minimises the objective's quadratic model plus `weight / 2 * step**2 - pull * step` for each limit's
slack. Variables are eliminated from the inside out:

1. in each step of each scenario, the ceiling under each fee, the curtailed PV, and the *waste* (charging and
   discharging together), which leaves the change in stored energy and the bid;
2. in each scenario, the changes, by a sweep along the battery's chain of steps (a banded solve);
3. what remains is a Schur complement with a row for each DA interval.

Weights span twenty orders of magnitude near the optimum, so curvatures are written as sums of positive terms.
Arrays are indexed by step and scenario.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from twosettle.arrays import Floats
from twosettle.compiled import compiled

# Rows of a slack array. From FEES on, each fee has two: its ceiling less the quantity, and plus the quantity.
# With curtailment, the last two are the PV that is curtailed and the PV that is not.
CHARGE, DISCHARGE, POWER, EMPTY, FULL, BID_LOW, BID_HIGH, FEES = range(8)
CURTAILED, UNCURTAILED = -2, -1
ON_TRADE, RATE, TILT = range(3)
"""Columns of the fees."""
ROUNDING_GUARD = 1e-14


class Scaled(NamedTuple):
    """The problem in units of the power limit and of a typical price."""

    rt_price: Floats
    probability: Floats
    premium: Floats
    """The DA less the RT price, by DA interval and scenario, summed over the interval's steps."""
    fees: Floats
    curtails: bool
    charge_factor: float
    discharge_factor: float
    charge_time: float
    discharge_time: float
    """The share of a step that one unit takes to pass the terminals."""
    wear: float
    carry_when_empty: float
    carry_fall: float


class _Cells(NamedTuple):
    """Each step of each scenario, after elimination 1."""

    export_curvature: Floats
    trade_curvature: Floats
    curtailment_per_slope: Floats
    uncurtailed_share: Floats
    """Of a move of the battery, what reaches the network and is not made up for by curtailment."""
    charge_per_change: Floats
    discharge_per_change: Floats
    waste_per_slope: Floats
    waste_per_bid: Floats
    coupling: Floats
    """Between the change and the bid."""
    change_curvature: Floats
    bid_curvature: Floats
    curvature_ahead: Floats
    """Of the cost from the end of this step on, in the stored energy."""


class Slopes(NamedTuple):
    """Of the model with one pull."""

    pull: Floats
    change: Floats
    stored: Floats
    waste: Floats
    curtailed: Floats
    bid: Floats
    """By DA interval and scenario, after elimination 2."""


class System:
    """Factorised once, and then solved for two pulls."""

    def __init__(self, scaled: Scaled, slack: Floats, weight: Floats) -> None:
        self._scaled, self._slack, self._weight = scaled, slack, weight
        self._cells = _Cells(*np.zeros((len(_Cells._fields), *scaled.rt_price.shape)))
        _eliminate_cells(scaled, weight, self._cells)
        self.schur = _schur_complement(self._cells, scaled.probability, len(scaled.premium))

    def step(self, pull: Floats) -> Floats:
        """The step of every slack."""
        slopes = self.slopes(pull)
        return self.step_with(slopes, np.linalg.solve(self.schur, -slopes.bid @ self._scaled.probability))

    def slopes(self, pull: Floats) -> Slopes:
        scaled, cells = self._scaled, self._cells
        change, stored, waste, bid, curtailed = _slopes(scaled, self._slack, self._weight, pull, cells)
        bid += cells.coupling * _sweep(cells, change, stored)
        by_interval = bid.reshape(len(scaled.premium), -1, bid.shape[1]).sum(axis=1)
        return Slopes(pull, change, stored, waste, curtailed, by_interval - scaled.premium)

    def step_with(self, slopes: Slopes, bid_step: ArrayLike) -> Floats:
        """The step of every slack, given that of each DA interval's bid."""
        scaled, cells = self._scaled, self._cells
        bid = np.asarray(bid_step, dtype=np.float64).repeat(len(scaled.rt_price) // len(scaled.premium))
        change = _sweep(cells, slopes.change + cells.coupling * bid[:, None], slopes.stored)
        return _slack_steps(
            scaled, self._weight, slopes.pull, cells, slopes.waste, slopes.curtailed, change, bid
        )


@compiled
def _eliminate_cells(scaled: Scaled, weight: Floats, cells: _Cells) -> None:
    steps, count = scaled.rt_price.shape
    for fee in range(len(scaled.fees)):
        total = cells.trade_curvature if scaled.fees[fee, ON_TRADE] else cells.export_curvature
        above, below = weight[FEES + 2 * fee], weight[FEES + 2 * fee + 1]
        for t in range(steps):
            for k in range(count):
                total[t, k] += 4 * above[t, k] * below[t, k] / (above[t, k] + below[t, k])

    cells.uncurtailed_share[:] = 1.0
    for t in range(steps if scaled.curtails else 0):
        for k in range(count):
            own = weight[CURTAILED, t, k] + weight[UNCURTAILED, t, k]
            per_slope = 1 / (own + cells.export_curvature[t, k] + cells.trade_curvature[t, k])
            cells.curtailment_per_slope[t, k], cells.uncurtailed_share[t, k] = per_slope, own * per_slope

    up, down = scaled.charge_factor, scaled.discharge_factor
    time_in, time_out = scaled.charge_time, scaled.discharge_time
    loss, busy, both = down - up, time_in * down + time_out * up, time_in + time_out
    beyond = np.full(count, scaled.carry_fall)
    for t in range(steps - 1, -1, -1):
        for k in range(count):
            charge, discharge, power = weight[CHARGE, t, k], weight[DISCHARGE, t, k], weight[POWER, t, k]
            export, trade = cells.export_curvature[t, k], cells.trade_curvature[t, k]
            imbalance = trade * cells.uncurtailed_share[t, k]
            fees = export * cells.uncurtailed_share[t, k] + imbalance
            per_waste = 1 / (charge * down**2 + discharge * up**2 + power * busy**2 + fees * loss**2)
            determinant = (
                charge * (discharge + power * time_out**2 + fees)
                + discharge * (power * time_in**2 + fees)
                + power * fees * both**2
            )
            curvature = determinant * per_waste + scaled.wear
            ahead = weight[EMPTY, t, k] + weight[FULL, t, k] + beyond[k]
            beyond[k] = curvature * ahead / (curvature + ahead)

            cells.charge_per_change[t, k] = (
                discharge * up + power * time_out * busy - fees * loss
            ) * per_waste
            cells.discharge_per_change[t, k] = (
                -(charge * down + power * time_in * busy + fees * loss) * per_waste
            )
            cells.waste_per_slope[t, k] = -per_waste
            cells.waste_per_bid[t, k] = -imbalance * loss * per_waste
            cells.coupling[t, k] = (
                imbalance * (charge * down + discharge * up + power * both * busy) * per_waste
            )
            cells.change_curvature[t, k] = curvature
            cells.curvature_ahead[t, k] = ahead
            cells.bid_curvature[t, k] = (
                imbalance * (1 + ROUNDING_GUARD - imbalance * loss**2 * per_waste)
                + export * trade * cells.curtailment_per_slope[t, k]
                + weight[BID_LOW, t, k]
                + weight[BID_HIGH, t, k]
            )


@compiled
def _schur_complement(cells: _Cells, probability: Floats, intervals: int) -> Floats:
    """A chain's inverse Hessian is the covariance of a Gaussian Markov chain, and is built the same way."""
    steps, count = cells.coupling.shape
    schur = np.zeros((intervals, intervals))
    stored_variance = np.zeros(count)
    echo = np.zeros((intervals, count))  # of each bid so far, in the energy now stored
    pushed, kept, new_echo = np.empty(count), np.empty(count), np.empty(count)
    for t in range(steps):
        own = t * intervals // steps
        for k in range(count):
            noise = 1 / (cells.change_curvature[t, k] + cells.curvature_ahead[t, k])
            undone, coupling = cells.curvature_ahead[t, k] * noise, cells.coupling[t, k]
            pushed[k], kept[k] = probability[k] * coupling * undone, cells.change_curvature[t, k] * noise
            change_variance = undone**2 * stored_variance[k] + noise
            schur[own, own] += probability[k] * (cells.bid_curvature[t, k] - coupling**2 * change_variance)
            new_echo[k] = coupling * (noise - undone * kept[k] * stored_variance[k])
            stored_variance[k] = kept[k] ** 2 * stored_variance[k] + noise
        for earlier in range(own + 1):
            entry = 0.0
            for k in range(count):
                entry += pushed[k] * echo[earlier, k]
                echo[earlier, k] *= kept[k]
            schur[own, earlier] += entry
            schur[earlier, own] += entry
        for k in range(count):
            echo[own, k] += new_echo[k]
    return schur


@compiled
def _slopes(
    scaled: Scaled, slack: Floats, weight: Floats, pull: Floats, cells: _Cells
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The model's slopes in the change, the stored energy, the waste and the bid.

    The last is the step in curtailment if the battery and the bid stayed as they are.
    """
    shape = steps, count = scaled.rt_price.shape
    battery, bid, curtailed = scaled.rt_price.copy(), np.zeros(shape), np.zeros(shape)
    for fee in range(len(scaled.fees)):
        row, on_trade = FEES + 2 * fee, scaled.fees[fee, ON_TRADE]
        rate, tilt = scaled.fees[fee, RATE], scaled.fees[fee, TILT]
        for t in range(steps):
            for k in range(count):
                above, below = weight[row, t, k], weight[row + 1, t, k]
                pulls = below * (2 * pull[row, t, k] - rate) - above * (2 * pull[row + 1, t, k] - rate)
                slope = pulls / (above + below) + tilt
                battery[t, k] -= slope
                bid[t, k] -= on_trade * slope

    for t in range(steps if scaled.curtails else 0):
        for k in range(count):
            own = pull[UNCURTAILED, t, k] - pull[CURTAILED, t, k]
            curtailed[t, k] = -(battery[t, k] + own) * cells.curtailment_per_slope[t, k]
            bid[t, k] += cells.trade_curvature[t, k] * curtailed[t, k]
            battery[t, k] = cells.uncurtailed_share[t, k] * (battery[t, k] + own) - own

    up, down = scaled.charge_factor, scaled.discharge_factor
    change, stored, waste = np.empty(shape), np.empty(shape), np.empty(shape)
    for t in range(steps):
        for k in range(count):
            charge = scaled.charge_time * pull[POWER, t, k] - pull[CHARGE, t, k] + battery[t, k]
            discharge = scaled.discharge_time * pull[POWER, t, k] - pull[DISCHARGE, t, k] - battery[t, k]
            change[t, k] = (
                charge * cells.charge_per_change[t, k]
                + discharge * cells.discharge_per_change[t, k]
                + scaled.wear * (up * slack[CHARGE, t, k] - down * slack[DISCHARGE, t, k])
            )
            stored[t, k] = pull[FULL, t, k] - pull[EMPTY, t, k]
            waste[t, k] = charge * down + discharge * up
            bid[t, k] += pull[BID_HIGH, t, k] - pull[BID_LOW, t, k] + waste[t, k] * cells.waste_per_bid[t, k]
    for k in range(count):
        stored[-1, k] += scaled.carry_fall * slack[EMPTY, -1, k] - scaled.carry_when_empty
    return change, stored, waste, bid, curtailed


@compiled
def _sweep(cells: _Cells, change_slope: Floats, stored_slope: Floats) -> Floats:
    """The best changes along each chain: slopes are carried back from midnight, then the day is run."""
    steps, count = change_slope.shape
    curvature, ahead = cells.change_curvature, cells.curvature_ahead
    change, beyond, stored = np.empty((steps, count)), np.zeros(count), np.zeros(count)
    for t in range(steps - 1, -1, -1):
        for k in range(count):
            slope_ahead, share = stored_slope[t, k] + beyond[k], 1 / (curvature[t, k] + ahead[t, k])
            change[t, k] = -(change_slope[t, k] + slope_ahead) * share
            beyond[k] = (curvature[t, k] * slope_ahead - ahead[t, k] * change_slope[t, k]) * share
    for t in range(steps):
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
    curtailed: Floats,
    change: Floats,
    bid: Floats,
) -> Floats:
    steps, count = change.shape
    step, stored, export = np.empty_like(weight), np.zeros(count), np.empty_like(change)
    for t in range(steps):
        for k in range(count):
            waste = cells.waste_per_slope[t, k] * waste_slope[t, k] + cells.waste_per_bid[t, k] * bid[t]
            charge = cells.charge_per_change[t, k] * change[t, k] + scaled.discharge_factor * waste
            discharge = cells.discharge_per_change[t, k] * change[t, k] + scaled.charge_factor * waste
            stored[k] += change[t, k]
            export[t, k] = discharge - charge
            step[CHARGE, t, k], step[DISCHARGE, t, k] = charge, discharge
            step[POWER, t, k] = -scaled.charge_time * charge - scaled.discharge_time * discharge
            step[EMPTY, t, k], step[FULL, t, k] = stored[k], -stored[k]
            step[BID_LOW, t, k], step[BID_HIGH, t, k] = bid[t], -bid[t]

    for t in range(steps if scaled.curtails else 0):
        for k in range(count):
            per_slope, trade = cells.curtailment_per_slope[t, k], cells.trade_curvature[t, k]
            anyway = curtailed[t, k] - per_slope * trade * bid[t]
            more = anyway + per_slope * (cells.export_curvature[t, k] + trade) * export[t, k]
            step[CURTAILED, t, k], step[UNCURTAILED, t, k] = more, -more
            export[t, k] = cells.uncurtailed_share[t, k] * export[t, k] - anyway

    for fee in range(len(scaled.fees)):
        row, on_trade, rate = FEES + 2 * fee, scaled.fees[fee, ON_TRADE], scaled.fees[fee, RATE]
        for t in range(steps):
            for k in range(count):
                above, below, move = (
                    weight[row, t, k],
                    weight[row + 1, t, k],
                    export[t, k] - on_trade * bid[t],
                )
                excess, share = pull[row, t, k] + pull[row + 1, t, k] - rate, 1 / (above + below)
                step[row, t, k] = (excess - 2 * below * move) * share
                step[row + 1, t, k] = (excess + 2 * above * move) * share
    return step
