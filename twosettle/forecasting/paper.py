"""The paper's scenarios (algorithms 1 and 2): a day-ahead forecast plus Gaussian errors, for each series."""

from collections.abc import Callable

import numpy as np

from twosettle.arrays import Floats
from twosettle.errors import InputError
from twosettle.forecasting.gaussian import Gaussian, GaussianErrors
from twosettle.forecasting.point import Forecaster
from twosettle.forecasting.reduction import reduce_scenarios
from twosettle.forecasting.sarima import Sarima
from twosettle.forecasting.sarima_fit import FitRequest
from twosettle.forecasting.scenarios import SERIES_FLOORS, Scenarios, Weighted, seen_today
from twosettle.market import BidView, History
from twosettle.market.timeline import HOURS_PER_DAY

WARM_UP_DAYS = 7
"""The first forecasts rest on too little history to be typical, so their errors are left out."""


class SeriesModel:
    """The distribution of one series over the rest of a day."""

    def __init__(self, forecaster: Forecaster) -> None:
        self.forecaster = forecaster
        self._past_days: Floats | None = None

    def fit(self, days: Floats) -> None:
        self.forecaster.fit(days)
        first_day = max(1, min(WARM_UP_DAYS, len(days) // 4))
        errors = [days[day] - self.forecaster.forecast(days[:day]) for day in range(first_day, len(days))]
        self.errors = GaussianErrors.fit(np.array(errors or [np.zeros(HOURS_PER_DAY)]))
        self._past_days = None

    def distribution(self, past_days: Floats, first_hours: Floats) -> Gaussian:
        # A day's views all share one read-only array, so the forecast is made once a day.
        if past_days is not self._past_days or past_days.flags.writeable:
            self._past_days, self._forecast = past_days, self.forecaster.forecast(past_days)
        seen = len(first_hours)
        errors = self.errors.given(first_hours - self._forecast[:seen])
        return Gaussian(self._forecast[seen:] + errors.mean, errors.factor)


class GaussianSource:
    """A model for each of RT price, PV and load, which the paper takes as independent."""

    def __init__(self, forecaster: Callable[[], Forecaster] = Sarima) -> None:
        self.models = {name: SeriesModel(forecaster()) for name in SERIES_FLOORS}

    def fit_requests(self, history: History) -> list[FitRequest]:
        return [
            model.forecaster.fit_request(getattr(history, name))
            for name, model in self.models.items()
            if isinstance(model.forecaster, Sarima)
        ]

    def fit(self, history: History) -> None:
        for name, model in self.models.items():
            model.fit(getattr(history, name))

    def distribution(self, name: str, view: BidView) -> Gaussian:
        return self.models[name].distribution(getattr(view.history, name), seen_today(view, name))


class ConditionalMean(GaussianSource):
    """One scenario: the mean, given the hours seen."""

    def scenarios(self, view: BidView) -> Scenarios:
        means = (
            np.maximum(self.distribution(name, view).mean, floor) for name, floor in SERIES_FLOORS.items()
        )
        return Scenarios(*means)


class PaperScenarios(GaussianSource):
    """Draws `samples` paths of each series, reduces each set to `keep`, and combines the three."""

    def __init__(
        self, samples: int = 50, keep: int = 5, forecaster: Callable[[], Forecaster] = Sarima
    ) -> None:
        if not (isinstance(samples, int) and isinstance(keep, int) and 1 <= keep <= samples):
            raise InputError(
                f"samples is {samples!r} and keep {keep!r}. Give whole numbers, 1 <= keep <= samples."
            )
        super().__init__(forecaster)
        self.samples, self.keep = samples, keep

    def fit(self, history: History) -> None:
        super().fit(history)
        reduce_scenarios(np.eye(2), keep=1)  # compiles now, and not inside a timed decision

    def reduced_sets(self, view: BidView) -> dict[str, Weighted]:
        rng, sets = view.rng(), {}
        for name, floor in SERIES_FLOORS.items():
            paths = self.distribution(name, view).sample(self.samples, rng)
            sets[name] = reduce_scenarios(np.maximum(paths, floor), self.keep)
        return sets

    def scenarios(self, view: BidView) -> Scenarios:
        return Scenarios.product(**self.reduced_sets(view))
