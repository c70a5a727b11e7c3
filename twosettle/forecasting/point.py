"""Day-ahead forecasts of one hourly series."""

from typing import Protocol

from twosettle.arrays import Floats


class Forecaster(Protocol):
    """Series come as arrays with a row for each day and 24 columns."""

    def fit(self, days: Floats) -> None:
        """Learn from the training days."""

    def forecast(self, past_days: Floats) -> Floats:
        """The 24 hours that follow `past_days`."""


class SeasonalNaive:
    """Tomorrow repeats today."""

    def fit(self, days: Floats) -> None:
        pass

    def forecast(self, past_days: Floats) -> Floats:
        last_day: Floats = past_days[-1]
        return last_day.copy()
