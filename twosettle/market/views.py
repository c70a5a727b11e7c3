"""What an aggregator knows when it decides. Every array is a read-only copy that ends at the present."""

from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from twosettle.arrays import Floats, frozen
from twosettle.errors import NotYetKnownError
from twosettle.market.fleet import Fleet
from twosettle.market.timeline import PAPER_TIMELINE, Timeline

SERIES = ("da_price", "rt_price", "pv_kwh", "load_kwh")
NOTHING = frozen([])


@dataclass(frozen=True, eq=False)
class History:
    """Whole days of one pool. Arrays have a row for each day, oldest first, and a column for each step.

    Args:
        start: Midnight of the first day, in local standard time.
        fleet: The pool's limits and fees.
        da_price: Currency per MWh.
        rt_price: Currency per MWh.
        pv_kwh: What the PV could make in each step.
        load_kwh: What the homes used in each step.
        timeline: The length of a step, and when things are known.
    """

    start: datetime
    fleet: Fleet
    da_price: Floats
    rt_price: Floats
    pv_kwh: Floats
    load_kwh: Floats
    timeline: Timeline = PAPER_TIMELINE

    @property
    def days(self) -> int:
        return len(self.da_price)

    @property
    def surplus_kwh(self) -> Floats:
        """PV less load: the export with an idle battery."""
        return self.pv_kwh - self.load_kwh

    def date_of(self, day: int) -> date:
        """The date of row `day`."""
        return self.start.date() + timedelta(days=day)

    def before(self, day: int) -> "History":
        """The days before row `day`, with no way back to the later ones."""
        return self.with_series(*(getattr(self, name)[:day] for name in SERIES))

    def with_series(self, da_price: Floats, rt_price: Floats, pv_kwh: Floats, load_kwh: Floats) -> "History":
        """The same pool, with read-only copies of `da_price`, `rt_price`, `pv_kwh` and `load_kwh`."""
        return replace(
            self,
            da_price=frozen(da_price),
            rt_price=frozen(rt_price),
            pv_kwh=frozen(pv_kwh),
            load_kwh=frozen(load_kwh),
        )


class Day(NamedTuple):
    """A day whose auction is over, with a value for each step that is known.

    Args:
        da_price: Currency per MWh, for the whole day.
        bid_kwh: The awards, for the whole day.
        rt_price: Currency per MWh, so far.
        pv_kwh: What the PV could make, so far.
        load_kwh: What the homes used, so far.
    """

    da_price: Floats
    bid_kwh: Floats
    rt_price: Floats = NOTHING
    pv_kwh: Floats = NOTHING
    load_kwh: Floats = NOTHING


@dataclass(frozen=True, eq=False)
class BidView:
    """What is known when bids are due at midnight. Under rules with a gate, `bid` gets a `GateView`.

    Args:
        history: All earlier days.
        da_price: Today's DA prices in currency per MWh, one for each step.
        stored_kwh: The charge now.
        seed: Of the run. Draw from `rng()`.
    """

    history: History
    da_price: Floats
    stored_kwh: float
    seed: int

    @property
    def fleet(self) -> Fleet:
        return self.history.fleet

    @property
    def timeline(self) -> Timeline:
        return self.history.timeline

    @property
    def day(self) -> int:
        """The day that the decision is for, counted from the dataset's first."""
        return self.history.days

    @property
    def date(self) -> date:
        """The date of that day."""
        return self.history.date_of(self.day)

    @property
    def step(self) -> int:
        """The step of today that starts now, from 0."""
        return 0

    @property
    def hour(self) -> int:
        """The hour of that step, from 0 to 23."""
        return self.step // self.timeline.steps_per_hour

    @property
    def time(self) -> datetime:
        """The start of that step, in local standard time."""
        return self.timeline.time_of(self.history.start, self.history.days, self.step)

    @property
    def steps_seen(self) -> int:
        """How many RT prices of the day `date` are known. Scenarios cover the steps from here on."""
        return 0

    @property
    def hours_seen(self) -> int:
        """`steps_seen` in whole hours."""
        return self.steps_seen // self.timeline.steps_per_hour

    @property
    def today(self) -> Day | None:
        """Today so far. `None` at midnight, before its bids."""
        return None

    @property
    def last_rt_price(self) -> float:
        """The latest RT price that is known, which may be yesterday's."""
        today = self.today
        return float(today.rt_price[-1] if today and len(today.rt_price) else self.history.rt_price[-1, -1])

    def rng(self) -> np.random.Generator:
        """Random numbers for this decision, which depend only on the run's seed and the moment."""
        return np.random.default_rng((self.seed, self.day, 0))


@dataclass(frozen=True, eq=False)
class DispatchView(BidView):
    """What is known in a step, before the battery moves.

    Args:
        history: All earlier days.
        da_price: Today's DA prices in currency per MWh, one for each step.
        stored_kwh: The charge now.
        seed: Of the run. Draw from `rng()`.
        bid_kwh: Today's awards, one for each step.
        rt_price: Today's RT prices in currency per MWh. The last is this step's, or with
            `rt_price_known = false` that of the step before.
        pv_kwh: Today's PV, up to and including this step.
        load_kwh: Today's load, up to and including this step.
        tomorrow: Tomorrow's DA prices and awards, under a gate once the results are out.
    """

    bid_kwh: Floats
    rt_price: Floats
    pv_kwh: Floats
    load_kwh: Floats
    tomorrow: Day | None = None

    @property
    def step(self) -> int:
        # Unlike the prices, the meter keeps up with the clock under any rules.
        return len(self.pv_kwh) - 1

    @property
    def steps_seen(self) -> int:
        return len(self.rt_price)

    @property
    def today(self) -> Day:
        return Day(self.da_price, self.bid_kwh, self.rt_price, self.pv_kwh, self.load_kwh)

    @property
    def surplus_kwh(self) -> float:
        """This step's PV less load."""
        return float(self.pv_kwh[-1] - self.load_kwh[-1])

    def rng(self) -> np.random.Generator:
        return np.random.default_rng((self.seed, self.day, self.step + 1))


class GateView(BidView):
    """What is known at the gate, when tomorrow's bids are due and its DA prices are not yet set.

    Args:
        history: The whole days before today.
        today: Today's DA prices and awards, and the steps that are over.
        stored_kwh: The charge now.
        seed: Of the run. Draw from `rng()`.
    """

    _today: Day

    def __init__(self, history: History, today: Day, stored_kwh: float, seed: int) -> None:
        vars(self).update(history=history, _today=today, stored_kwh=stored_kwh, seed=seed)  # it is frozen

    def __repr__(self) -> str:
        return f"<GateView at {self.time.isoformat(timespec='minutes')}>"

    @property
    def da_price(self) -> Floats:
        raise NotYetKnownError(
            f"view.da_price is not known yet: the bids for {self.date} are due at {self.hour}:00 on the day "
            "before. Use view.today.da_price and view.history, or let forecasts stand in: run the agent as "
            "twosettle.WithForecasts(agent), which on the command line is with-forecasts:AGENT."
        )

    @property
    def day(self) -> int:
        return self.history.days + 1

    @property
    def step(self) -> int:
        return self.timeline.bid_step

    @property
    def today(self) -> Day:
        return self._today

    def view_of_today(self) -> BidView:
        """The same knowledge, as a view whose scenarios are those of the rest of today."""
        da_price, *so_far = self.today
        if not self.step:
            return BidView(self.history, da_price, self.stored_kwh, self.seed)
        bid_kwh, rt_price, pv_kwh, load_kwh = so_far
        return DispatchView(
            self.history, da_price, self.stored_kwh, self.seed, bid_kwh, rt_price, pv_kwh, load_kwh
        )
