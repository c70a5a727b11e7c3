"""Units of work that can run in any process, with the same result."""

import random
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from twosettle.agents import AgentSpec, Oracle
from twosettle.data import Dataset
from twosettle.errors import AgentError, InputError, TwosettleWarning
from twosettle.evaluate.jobs.watching import Watched, watch
from twosettle.evaluate.loop import backtest
from twosettle.evaluate.savings import with_savings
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

    @cached_property
    def typical_day(self) -> int:
        """The day that plots show: its RT prices have the median range. No agent's luck picks it."""
        ranges = np.ptp(self.data.rt_price[self.days.start : self.days.stop], axis=1)
        return self.days[int(np.argsort(ranges, kind="stable")[len(ranges) // 2])]

    @cached_property
    def identity(self) -> str:
        return repr((self.data.fingerprint(), self.rules.model_dump(), self.train_days, self.days))


@dataclass(frozen=True, eq=False)
class Outcome:
    ledger: pd.DataFrame
    decide_seconds: float
    failed_solves: int
    bound: float | None = None
    """Only the oracle finds it."""
    scenarios: pd.DataFrame | None = None
    """What a `ScenarioAgent` bid on, on the typical day."""
    warnings: tuple[str, ...] = ()
    """Carried back as text, because a worker's own warnings reach nobody."""


@dataclass(frozen=True)
class Failure:
    message: str


@dataclass(frozen=True, eq=False)
class Job:
    agent: AgentSpec
    trial: Trial
    seed: int

    def run(self, fits: Mapping[str, FitOutcome]) -> Outcome | Failure:
        """`fits` are SARIMA fits that were made once for all jobs."""
        remember_fits(fits)
        try:
            with warnings.catch_warnings(record=True) as caught, threadpool_limits(1), _seeded(self.seed):
                warnings.simplefilter("always", TwosettleWarning)
                return self._backtest(caught)
        except AgentError as error:
            return Failure(str(error))
        except (Exception, SystemExit) as error:
            return Failure(f"Agent {self.agent.name} failed: {describe(error)}")

    def _backtest(self, caught: list[warnings.WarningMessage]) -> Outcome:
        trial = self.trial
        agent = watch(self.agent.build(), trial.typical_day)
        run = backtest(
            agent,
            trial.data,
            trial.rules,
            train_days=trial.train_days,
            days=len(trial.days),
            start_day=trial.days.start,
            seed=self.seed,
            name=self.agent.name,
        )
        truth = trial.data.pooled(trial.rules)
        return Outcome(
            with_savings(run.ledger, truth.fleet),
            run.decide_seconds,
            int(run.failed_solves),
            bound=agent.plan.bound if isinstance(agent, Oracle) and agent.plan else None,
            scenarios=agent.scenarios(truth) if isinstance(agent, Watched) else None,
            warnings=tuple(dict.fromkeys(str(warning.message) for warning in caught)),
        )


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """For agents that draw from the global generators of Python or NumPy, and not from their view."""
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    random.seed(int(seed))
    np.random.seed(seed % 2**32)  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002


@dataclass(frozen=True, eq=False)
class Needs:
    """What must be known of an agent before its jobs can be listed."""

    uses_seed: bool = False
    fits: Mapping[str, list[FitRequest]] = field(default_factory=dict)
    """By the identity of the trial."""


def needs_of(spec: AgentSpec, trials: Sequence[Trial]) -> Needs:
    """Build the agent once, so that a mistake in its name or options shows before the long work."""
    with warnings.catch_warnings(action="ignore"):  # its jobs meet the same warnings, and carry them back
        try:
            agent = spec.build()
            histories = {t.identity: t.data.pooled(t.rules).before(t.train_days) for t in trials}
            fits = {identity: agent.fit_requests(history) for identity, history in histories.items()}
            return Needs(bool(agent.uses_seed), fits)
        except InputError:
            raise
        except (Exception, SystemExit):  # a fault in the agent's own code is reported by its job
            return Needs()
