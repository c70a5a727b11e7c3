"""Looking over an agent's shoulder, without changing what it does."""

from contextlib import suppress
from copy import deepcopy

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from twosettle.agents import Agent, Oracle, ScenarioAgent
from twosettle.agents.policy import PolicyAgent
from twosettle.evaluate.jobs import trail
from twosettle.evaluate.supervision import activity
from twosettle.forecasting import ScenarioSource
from twosettle.forecasting.scenarios import SERIES_FLOORS
from twosettle.market import BidView, DispatchView, History, Rules
from twosettle.market.timeline import HOURS_PER_DAY


def watch(agent: Agent, day: int) -> Agent:
    """The agent itself where there is nothing to see, or where the backtest must know its class."""
    if isinstance(agent, Oracle | PolicyAgent):
        return agent
    return Watched(agent, day) if isinstance(agent, ScenarioAgent) or trail.is_kept() else agent


class Watched(Agent):
    """Leaves a trail of the decisions, and keeps the scenarios behind the bids of one day."""

    def __init__(self, agent: Agent, day: int) -> None:
        self._agent, self._day = agent, day
        self._at_midnight: tuple[ScenarioSource, BidView] | None = None

    def fit(self, history: History, rules: Rules) -> None:
        trail.mark("in fit")
        self._agent.fit(history, rules)

    def bid(self, view: BidView) -> ArrayLike:
        _mark("bid", view)
        if view.history.days == self._day and isinstance(self._agent, ScenarioAgent):
            # A copy, since asking a source twice may change it. One that cannot be copied gets no plot.
            with suppress(Exception):
                self._at_midnight = deepcopy(self._agent.source), view
        return self._agent.bid(view)

    def dispatch(self, view: DispatchView) -> float:
        _mark("dispatch", view)
        battery_kwh = self._agent.dispatch(view)
        self.failed_solves = self._agent.failed_solves
        return battery_kwh

    def scenarios(self, truth: History) -> pd.DataFrame | None:
        """Each series' distinct paths, a row an hour, beside what happened."""
        if self._at_midnight is None:
            return None
        source, view = self._at_midnight
        try:
            scenarios = source.scenarios(view)
        except Exception:  # an agent with a `bid` of its own may never have used its source
            return None
        frames = []
        for series in SERIES_FLOORS:
            paths, path_of = np.unique(getattr(scenarios, series), axis=0, return_inverse=True)
            probability = np.bincount(path_of.ravel(), scenarios.probability)
            columns = {
                "series": series,
                "scenario": np.arange(len(paths)).repeat(HOURS_PER_DAY),
                "probability": probability.repeat(HOURS_PER_DAY),
                "hour": np.tile(np.arange(HOURS_PER_DAY), len(paths)),
                "value": paths.ravel(),
                "actual": np.tile(getattr(truth, series)[self._day], len(paths)),
            }
            frames.append(pd.DataFrame(columns))
        return pd.concat(frames, ignore_index=True)


def _mark(method: str, view: BidView) -> None:
    if trail.is_kept():
        trail.mark(activity(method, view))
