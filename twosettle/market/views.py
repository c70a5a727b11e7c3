"""What an aggregator knows when it decides. Every array is a read-only copy that ends at the present."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np

from twosettle.arrays import Floats, frozen
from twosettle.market.fleet import Fleet


@dataclass(frozen=True, eq=False)
class History:
    """Whole days of one pool of homes. Each array has a row for each day, oldest first, and 24 columns."""

    start: datetime
    """Midnight of the first day, in local standard time."""
    fleet: Fleet
    da_price: Floats
    rt_price: Floats
    pv_kwh: Floats
    load_kwh: Floats

    @property
    def days(self) -> int:
        return len(self.da_price)

    @property
    def surplus_kwh(self) -> Floats:
        """PV less load: the export with an idle battery."""
        return self.pv_kwh - self.load_kwh

    def date_of(self, day: int) -> date:
        return self.start.date() + timedelta(days=day)

    def before(self, day: int) -> "History":
        """The first `day` days, with no way back to the later ones."""
        series = (self.da_price, self.rt_price, self.pv_kwh, self.load_kwh)
        return History(self.start, self.fleet, *(frozen(values[:day]) for values in series))


@dataclass(frozen=True, eq=False)
class BidView:
    """What is known at midnight, before the bids."""

    history: History
    """All earlier days."""
    da_price: Floats
    """Today's 24 day-ahead prices."""
    stored_kwh: float
    seed: int

    @property
    def fleet(self) -> Fleet:
        return self.history.fleet

    @property
    def date(self) -> date:
        return self.history.date_of(self.history.days)

    @property
    def hours_seen(self) -> int:
        return 0

    def rng(self) -> np.random.Generator:
        """Random numbers for this decision, which depend only on the run's seed and the moment."""
        return np.random.default_rng((self.seed, self.history.days, self.hours_seen))


@dataclass(frozen=True, eq=False)
class DispatchView(BidView):
    """What is known in an hour, before the battery moves. The last item of each series is this hour's."""

    bid_kwh: Floats
    """Today's 24 bids, as accepted."""
    rt_price: Floats
    pv_kwh: Floats
    load_kwh: Floats

    @property
    def hours_seen(self) -> int:
        return len(self.rt_price)

    @property
    def hour(self) -> int:
        """0 to 23."""
        return len(self.rt_price) - 1

    @property
    def surplus_kwh(self) -> float:
        """This hour's PV less load."""
        return float(self.pv_kwh[-1] - self.load_kwh[-1])
