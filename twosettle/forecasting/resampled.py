"""The adaptive agent's scenarios: a forecast that is learned anew each midnight, plus recent days' errors."""

import numpy as np

from twosettle.arrays import Floats
from twosettle.errors import InputError, whole_number
from twosettle.forecasting.online import OncePerDay, fading_weights, shrunk_regression
from twosettle.forecasting.outlook import Outlook
from twosettle.forecasting.predictors import DEVIATION_LIMIT, Design, energy_design, price_design
from twosettle.forecasting.scenarios import SERIES_FLOORS, Scenarios, seen_today
from twosettle.market import BidView, History

MEMORY_DAYS = 180
LEARNING_HALF_LIFE_DAYS = 90
SCENARIO_HALF_LIFE_DAYS = 60


class ResampledScenarios:
    """One scenario for each of the last `days` days, with that day's errors of price, PV and load together.

    `caution` is how many standard errors an expected spread must reach before any of it is believed.
    The three switches turn off the scale of the errors, the regression and the hourly update.
    """

    def __init__(
        self,
        days: int = 60,
        caution: float = 1.5,
        *,
        scaled: bool = True,
        learn: bool = True,
        update: bool = True,
    ) -> None:
        days = whole_number("days", days)
        if not (isinstance(caution, int | float) and 0 <= caution < np.inf):
            raise InputError(f"caution is {caution!r}. Give a number of standard errors, 0 or more.")
        self.days, self.caution, self.scaled, self.learn, self.update = days, caution, scaled, learn, update
        self._outlooks = OncePerDay(self._look_ahead)

    def fit(self, history: History) -> None:
        """Keeps nothing, as all is learned again each midnight. One forecast compiles the inner loops."""
        self._look_ahead(BidView(history, history.da_price[-1], history.fleet.min_stored_kwh, seed=0))

    def scenarios(self, view: BidView) -> Scenarios:
        outlooks, probability = self._outlooks(view)
        rt_price, pv_kwh, load_kwh = (
            np.maximum(outlook.paths(seen_today(view, name), probability), floor)
            for outlook, (name, floor) in zip(outlooks, SERIES_FLOORS.items(), strict=True)
        )
        return Scenarios(rt_price, pv_kwh, load_kwh, probability)

    def _look_ahead(self, view: BidView) -> tuple[list[Outlook], Floats]:
        past, recent = view.history, slice(-max(MEMORY_DAYS, self.days), None)
        rt_price, pv_kwh, load_kwh = past.rt_price[recent], past.pv_kwh[recent], past.load_kwh[recent]
        price = price_design(np.vstack([past.da_price[recent], view.da_price]), rt_price, self.scaled)
        outlooks = [
            self._outlook(price, rt_price, ridge=50, caution=self.caution, ordinary_error=1.0),
            self._outlook(energy_design(pv_kwh, self.scaled, follows_the_sun=True), pv_kwh),
            self._outlook(energy_design(load_kwh, self.scaled, follows_the_sun=False), load_kwh),
        ]
        odds = fading_weights(min(self.days, past.days), SCENARIO_HALF_LIFE_DAYS)
        return outlooks, odds / odds.sum()

    def _outlook(
        self,
        design: Design,
        actual: Floats,
        ridge: float = 10,
        caution: float = 0,
        ordinary_error: float = 0.5,
    ) -> Outlook:
        anchor, scale, predictors = design
        deviation = ((actual - anchor[:-1]) / scale[:-1]).clip(-DEVIATION_LIMIT, DEVIATION_LIMIT)
        weights = fading_weights(len(actual), LEARNING_HALF_LIFE_DAYS)
        fitted = np.zeros_like(anchor)
        if self.learn:
            fitted = shrunk_regression(predictors, deviation, weights, ridge, caution)
        forecast = anchor[-1] + scale[-1] * fitted[-1]
        return Outlook(forecast, scale[-1], deviation - fitted[:-1], weights, ordinary_error, self.update)
