"""SARIMA forecasts: fitted once, then filtered forward."""

import numpy as np

from twosettle.arrays import Floats
from twosettle.compiled import compiled
from twosettle.errors import InputError, warn
from twosettle.forecasting.point import SeasonalNaive
from twosettle.forecasting.sarima_fit import FitRequest, SarimaFit, SarimaOrder
from twosettle.market.timeline import HOURS_PER_DAY

DEFAULT_ORDER = SarimaOrder()


class Sarima:
    """A `Forecaster` of hourly series. Until it is fitted, and if the fit fails, it repeats the last day.

    Args:
        order: The lags of the model.
    """

    def __init__(self, order: SarimaOrder = DEFAULT_ORDER) -> None:
        self.order = SarimaOrder(*order)
        self.fitted: SarimaFit | None = None
        self._filtered_days: Floats = np.empty((0, HOURS_PER_DAY))

    def fit_request(self, days: Floats) -> FitRequest:
        """What `fit` will estimate from these `days`, so that several forecasters can share it."""
        days = np.array(days, dtype=np.float64)
        if days.ndim != 2 or days.shape[1] != HOURS_PER_DAY:
            raise InputError(
                f"Sarima was built for hours, and got the shape {days.shape}. Give 24 values a day."
            )
        return FitRequest(days, self.order)

    def fit(self, days: Floats) -> None:
        """Estimate the model from `days`, with a row for each day and 24 columns."""
        outcome = self.fit_request(days).outcome()
        if isinstance(outcome, str):
            warn(f"A SARIMA fit failed ({outcome}), so that series is forecast as seasonal naive.")
            self.fitted = None
        else:
            self.fitted = outcome
            self._restart(outcome)

    def forecast(self, past_days: Floats) -> Floats:
        """The day after `past_days`.

        Only the days that are new since the last call pass through the filter.
        """
        past_days = np.array(past_days, dtype=np.float64)
        naive, fit = SeasonalNaive().forecast(past_days), self.fitted
        if fit is None:
            return naive
        # The last day passes through a copy of the filter, because at a gate it is partly a forecast.
        settled = past_days[:-1]
        if not np.array_equal(settled[: len(self._filtered_days)], self._filtered_days):
            self._restart(fit)
        differences = np.diff(settled[max(len(self._filtered_days) - 1, 0) :], axis=0).ravel()
        _kalman_filter(differences, fit.ar_column, fit.noise_loading, self._state, self._covariance)
        self._filtered_days = settled
        state, differences = self._state.copy(), np.diff(past_days[-2:], axis=0).ravel()
        _kalman_filter(differences, fit.ar_column, fit.noise_loading, state, self._covariance.copy())
        return naive + _extrapolate(state, fit.ar_column)

    def _restart(self, fit: SarimaFit) -> None:
        # A spare zero at the end of the state lets the shift run without a special case.
        self._state = np.zeros(len(fit.ar_column) + 1)
        self._covariance = np.pad(np.ascontiguousarray(fit.initial_covariance), (0, 1))
        self._filtered_days = np.empty((0, HOURS_PER_DAY))


@compiled
def _kalman_filter(
    observed: Floats, ar_column: Floats, noise_loading: Floats, state: Floats, covariance: Floats
) -> None:
    """Advance the predicted state and its covariance, in place.

    The first entry of the state is observed exactly, so its row of the covariance drops out, and what
    remains of the transition is a shift.
    """
    size = len(ar_column)
    for value in observed:
        with_first = covariance[0].copy()
        surprise = value - state[0]
        for row in range(size):
            gain = with_first[row + 1] / with_first[0]
            state[row] = ar_column[row] * value + state[row + 1] + gain * surprise
            for column in range(size):
                remaining = covariance[row + 1, column + 1] - gain * with_first[column + 1]
                covariance[row, column] = remaining + noise_loading[row] * noise_loading[column]


@compiled
def _extrapolate(state: Floats, ar_column: Floats) -> Floats:
    state, forecast = state.copy(), np.empty(HOURS_PER_DAY)
    for hour in range(HOURS_PER_DAY):
        forecast[hour] = state[0]
        for row in range(len(ar_column)):
            state[row] = ar_column[row] * forecast[hour] + state[row + 1]
    return forecast
