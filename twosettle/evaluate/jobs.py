"""Units of work that can run in any process, with the same result."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

from threadpoolctl import threadpool_limits

from twosettle.agents import AgentSpec, perfect_plan
from twosettle.data import Dataset
from twosettle.errors import AgentError, TwosettleWarning
from twosettle.evaluate.loop import Run, backtest
from twosettle.evaluate.supervision import describe
from twosettle.forecasting.sarima_fit import FitOutcome, FitRequest, remember_fits
from twosettle.market import Rules


@dataclass(frozen=True, eq=False)
class Trial:
    """Homes that trade as one, and the days that they train and are tested on."""

    data: Dataset
    rules: Rules
    train_days: int
    days: range

    def bound(self) -> float:
        return perfect_plan(self.data.pooled(self.rules), self.days).bound


@dataclass(frozen=True, eq=False)
class Outcome:
    run: Run | None
    error: str = ""
    warnings: tuple[str, ...] = ()
    """Carried back as text, because a worker's own warnings reach nobody."""


@dataclass(frozen=True, eq=False)
class Job:
    agent: AgentSpec
    trial: Trial
    seed: int

    def fit_requests(self) -> list[FitRequest]:
        try:
            return self.agent.build().fit_requests(
                self.trial.data.pooled(self.trial.rules).before(self.trial.train_days)
            )
        except Exception:  # `run` meets the same fault, and reports it
            return []

    def run(self, fits: Mapping[str, FitOutcome]) -> Outcome:
        """`fits` are SARIMA fits that were made for the whole comparison."""
        remember_fits(fits)
        trial, name = self.trial, self.agent.name
        with warnings.catch_warnings(record=True) as caught, threadpool_limits(1):
            warnings.simplefilter("always", TwosettleWarning)
            try:
                run = backtest(
                    self.agent.build(),
                    trial.data,
                    trial.rules,
                    train_days=trial.train_days,
                    days=len(trial.days),
                    start_day=trial.days.start,
                    seed=self.seed,
                    name=name,
                )
            except AgentError as error:
                return Outcome(None, str(error))
            except (Exception, SystemExit) as error:
                return Outcome(None, f"Agent {name} failed: {describe(error)}")
        return Outcome(run, warnings=tuple(dict.fromkeys(str(warning.message) for warning in caught)))
