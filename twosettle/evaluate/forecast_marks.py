"""How good a source of scenarios is, apart from what an agent makes of it."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd

from twosettle.agents import Idle
from twosettle.arrays import Floats
from twosettle.data import DEFAULT_DATA, DataLike, load_dataset
from twosettle.defaults import TRAIN_DAYS
from twosettle.evaluate.loop import backtest
from twosettle.evaluate.period import tested_days
from twosettle.forecasting import PaperScenarios, ResampledScenarios, Scenarios, ScenarioSource
from twosettle.forecasting.scenarios import SERIES_FLOORS, scenarios_from
from twosettle.market import BidView, DispatchView, History, Rules
from twosettle.market.timeline import HOURS_PER_DAY

NAIVE, DAY_AHEAD, NEXT_HOUR = "seasonal naive", "day-ahead", "next hour"
INTERVAL = 0.8
NAIVE_ERROR_DAYS = 60


def forecast_quality(
    sources: Mapping[str, ScenarioSource] | None = None,
    data: DataLike = DEFAULT_DATA,
    *,
    train_days: int = TRAIN_DAYS,
    days: int | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """MAE, CRPS and the coverage of the central 80 % interval, for each series, stage and source.

    The default sources are those of `stochastic` and `adaptive`, and seasonal naive is always added.
    `mae_ratio` and `crps_ratio` are over seasonal naive's. PV counts only in hours that had some the day
    before, as every source gets the night right.
    """
    data = load_dataset(data)
    period, truth = tested_days(data, train_days, days), data.pooled(Rules())
    if sources is None:
        sources = {"stochastic": PaperScenarios(), "adaptive": ResampledScenarios()}
    rows = []
    for name, source in {NAIVE: _NaiveWithErrors(), **sources}.items():
        marker = _Marker(source, truth)
        backtest(marker, data, train_days=train_days, days=len(period), seed=seed, name=name)
        for (series, stage), marks in marker.marks.items():
            if (by_hour := np.vstack(marks)).size:
                rows.append((series, stage, name, *by_hour.mean(axis=0)))
    table = pd.DataFrame(rows, columns=["series", "stage", "source", "mae", "crps", "coverage"])
    for measure in ("mae", "crps"):
        naive = table.groupby(["series", "stage"])[measure].transform("first")
        table[f"{measure}_ratio"] = table[measure] / naive
    return table.sort_values(["series", "stage"], ascending=[False, True], kind="stable", ignore_index=True)


def marks_by_hour(paths: Floats, probability: Floats, actual: Floats) -> Floats:
    """A row for each hour: the error of the mean, the CRPS, and whether the interval holds what happened."""
    order = paths.argsort(axis=0)
    values, weights = np.take_along_axis(paths, order, axis=0), probability[order]
    below = weights.cumsum(axis=0)
    # The CRPS is twice the pinball loss, averaged over all quantile levels.
    crps = 2 * (weights * (values - actual) * ((values > actual) - (below - weights / 2))).sum(axis=0)
    low, high = (
        values[(below >= level).argmax(axis=0), np.arange(len(actual))]
        for level in ((1 - INTERVAL) / 2, (1 + INTERVAL) / 2)
    )
    return np.column_stack([np.abs(probability @ paths - actual), crps, (low <= actual) & (actual <= high)])


class _Marker(Idle):
    """Rides along a backtest, so that a source sees the very views that an agent would."""

    def __init__(self, source: ScenarioSource, truth: History) -> None:
        self._source, self._truth = source, truth
        self.marks: dict[tuple[str, str], list[Floats]] = defaultdict(list)

    def fit(self, history: History, rules: Rules) -> None:
        self._source.fit(history)

    def bid(self, view: BidView) -> Floats:
        self._mark(view, DAY_AHEAD, HOURS_PER_DAY)
        return super().bid(view)

    def dispatch(self, view: DispatchView) -> float:
        if view.hours_seen < HOURS_PER_DAY:
            self._mark(view, NEXT_HOUR, 1)
        return super().dispatch(view)

    def _mark(self, view: BidView, stage: str, count: int) -> None:
        scenarios = scenarios_from(self._source, view)
        day, hours = view.history.days, slice(view.hours_seen, view.hours_seen + count)
        for series in SERIES_FLOORS:
            actual = getattr(self._truth, series)[:, hours]
            marks = marks_by_hour(getattr(scenarios, series)[:, :count], scenarios.probability, actual[day])
            self.marks[series, stage].append(marks[actual[day - 1] > 0] if series == "pv_kwh" else marks)


class _NaiveWithErrors:
    """Yesterday, spread by that rule's own recent errors so that it has a distribution to mark."""

    def fit(self, history: History) -> None:
        pass

    def scenarios(self, view: BidView) -> Scenarios:
        paths = []
        for series in SERIES_FLOORS:
            recent = getattr(view.history, series)[-NAIVE_ERROR_DAYS:, view.hours_seen :]
            errors = np.diff(recent, axis=0, prepend=recent[:1])
            paths.append(recent[-1] + errors - errors.mean(axis=0))
        return Scenarios(*paths)
