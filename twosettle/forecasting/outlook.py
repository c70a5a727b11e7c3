"""One series for one day: its forecast, the errors of past days, and the update on the steps seen."""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from twosettle.arrays import Floats
from twosettle.compiled import compiled
from twosettle.market.timeline import HOURS_PER_DAY, timeline_of

ERROR_LIMIT = 4.0
UPDATE_RIDGE = 20.0
RUNNING_MEAN_HOURS = 4


class Outlook:
    """Errors are in units of their day's scale, so a calm month's errors fit a volatile day.

    The update regresses the coming errors on a summary of the latest ones: the last error up to
    `ordinary_error`, the spike beyond that, and a running mean. Spikes and drifts fade at their own rates,
    and each step of an hour has its own regression, since errors last longer within an hour than across its
    end.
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
        self._forecast, self._scale, self._errors = forecast, scale, errors
        steps, per_hour = len(forecast), timeline_of(errors).steps_per_hour
        self._summary_settings = ordinary_error, RUNNING_MEAN_HOURS * per_hour
        summaries = _summaries(*self._summary_settings, errors.ravel(), 0.0)
        self._summaries = summaries.reshape(*errors.shape, -1)
        self._responses = np.zeros((per_hour, summaries.shape[1], steps))
        if update and errors.any():
            limited = errors.ravel().clip(-ERROR_LIMIT, ERROR_LIMIT)
            coming = sliding_window_view(np.pad(limited[1:], (0, steps)), steps)
            penalty = UPDATE_RIDGE * np.mean(limited**2) * np.eye(summaries.shape[1])
            for place in range(per_hour):
                own = summaries[place::per_hour]
                weighted = own.T * weights.repeat(HOURS_PER_DAY)
                inverse = np.linalg.pinv(weighted @ own + penalty)
                self._responses[place] = inverse @ (weighted @ coming[place::per_hour].copy())

    def paths(self, seen_today: Floats, probability: Floats) -> Floats:
        """The rest of today, once with the surprises of each of the last days. Their mean is the forecast."""
        return self._around_the_forecast(self._errors, seen_today, probability)

    def foreseen_paths(self, seen_today: Floats, probability: Floats) -> Floats:
        """What each of the `paths` would be expected to be, one step ahead."""
        return self._around_the_forecast(self._foreseen_errors, seen_today, probability)

    @cached_property
    def _foreseen_errors(self) -> Floats:
        next_step = np.tile(self._responses[:, :, 0], (HOURS_PER_DAY, 1))
        foreseen = np.zeros_like(self._errors)
        foreseen[:, 1:] = np.einsum("dsi,si->ds", self._summaries, next_step)[:, :-1]
        return foreseen

    def _around_the_forecast(self, errors: Floats, seen_today: Floats, probability: Floats) -> Floats:
        seen, days = len(seen_today), len(probability)
        errors, expected = errors[-days:, seen:], np.zeros(1)
        if seen:
            response = self._responses[(seen - 1) % len(self._responses), :, : errors.shape[1]]
            today = (seen_today - self._forecast[:seen]) / self._scale[:seen]
            expected = _summaries(*self._summary_settings, today, self._summaries[-1, -1, -1])[-1] @ response
            errors = errors - self._summaries[-days:, seen - 1] @ response
        paths: Floats = self._forecast[seen:] + self._scale[seen:] * (
            errors + (expected - probability @ errors)
        )
        return paths


@compiled
def _summaries(ordinary_error: float, running_steps: int, errors: Floats, running_mean: float) -> Floats:
    summaries = np.empty((len(errors), 3))
    for step in range(len(errors)):
        ordinary = min(max(errors[step], -ordinary_error), ordinary_error)
        running_mean += (ordinary - running_mean) / running_steps
        summaries[step, 0] = ordinary
        summaries[step, 1] = min(max(errors[step], -ERROR_LIMIT), ERROR_LIMIT) - ordinary
        summaries[step, 2] = running_mean
    return summaries
