"""Intervals for a total over days, from a circular block bootstrap."""

import math
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from twosettle.arrays import Floats

CONFIDENCE = 0.95
RESAMPLES = 4000
LEAST_DAYS = 7
"""On fewer, equal agents would be called distinct far more often than one time in twenty."""
_ROUNDING = 1e-9


class Interval(NamedTuple):
    total: float
    low: float
    high: float

    @property
    def excludes_zero(self) -> bool:
        return self.low > _ROUNDING or self.high < -_ROUNDING

    @property
    def includes_zero(self) -> bool:
        """With no interval, neither holds."""
        return self.low <= _ROUNDING and self.high >= -_ROUNDING


def total_interval(daily: Floats) -> Interval:
    """The total over days, as a mean over seeds. `daily` has a row for each seed and a column for each day.

    Give it a day-by-day difference, and the comparison is paired. Under a week gives no interval.
    """
    seeds, days = daily.shape
    mean = daily.mean(axis=0)
    total = float(mean.sum())
    if days < LEAST_DAYS:
        return Interval(total, math.nan, math.nan)
    below, above = np.quantile(_times_drawn(days) @ mean - total, (_tail(days), 1 - _tail(days)))
    from_seeds = (
        _student(seeds - 1) * math.sqrt(_lasting_variance(daily - mean) / seeds) if seeds > 1 else 0.0
    )
    return Interval(total, total - math.hypot(below, from_seeds), total + math.hypot(above, from_seeds))


def block_days(days: int) -> int:
    """Neighbouring days share their weather and prices, so they are drawn together."""
    return round(math.cbrt(days))


@lru_cache(maxsize=4)
def _times_drawn(days: int) -> Floats:
    """A row for each resample, a column for each day. All agents get the same, which pairs them."""
    block = block_days(days)
    starts = np.random.default_rng(0).integers(days, size=(RESAMPLES, math.ceil(days / block), 1))
    times = np.empty((RESAMPLES, days))
    for row, own in zip(times, starts, strict=True):
        row[:] = np.bincount((own + np.arange(block)).ravel()[:days] % days, minlength=days)
    return times


def _tail(days: int) -> float:
    """Less than 2.5 %: resamples of few blocks vary too little, and tell little about their own spread."""
    blocks = days / block_days(days)
    return NormalDist().cdf(-_student(blocks - 1) * math.sqrt(blocks / (blocks - 1)))


def _student(degrees_of_freedom: float) -> float:
    from scipy.special import stdtrit  # here, to keep it out of memory while the agents run

    return float(stdtrit(degrees_of_freedom, (1 + CONFIDENCE) / 2))


def _lasting_variance(deviations: Floats) -> float:
    """How much the seeds' totals differ, beyond the day-to-day luck that resampling days already counts."""
    seeds, days = deviations.shape
    between_seeds = deviations.sum(axis=1).var(ddof=1)
    from_daily_luck = (_times_drawn(days) @ deviations.T).var(axis=0).sum() / (seeds - 1)
    return max(float(between_seeds - from_daily_luck * days / (days - block_days(days))), 0.0)
