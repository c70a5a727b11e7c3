"""One pool of homes moving through the market, hour by hour."""

from twosettle.arrays import HOURS_PER_DAY, frozen
from twosettle.market import BidView, DispatchView, History, accept_bids, move_battery, settle

_NO_BIDS = frozen([0.0] * HOURS_PER_DAY)


class MarketRun:
    """The clock, the charge and the bids. It holds the future, so agents get only its views."""

    def __init__(self, history: History) -> None:
        self.history = history
        self.fleet = history.fleet
        # Plain floats: NumPy's scalars are several times slower, one at a time.
        series = (history.da_price, history.rt_price, history.pv_kwh, history.load_kwh)
        self._hours: list[tuple[float, ...]] = list(zip(*(s.ravel().tolist() for s in series), strict=True))
        self.start(day=0, seed=0)

    def start(self, day: int, seed: int) -> None:
        self.seed = seed
        self.stored_kwh = self.fleet.min_stored_kwh
        self.open_day(day)

    def open_day(self, day: int) -> None:
        self.day, self.hour = day, 0
        self.bid_kwh: list[float] = _NO_BIDS.tolist()
        self.entries: list[dict[str, float]] = []
        self._past: History | None = None

    def place_bids(self, bid_kwh: object) -> None:
        self.bid_kwh = accept_bids(bid_kwh, self.fleet).tolist()

    def surplus_kwh(self, hour: int) -> float:
        _, _, pv_kwh, load_kwh = self._hours[self.day * HOURS_PER_DAY + hour]
        return pv_kwh - load_kwh

    def trade_hour(self, requested_kwh: float) -> dict[str, float]:
        """Move the battery, bill the hour and advance the clock. Returns the ledger's entry."""
        da_price, rt_price, pv_kwh, load_kwh = self._hours[self.day * HOURS_PER_DAY + self.hour]
        bid_kwh = self.bid_kwh[self.hour]
        battery_kwh, self.stored_kwh = move_battery(requested_kwh, self.stored_kwh, self.fleet)
        bill = settle(da_price, rt_price, pv_kwh, load_kwh, bid_kwh, battery_kwh, self.fleet)
        entry = {
            "da_price": da_price,
            "rt_price": rt_price,
            "pv_kwh": pv_kwh,
            "load_kwh": load_kwh,
            "bid_kwh": bid_kwh,
            "battery_kwh": battery_kwh,
            "trade_kwh": bill.trade_kwh,
            "stored_kwh": self.stored_kwh,
            "cost": bill.cost,
            "da_cost": bill.da_cost,
            "rt_cost": bill.rt_cost,
            "network_cost": bill.network_cost,
            "imbalance_cost": bill.imbalance_cost,
            "wear_cost": bill.wear_cost,
            "export_kwh": bill.export_kwh,
            "requested_kwh": requested_kwh,
        }
        self.entries.append(entry)
        self.hour += 1
        return entry

    def bid_view(self) -> BidView:
        return BidView(
            self._earlier_days(), frozen(self.history.da_price[self.day]), self.stored_kwh, self.seed
        )

    def dispatch_view(self) -> DispatchView:
        seen = self.day, slice(self.hour + 1)
        return DispatchView(
            history=self._earlier_days(),
            da_price=frozen(self.history.da_price[self.day]),
            stored_kwh=self.stored_kwh,
            seed=self.seed,
            bid_kwh=frozen(self.bid_kwh),
            rt_price=frozen(self.history.rt_price[seen]),
            pv_kwh=frozen(self.history.pv_kwh[seen]),
            load_kwh=frozen(self.history.load_kwh[seen]),
        )

    def _earlier_days(self) -> History:
        if self._past is None:
            self._past = self.history.before(self.day)
        return self._past
