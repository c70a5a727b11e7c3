"""Tomorrow's DA prices, from those up to today's.

Prices pass through asinh, so that a storm counts by its ratio and not by its size. The change from today is
regressed on a few predictors. Both are limited, and large errors weigh less, so a storm teaches little.
"""

import numpy as np

from twosettle.arrays import Floats
from twosettle.forecasting.online import LEAST_DAYS_TO_LEARN, MEMORY_DAYS, fading_weights, mean_before

HALF_LIFE_DAYS = 60
SIZE_DAYS = 60
PREDICTOR_LIMIT, CHANGE_LIMIT = 0.5, 1.0
"""In asinh, where 0.5 is a factor of 1.6 on an ordinary price."""
RIDGE = 2.0
"""In days of data."""
REWEIGHTINGS = 2


class DaPriceForecaster:
    """A `Forecaster` of DA prices that stays sane through a storm. It takes steps of any length.

    Example:
        >>> import twosettle
        >>> DaPriceForecaster().forecast(twosettle.load_dataset().da_price[:200]).shape
        (24,)
    """

    def fit(self, days: Floats) -> None:
        """Keeps nothing of the `days`, as each forecast learns anew."""

    def forecast(self, past_days: Floats) -> Floats:
        """The day after `past_days`, in their unit. With under eight days, it repeats the last."""
        return da_forecast_and_errors(np.asarray(past_days, dtype=np.float64))[0]


def da_forecast_and_errors(da_price: Floats) -> tuple[Floats, Floats]:
    """Tomorrow's prices, and for each day, the error of its forecast at tomorrow's level."""
    size = 1 + np.median(np.abs(da_price[-SIZE_DAYS:])) / 2
    damped = np.arcsinh(da_price / size)
    change, fitted = np.diff(damped, axis=0).clip(-CHANGE_LIMIT, CHANGE_LIMIT), np.zeros_like(damped)
    if len(change) >= LEAST_DAYS_TO_LEARN:
        predictors = _predictors(damped, change)
        fitted = predictors @ _robust_coefficients(predictors[:-1][-MEMORY_DAYS:], change[-MEMORY_DAYS:])
    expected = damped[-1] + fitted[-1]
    forecast = size * np.sinh(expected)
    errors = np.pad(change - fitted[:-1], ((1, 0), (0, 0)))  # the first day had no forecast
    return forecast, size * np.sinh(expected + errors) - forecast


def _predictors(damped: Floats, change: Floats) -> Floats:
    """Row `d` uses the days up to `d`, and predicts the change to the day after."""
    level = damped.mean(axis=1, keepdims=True)
    shape = damped - level
    same_weekday = np.zeros_like(damped)
    for days in range(6, min(28, len(change)), 7):
        same_weekday[days + 1 :] += change[: len(change) - days].clip(-PREDICTOR_LIMIT, PREDICTOR_LIMIT) / 4
    weekday_level = same_weekday.mean(axis=1, keepdims=True)
    predictors = (
        mean_before(level, 10)[1:] - level,
        mean_before(shape, 2)[1:] - shape,
        mean_before(shape, 10)[1:] - shape,
        weekday_level,
        same_weekday - weekday_level,
        np.vstack(
            [np.zeros((1, 1)), change[:, -1:]]
        ),  # where the last evening has moved, the next day follows
    )
    return np.stack(np.broadcast_arrays(*predictors), axis=-1).clip(-PREDICTOR_LIMIT, PREDICTOR_LIMIT)


def _robust_coefficients(predictors: Floats, change: Floats) -> Floats:
    """Huber's regression: an error beyond the mean error counts by its size, and not by its square."""
    days, steps, count = predictors.shape
    rows, target = predictors.reshape(-1, count), change.ravel()
    recency, errors = fading_weights(days, HALF_LIFE_DAYS).repeat(steps), target
    for _ in range(1 + REWEIGHTINGS):
        usual_error = np.average(np.abs(errors), weights=recency) + 1e-6
        weighted = rows.T * (recency * usual_error / np.maximum(np.abs(errors), usual_error))
        penalty = RIDGE * steps * usual_error**2 * np.eye(count)
        coefficients: Floats = np.linalg.solve(weighted @ rows + penalty, weighted @ target)
        errors = target - rows @ coefficients
    return coefficients
