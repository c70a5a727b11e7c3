"""Day-ahead forecasts of one series."""

from typing import Protocol

from twosettle.arrays import Floats


class Forecaster(Protocol):
    """Series come as arrays with a row for each day and a column for each step."""

    def fit(self, days: Floats) -> None:
        """Learn from the training `days`."""

    def forecast(self, past_days: Floats) -> Floats:
        """The day that follows `past_days`."""


class SeasonalNaive:
    """Tomorrow repeats today."""

    def fit(self, days: Floats) -> None:
        """Keeps nothing of the `days`."""

    def forecast(self, past_days: Floats) -> Floats:
        """The last of `past_days`."""
        last_day: Floats = past_days[-1]
        return last_day.copy()
