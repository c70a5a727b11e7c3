"""One series for one day: its forecast, the errors of past days, and the update on the hours seen."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from twosettle.arrays import Floats
from twosettle.compiled import compiled
from twosettle.market.timeline import HOURS_PER_DAY

ERROR_LIMIT = 4.0
UPDATE_RIDGE = 20.0


class Outlook:
    """Errors are in units of their day's scale, so a calm month's errors fit a volatile day.

    The update regresses the coming errors on a summary of the latest ones: the last error up to
    `ordinary_error`, the spike beyond that, and a running mean. Spikes and drifts fade at their own rates.
    """

    def __init__(
        self,
        forecast: Floats,
        scale: Floats,
        errors: Floats,
        weights: Floats,
        ordinary_error: float,
        update: bool,
    ) -> None:
        self._forecast, self._scale, self._errors, self._ordinary_error = (
            forecast,
            scale,
            errors,
            ordinary_error,
        )
        summaries = _summaries(errors.ravel(), ordinary_error, 0.0)
        self._summaries = summaries.reshape(*errors.shape, -1)
        self._response = np.zeros((summaries.shape[1], HOURS_PER_DAY))
        if update and errors.any():
            limited = errors.ravel().clip(-ERROR_LIMIT, ERROR_LIMIT)
            coming = sliding_window_view(np.pad(limited[1:], (0, HOURS_PER_DAY)), HOURS_PER_DAY)
            weighted = summaries.T * weights.repeat(HOURS_PER_DAY)
            penalty = UPDATE_RIDGE * np.mean(limited**2) * np.eye(len(weighted))
            self._response = np.linalg.pinv(weighted @ summaries + penalty) @ (weighted @ coming.copy())

    def paths(self, seen_today: Floats, probability: Floats) -> Floats:
        """The rest of today, once with the surprises of each of the last days. Their mean is the forecast."""
        seen, days = len(seen_today), len(probability)
        errors, expected = self._errors[-days:, seen:], np.zeros(1)
        if seen:
            response = self._response[:, : HOURS_PER_DAY - seen]
            today = (seen_today - self._forecast[:seen]) / self._scale[:seen]
            expected = _summaries(today, self._ordinary_error, self._summaries[-1, -1, -1])[-1] @ response
            errors = errors - self._summaries[-days:, seen - 1] @ response
        paths: Floats = self._forecast[seen:] + self._scale[seen:] * (
            errors + (expected - probability @ errors)
        )
        return paths


@compiled
def _summaries(errors: Floats, ordinary_error: float, running_mean: float) -> Floats:
    summaries = np.empty((len(errors), 3))
    for hour in range(len(errors)):
        ordinary = min(max(errors[hour], -ordinary_error), ordinary_error)
        running_mean += (ordinary - running_mean) / 4
        summaries[hour, 0] = ordinary
        summaries[hour, 1] = min(max(errors[hour], -ERROR_LIMIT), ERROR_LIMIT) - ordinary
        summaries[hour, 2] = running_mean
    return summaries
