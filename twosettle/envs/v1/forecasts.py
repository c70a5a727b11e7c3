"""The entries that the option `forecasts` adds to a `-v1` observation."""

from statistics import fmean

import numpy as np

from twosettle.arrays import Floats
from twosettle.envs.scales import energy_scale_kwh, price_level_and_scale
from twosettle.errors import InputError
from twosettle.forecasting import (
    ConditionalMean,
    PaperScenarios,
    ResampledScenarios,
    ScenarioSource,
    Yesterday,
)
from twosettle.forecasting.scenarios import scenarios_from
from twosettle.market import BidView, DispatchView, GateView

Forecasts = ScenarioSource | str | bool | None

FORECAST_NAMES = (
    *("expected_da_price", "expected_rt_price", "expected_rt_3_hours", "expected_rt_8_hours"),
    "expected_surplus_3_hours",
)
_SOURCES = {
    "adaptive": ResampledScenarios,
    "stochastic": PaperScenarios,
    "mpc": ConditionalMean,
    "persistence": Yesterday,
}


def source_of(forecasts: Forecasts) -> ScenarioSource | None:
    if forecasts is None or forecasts is False:
        return None
    forecasts = "adaptive" if forecasts is True else forecasts
    if isinstance(forecasts, str) and forecasts in _SOURCES:
        source: ScenarioSource = _SOURCES[forecasts]()
        return source
    if isinstance(forecasts, str | type) or not hasattr(forecasts, "scenarios"):
        raise InputError(
            f"forecasts is {forecasts!r}. Give True, one of {', '.join(_SOURCES)}, "
            "or an object with fit(history) and scenarios(view)."
        )
    return forecasts


def forecast_entries(source: ScenarioSource, view: BidView) -> Floats:
    """A row for the step of a `DispatchView`, or else for each DA interval of the day that is bid for."""
    timeline, scenarios = view.timeline, scenarios_from(source, view)
    rt_price, surplus_kwh = (
        scenarios.probability @ paths for paths in (scenarios.rt_price, scenarios.surplus_kwh)
    )
    if isinstance(view, GateView) and scenarios.da_price is not None:
        known_da_price, da_price = view.today.da_price, scenarios.probability @ scenarios.da_price
    else:
        known_da_price = da_price = view.da_price
    if isinstance(view, DispatchView):
        if view.steps_seen > view.step:
            rt_price, surplus_kwh = (
                np.append(view.last_rt_price, rt_price),
                np.append(view.surplus_kwh, surplus_kwh),
            )
        firsts, length, da_price = [0], 1, da_price[view.step :]
    else:
        firsts, length = (
            list(range(0, timeline.steps_per_day, timeline.steps_per_bid)),
            timeline.steps_per_bid,
        )

    def mean(values: Floats, steps: int) -> list[float]:
        """From each first step on. It stops at midnight."""
        listed = values.tolist()
        return [fmean(listed[first : first + steps]) for first in firsts]

    (level, scale), hour = price_level_and_scale(known_da_price), timeline.steps_per_hour
    prices = [mean(da_price, length), *(mean(rt_price, steps) for steps in (length, 3 * hour, 8 * hour))]
    energy = np.divide(mean(surplus_kwh, 3 * hour), energy_scale_kwh(view.fleet, timeline.step_hours))
    return np.asarray(np.arcsinh(np.vstack([(prices - level) / scale, energy]).T))
