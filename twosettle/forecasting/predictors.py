"""What the adaptive forecast of each series starts from, and what it may learn from.

Each function takes the past days, and returns rows for those days and for today. A row uses only what was
known at its midnight.
"""

from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from twosettle.arrays import Floats
from twosettle.forecasting.online import day_before, fading_after_midnight, mean_before
from twosettle.market.timeline import in_groups, timeline_of

USUAL_DAYS = 14
LEVEL_DAYS = 21
DEVIATION_LIMIT = 10.0
"""In scales. Wide, as spikes are part of the mean that a bet is paid; finite, or one storm swamps months."""
PREDICTOR_LIMIT = 2.0
"""In scales. One spike says little about tomorrow, and must not become a large predictor."""
KEPT_EACH_HOUR = 0.7
"""Of a deviation at midnight."""


class Design(NamedTuple):
    """A series is `anchor + scale * deviation`, and the deviation is regressed on `predictors`."""

    anchor: Floats
    scale: Floats
    predictors: Floats


def price_design(da_price: Floats, rt_price: Floats, scaled: bool) -> Design:
    """The deviation is the spread. `da_price` includes today."""
    size = np.abs(da_price)
    level = _median_before(size[:-1].mean(axis=1))
    scale = 1 + (size + level) / 2
    scale = scale if scaled else np.full_like(scale, scale.mean())

    def limited(deviation: Floats) -> Floats:
        return deviation.clip(-PREDICTOR_LIMIT, PREDICTOR_LIMIT)

    spread = limited((rt_price - da_price[:-1]) / scale[:-1])
    of_day = spread.mean(axis=1, keepdims=True)
    of_hour = _with_neighbours(spread - of_day, edges="nearest")
    last_rt_price = np.vstack([da_price[:1, :1], rt_price[:, -1:]])
    usual_rt_price = _usual(rt_price.clip(-DEVIATION_LIMIT * level[:-1], DEVIATION_LIMIT * level[:-1]), 7)
    fading = fading_after_midnight(rt_price, KEPT_EACH_HOUR)
    predictors = [
        np.full_like(scale, 0.2),  # a lasting premium
        day_before(of_day),
        mean_before(of_day, 7),
        mean_before(of_hour, 10),
        mean_before(of_hour, 40),
        day_before(spread[:, -1:]) * fading,
        limited((last_rt_price - da_price[:, :1]) / scale) * fading,
        limited((usual_rt_price - da_price) / scale),  # DA prices that stray from recent RT ones
    ]
    if timeline_of(rt_price).steps_per_hour > 1:
        # The market ramps between hourly schedules, so an hour's steps differ in a pattern that lasts.
        within_hour = spread - _hourly_means(spread)
        hourly_price = _hourly_means(da_price)
        ramp = _with_neighbours(hourly_price, edges="nearest", hours=0.4) - hourly_price
        predictors += [
            mean_before(within_hour, 20),
            limited((ramp - _hourly_means(ramp)) / scale),
            limited((da_price - hourly_price) / scale),
        ]
    return Design(da_price, scale, np.stack(np.broadcast_arrays(*predictors), axis=-1))


def energy_design(kwh: Floats, scaled: bool, follows_the_sun: bool) -> Design:
    """PV's errors grow with the hour's usual output. Load's are of one size all day."""
    usual = _usual(kwh, USUAL_DAYS)
    size = (
        usual + 0.02 * usual.max(axis=1, keepdims=True)
        if follows_the_sun
        else usual.mean(axis=1, keepdims=True)
    )
    # The floor keeps deviations sane when a meter wakes up after weeks of zeros.
    scale = np.broadcast_to(size + 0.01 * kwh.mean() + 1e-6, usual.shape)
    scale = scale if scaled else np.full_like(scale, scale.mean())

    excess_kwh = kwh - usual[:-1]
    deviation = excess_kwh / scale[:-1]
    same_weekday = np.zeros_like(usual)
    for days in range(7, min(28, len(kwh)) + 1, 7):
        same_weekday[days:] += deviation[: len(usual) - days] / 4
    fading = fading_after_midnight(kwh, KEPT_EACH_HOUR)
    predictors = [
        (_usual(kwh, 0.2) - usual) / scale,
        (_usual(kwh, 3) - usual) / scale,
        day_before(excess_kwh.sum(axis=1, keepdims=True) / scale[:-1].sum(axis=1, keepdims=True))
        * usual
        / scale,
        day_before(deviation[:, -1:]) * fading,
        same_weekday,
    ]
    if not follows_the_sun:
        predictors.append((_with_neighbours(usual, edges="reflect") - usual) / scale)
    return Design(usual, scale, np.stack(predictors, axis=-1).clip(-PREDICTOR_LIMIT, PREDICTOR_LIMIT))


def _with_neighbours(values: Floats, edges: Literal["nearest", "reflect"], hours: float = 1.0) -> Floats:
    from scipy.ndimage import gaussian_filter1d

    return gaussian_filter1d(values, sigma=hours / timeline_of(values).step_hours, axis=1, mode=edges)


def _hourly_means(values: Floats) -> Floats:
    """In place of each step's value."""
    steps = timeline_of(values).steps_per_hour
    return np.asarray(in_groups(values, steps).mean(axis=-1).repeat(steps, axis=-1))


def _median_before(daily: Floats) -> Floats:
    """A column of each day's usual level. A median, so that a few days at the price cap do not lift it."""
    windows = sliding_window_view(np.pad(daily, (LEVEL_DAYS, 0), mode="edge"), LEVEL_DAYS)
    return np.asarray(np.median(windows, axis=1, keepdims=True))


def _usual(values: Floats, half_life_days: float) -> Floats:
    means = mean_before(values, half_life_days)
    means[0] = values[0]
    return means
