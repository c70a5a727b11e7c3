"""Scenarios for the rest of the day, and the protocol of whatever makes them."""

from functools import cache
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from twosettle.arrays import Floats, Ints
from twosettle.errors import InputError
from twosettle.market import BidView, History
from twosettle.market.timeline import HOURS_PER_DAY

Weighted = tuple[Floats, Floats]
"""Paths in rows, and their probabilities."""

SERIES_FLOORS = {"rt_price": -np.inf, "pv_kwh": 0.0, "load_kwh": 0.0}
"""The uncertain series, and the least value of each."""


def seen_today(view: BidView, series: str) -> Floats:
    """One of the series, for the hours seen so far. At midnight there are none."""
    return getattr(view, series) if view.hours_seen else np.empty(0)


class Scenarios:
    """A row for each scenario, and a column for each hour of today that is not yet seen.

    A single path stands for one scenario, or for the same path in all of them. Scenarios are equally likely
    unless `probability` is given.
    """

    def __init__(
        self,
        rt_price: ArrayLike,
        pv_kwh: ArrayLike,
        load_kwh: ArrayLike,
        probability: ArrayLike | None = None,
    ) -> None:
        series = [
            np.array(paths, dtype=np.float64, ndmin=2, order="C") for paths in (rt_price, pv_kwh, load_kwh)
        ]
        count, hours = max(map(len, series)), series[0].shape[-1]
        if not count or any(paths.shape not in ((count, hours), (1, hours)) for paths in series):
            shapes = ", ".join(str(paths.shape) for paths in series)
            raise InputError(f"Scenarios need rt_price, pv_kwh and load_kwh of one shape, and got {shapes}.")
        if not np.isfinite(sum(paths.sum() for paths in series)):
            raise InputError("Scenarios hold NaN or infinity. Give finite prices, PV and load.")
        self.rt_price, self.pv_kwh, self.load_kwh = (
            paths if len(paths) == count else paths.repeat(count, axis=0) for paths in series
        )
        weights = (
            np.full(count, 1 / count) if probability is None else np.array(probability, dtype=np.float64)
        )
        if weights.shape != (count,) or not (weights.min() >= 0 and abs(weights.sum() - 1) < 1e-6):
            raise InputError(f"{count} scenarios need {count} probabilities, none negative, that sum to 1.")
        self.probability: Floats = weights

    @classmethod
    def product(cls, rt_price: Weighted, pv_kwh: Weighted, load_kwh: Weighted) -> "Scenarios":
        """Every combination of three independent sets."""
        (prices, price_odds), (pvs, pv_odds), (loads, load_odds) = rt_price, pv_kwh, load_kwh
        price, pv, load = _combinations(len(prices), len(pvs), len(loads))
        probability = price_odds[price] * pv_odds[pv] * load_odds[load]
        return cls(prices.take(price, axis=0), pvs.take(pv, axis=0), loads.take(load, axis=0), probability)

    def __len__(self) -> int:
        return len(self.probability)

    @property
    def hours(self) -> int:
        return int(self.rt_price.shape[1])

    @property
    def surplus_kwh(self) -> Floats:
        return self.pv_kwh - self.load_kwh


@cache
def _combinations(*counts: int) -> tuple[Ints, ...]:
    return tuple(np.indices(counts).reshape(len(counts), -1))


class ScenarioSource(Protocol):
    """What `ScenarioAgent` plans against. A forecaster is a source that returns one scenario."""

    def fit(self, history: History) -> None:
        """Learn from the training days."""

    def scenarios(self, view: BidView) -> Scenarios:
        """The last `24 - view.hours_seen` hours of today. After midnight, `view` is a `DispatchView`."""


def scenarios_from(source: ScenarioSource, view: BidView) -> Scenarios:
    """Ask a source, unless the day is over, and check its answer."""
    hours = HOURS_PER_DAY - view.hours_seen
    scenarios = source.scenarios(view) if hours else Scenarios([], [], [])
    if not isinstance(scenarios, Scenarios) or scenarios.hours != hours:
        raise InputError(
            f"{type(source).__name__}.scenarios must return Scenarios of the {hours} hours not yet seen. "
            "Cut the day's paths with [view.hours_seen:]."
        )
    return scenarios


class Yesterday:
    """The paper's case 2: the past 24 hours repeat."""

    def fit(self, history: History) -> None:
        pass

    def scenarios(self, view: BidView) -> Scenarios:
        past, ahead = view.history, (-1, slice(view.hours_seen, None))
        return Scenarios(past.rt_price[ahead], past.pv_kwh[ahead], past.load_kwh[ahead])
