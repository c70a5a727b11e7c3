"""Bid, clear, dispatch, settle: one pool moving through the market, or a batch of them in step."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Generic

import numpy as np

from twosettle.arrays import Floats, Ints, Quantity, frozen
from twosettle.market.battery import battery_step
from twosettle.market.fleet import Fleet
from twosettle.market.information import Information
from twosettle.market.orders import clear_bids
from twosettle.market.settlement import bill
from twosettle.market.site import export_of, within_export_limit
from twosettle.market.tariff import tariff_of
from twosettle.market.views import SERIES, BidView, DispatchView, History

Entry = dict[str, Quantity]
"""A step's row of the ledger."""


class Simulator(ABC, Generic[Quantity]):
    """The clock, the charge and the awards. It holds the future, so agents get only its views.

    A quantity is a float for one pool, and for a batch an array with a value for each of its pools.

    While `bids_due`, a driver places bids; otherwise it dispatches, until no days are left. With a gate, a
    run starts at the gate of its eve, and jumps to its first midnight once those bids are placed.
    """

    market: int | Ints
    day: int | Ints
    """Counted from the first of its market."""
    row: int | Ints
    """Counted through the days of all markets."""
    stored_kwh: Quantity
    bid_kwh: list[Quantity]
    """Today's awards, by step."""
    tomorrow_bid_kwh: list[Quantity] | None
    today: Sequence[Sequence[Quantity]] | Mapping[int, Sequence[Quantity]]
    """For each step, the values of the four `SERIES`."""
    zero: Quantity

    def __init__(self, markets: Sequence[History], shape: tuple[int, ...]) -> None:
        """Each run is in one of the `markets`, which have the same rules and steps.

        `shape` is a quantity's.
        """
        self.markets, self.shape, self.timeline = markets, shape, markets[0].timeline
        self.day = self.row = self.market = self.step = self.days_left = 0
        self.bids_due = self.on_the_eve = False
        self.tomorrow_bid_kwh = None
        self.fleet, self._tariff = markets[0].fleet, tariff_of(markets[0].fleet)
        self._fleets_differ = len({market.fleet for market in markets}) > 1
        self._information = [Information.of(market) for market in markets]
        self._first_rows = np.cumsum([0, *(market.days for market in markets)])
        self._steps, self._bid_step = self.timeline.steps_per_day, self.timeline.bid_step
        self.series = np.array([np.vstack([getattr(market, name) for market in markets]) for name in SERIES])
        """By series, row and step."""

    @cached_property
    def no_awards(self) -> list[Quantity]:
        return [self.zero] * self._steps

    def start(
        self,
        day: int | Ints,
        days: int,
        seed: int | Ints,
        market: int | Ints = 0,
        stored_kwh: Quantity | float | None = None,
    ) -> None:
        """Begin a run of `days` from `day`. `seed` goes to the views."""
        self.day, self.days_left, self._seed, self.market = day - self.timeline.lead_days, days, seed, market
        self.row = self.day if len(self.markets) == 1 else self.day + self._first_rows[market]
        if self._fleets_differ:
            self.fleet = self.fleet_of(market)
            self._tariff = tariff_of(self.fleet)
        self.stored_kwh = self.for_each(self.fleet.start_stored_kwh if stored_kwh is None else stored_kwh)
        self.tomorrow_bid_kwh = None
        self._open_day()
        self.step, self.bids_due, self.on_the_eve = self._bid_step, True, self.timeline.has_gate

    def fleet_of(self, market: int | Ints) -> Fleet:
        """Where the pools of a batch differ in a number, the fleet has an array in its place."""
        if not self._fleets_differ or not isinstance(market, np.ndarray):
            return self.markets[_one(market, 0)].fleet
        by_field = zip(*(one.fleet for one in self.markets), strict=True)
        return Fleet._make(
            np.take(values, market) if len(set(values)) > 1 else values[0] for values in by_field
        )

    def clear(self, order: object, pool: int = 0) -> Floats:
        """What quantities or curves would be awarded in each step of the day that bids are due for."""
        market = self.markets[_one(self.market, pool)]
        da_price = market.da_price[_one(self.day, pool) + self.timeline.lead_days]
        return clear_bids(order, da_price, market.fleet, self.timeline)

    def award(self, bid_kwh: Sequence[Quantity] | None) -> None:
        """End the auction that is due, with an award for each step, or with none."""
        self.bids_due = False
        if not self.timeline.has_gate:
            self.bid_kwh = self.bid_kwh if bid_kwh is None else list(bid_kwh)
            return
        self.tomorrow_bid_kwh = self.no_awards if bid_kwh is None else list(bid_kwh)
        if self.on_the_eve:
            self.on_the_eve = False
            self._pass_midnight()

    def dispatch(self, requested_kwh: Quantity, curtail_kwh: Quantity | None = None) -> Entry[Quantity]:
        """Move the battery, bill the step and advance the clock. Bids that are still due lapse."""
        fleet, curtailed_kwh = self.fleet, self.zero
        da_price, rt_price, pv_kwh, load_kwh = self.today[self.step]
        bid_kwh = self.bid_kwh[self.step]
        battery_kwh, stored_kwh, change_kwh = battery_step(requested_kwh, self.stored_kwh, fleet)
        if fleet.curtailment:
            battery_kwh, curtailed_kwh = within_export_limit(
                pv_kwh, load_kwh, battery_kwh, self.zero if curtail_kwh is None else curtail_kwh, fleet
            )
            battery_kwh, stored_kwh, change_kwh = battery_step(battery_kwh, self.stored_kwh, fleet)
        export_kwh = export_of(pv_kwh, load_kwh, battery_kwh, curtailed_kwh)
        trade_kwh, da_cost, rt_cost, network_cost, imbalance_cost, wear_cost, cost = bill(
            da_price, rt_price, bid_kwh, export_kwh, change_kwh, self._tariff
        )
        self.stored_kwh = self.own_copy(stored_kwh)
        self._advance()
        entry = {
            "da_price": da_price,
            "rt_price": rt_price,
            "pv_kwh": pv_kwh,
            "load_kwh": load_kwh,
            "bid_kwh": bid_kwh,
            "battery_kwh": battery_kwh,
            "trade_kwh": trade_kwh,
            "stored_kwh": stored_kwh,
            "cost": cost,
            "da_cost": da_cost,
            "rt_cost": rt_cost,
            "network_cost": network_cost,
            "imbalance_cost": imbalance_cost,
            "wear_cost": wear_cost,
            "export_kwh": export_kwh,
        }
        # Python builds a dict of up to 15 entries in one go, and a longer one much more slowly.
        entry["requested_kwh"] = requested_kwh
        entry["curtailed_kwh"] = curtailed_kwh
        return entry

    def bid_view(self, pool: int = 0) -> BidView:
        today_kwh = self._awards_of(self.bid_kwh, pool) if self.timeline.has_gate else None
        stored_kwh, seed = self._of(self.stored_kwh, pool), _one(self._seed, pool)
        return self._information[_one(self.market, pool)].bid_view(
            _one(self.day, pool), stored_kwh, today_kwh, seed
        )

    def dispatch_view(self, pool: int = 0) -> DispatchView:
        """Once the run is over, this is its last step again, with the final charge."""
        tomorrow_kwh = self.tomorrow_bid_kwh
        return self._information[_one(self.market, pool)].dispatch_view(
            _one(self.day, pool),
            min(self.step, self._steps - 1),
            self._of(self.stored_kwh, pool),
            self._awards_of(self.bid_kwh, pool),
            None if tomorrow_kwh is None else self._awards_of(tomorrow_kwh, pool),
            _one(self._seed, pool),
        )

    def _advance(self) -> None:
        self.step += 1
        if self.step < self._steps:
            self.bids_due = self.step == self._bid_step and self.days_left > 1
            return
        self.days_left -= 1
        if self.days_left:
            self._pass_midnight()

    def _pass_midnight(self) -> None:
        self.day, self.row = self.day + 1, self.row + 1
        self._open_day()
        self.bids_due = self._bid_step == 0 and self.days_left > self.timeline.lead_days

    def _open_day(self) -> None:
        self.step, self.today = 0, self._series_today()
        self.bid_kwh, self.tomorrow_bid_kwh = self.tomorrow_bid_kwh or self.no_awards, None

    @abstractmethod
    def _series_today(self) -> Sequence[Sequence[Quantity]] | Mapping[int, Sequence[Quantity]]: ...

    @abstractmethod
    def by_step(self, values: Floats) -> list[Quantity]:
        """An array whose first axis is the step, as a quantity for each step."""

    @abstractmethod
    def for_each(self, value: Quantity | float) -> Quantity: ...

    @abstractmethod
    def own_copy(self, values: Quantity) -> Quantity:
        """Safe from a caller that changes what `dispatch` returned."""

    @abstractmethod
    def _of(self, values: Quantity, pool: int) -> float: ...

    def _awards_of(self, bid_kwh: list[Quantity], pool: int) -> Sequence[float]:
        return [self._of(kwh, pool) for kwh in bid_kwh]


class PoolSimulator(Simulator[float]):
    """One pool, in Python's floats. One at a time, NumPy's scalars are several times slower."""

    zero = 0.0

    def __init__(self, *markets: History) -> None:
        super().__init__(markets, ())

    @cached_property
    def _days(self) -> list[list[list[float]]]:
        return self.series.transpose(1, 2, 0).tolist()  # type: ignore[no-any-return]

    def _series_today(self) -> Sequence[Sequence[float]]:
        return self._days[self.row]

    def by_step(self, values: Floats) -> list[float]:
        return values.tolist()  # type: ignore[no-any-return]

    def for_each(self, value: float) -> float:
        return float(value)

    def own_copy(self, values: float) -> float:
        return values

    def _of(self, values: float, pool: int) -> float:
        return values

    def _awards_of(self, bid_kwh: list[float], pool: int) -> Sequence[float]:
        return bid_kwh


class BatchSimulator(Simulator[Floats]):
    """`size` pools in the same step of different days."""

    def __init__(self, markets: Sequence[History], size: int) -> None:
        super().__init__(markets, (size,))
        self._by_step_and_row = np.ascontiguousarray(self.series.T)
        self.zero = frozen(np.zeros(size))

    def _series_today(self) -> Mapping[int, Sequence[Floats]]:
        return _StepsOfRows(self._by_step_and_row, self.row)

    def by_step(self, values: Floats) -> list[Floats]:
        return list(np.array(values, order="C"))

    def for_each(self, value: Floats | float) -> Floats:
        return np.full(self.shape, value, dtype=np.float64)

    def own_copy(self, values: Floats) -> Floats:
        return values.copy()

    def _of(self, values: Floats, pool: int) -> float:
        return float(values[pool])


class _StepsOfRows(dict[int, Sequence[Floats]]):
    """Gathers a step when it is first asked for, so that no entry holds a slice of later steps."""

    def __init__(self, by_step_and_row: Floats, rows: int | Ints) -> None:
        self._by_step_and_row, self._rows = by_step_and_row, rows

    def __missing__(self, step: int) -> Sequence[Floats]:
        self[step] = tuple(self._by_step_and_row[step].take(self._rows, 0).T)
        return self[step]


def draw_seed(rng: np.random.Generator) -> tuple[int, int]:
    """The seed of a run's views, and a number to pick its first day with."""
    return divmod(int(rng.integers(2**62)), 2**31)


def draw_seeds(rng: np.random.Generator, size: int) -> tuple[Ints, Ints]:
    """What `size` calls of `draw_seed` would give."""
    return np.divmod(rng.integers(2**62, size=size), 2**31)


def _one(values: int | Ints, pool: int) -> int:
    return int(values[pool]) if isinstance(values, np.ndarray) else values
