"""One pool of homes moving through the market hour by hour, or a batch of them in step."""

from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from twosettle.arrays import HOURS_PER_DAY, frozen
from twosettle.market import BidView, DispatchView, History, move_battery, settle

PerEnv: TypeAlias = Any
"""A plain number in a single environment. In a batch, an array with one for each environment."""

Entry = dict[str, PerEnv]


class MarketRun:
    """The clock, the charge and the bids. It holds the future, so agents get only its views."""

    def __init__(self, history: History) -> None:
        self.history = history
        self.fleet = history.fleet
        series = (history.da_price, history.rt_price, history.pv_kwh, history.load_kwh)
        self._by_hour_and_day = np.ascontiguousarray(np.transpose(series, (2, 1, 0)))
        self._past = history.before(0)
        self.start(day=0, days=0, seed=0)

    def start(self, day: PerEnv, days: int, seed: PerEnv) -> None:
        self.batched = isinstance(day, np.ndarray)
        self.days_left, self.seed = days, seed
        self.stored_kwh: PerEnv = self.fleet.min_stored_kwh + 0.0 * day
        self._open_day(day)

    def trade_hour(self, requested_kwh: PerEnv) -> Entry:
        """Move the battery, bill the hour and advance the clock. Returns the ledger's entry."""
        da_price, rt_price, pv_kwh, load_kwh = self.today[self.hour]
        bid_kwh = self.bid_kwh[self.hour]
        battery_kwh, self.stored_kwh = move_battery(requested_kwh, self.stored_kwh, self.fleet)
        export_kwh, trade_kwh, da_cost, rt_cost, network_cost, imbalance_cost, wear_cost, cost = settle(
            da_price, rt_price, pv_kwh, load_kwh, bid_kwh, battery_kwh, self.fleet
        )
        self.hour += 1
        if self.hour == HOURS_PER_DAY:
            self.days_left -= 1
            if self.days_left:
                self._open_day(self.day + 1)
        entry = {
            "da_price": da_price,
            "rt_price": rt_price,
            "pv_kwh": pv_kwh,
            "load_kwh": load_kwh,
            "bid_kwh": bid_kwh,
            "battery_kwh": battery_kwh,
            "trade_kwh": trade_kwh,
            "stored_kwh": self.stored_kwh * 1.0,  # a copy, which the caller may change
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
        return entry

    def bid_view(self, env: int = 0) -> BidView:
        state = (self.day, self.stored_kwh, self.seed)
        day, stored_kwh, seed = (values[env].item() for values in state) if self.batched else state
        if self._past.days != day:
            self._past = self.history.before(day)
        return BidView(self._past, frozen(self.history.da_price[day]), stored_kwh, seed)

    def dispatch_view(self) -> DispatchView:
        """Of a single environment."""
        midnight, seen = self.bid_view(), (self.day, slice(self.hour + 1))
        return DispatchView(
            history=midnight.history,
            da_price=midnight.da_price,
            stored_kwh=self.stored_kwh,
            seed=self.seed,
            bid_kwh=frozen(self.bid_kwh),
            rt_price=frozen(self.history.rt_price[seen]),
            pv_kwh=frozen(self.history.pv_kwh[seen]),
            load_kwh=frozen(self.history.load_kwh[seen]),
        )

    def _open_day(self, day: PerEnv) -> None:
        self.day, self.hour = day, 0
        if self.batched:
            # An array for each hour, so that nothing handed out in `info` is a slice of later hours.
            self.today = [tuple(rows.take(day, 0).T) for rows in self._by_hour_and_day]
            self.bid_kwh: PerEnv = np.zeros((HOURS_PER_DAY, len(day)))
        else:
            self.today = self._plain_days[day]
            self.bid_kwh = [0.0] * HOURS_PER_DAY

    @cached_property
    def _plain_days(self) -> Any:
        # One at a time, NumPy's scalars are several times slower than Python's floats.
        return self._by_hour_and_day.swapaxes(0, 1).tolist()
