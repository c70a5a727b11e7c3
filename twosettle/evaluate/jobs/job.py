"""Units of work that can run in any process, with the same result."""

import random
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from threadpoolctl import threadpool_limits

from twosettle.agents import AgentSpec
from twosettle.agents.spec import description_of
from twosettle.errors import AgentError, InputError, TwosettleWarning
from twosettle.evaluate.backtesting import Run, run_episode
from twosettle.evaluate.episode import Episode
from twosettle.evaluate.jobs.identity import hash_of
from twosettle.evaluate.scoring.savings import with_savings
from twosettle.evaluate.supervision import Supervised, describe
from twosettle.forecasting.sarima_fit import FitOutcome, FitRequest, remember_fits


@dataclass(frozen=True, eq=False)
class Job:
    agent: AgentSpec
    agent_hash: str
    episode: Episode
    """Of one pool."""
    seed: int

    @cached_property
    def key(self) -> str:
        """Jobs with one key give one result, under the same code."""
        return hash_of(self.agent_hash, self.episode.identity, self.seed)

    def run(self, fits: Mapping[str, FitOutcome]) -> Run | AgentError:
        """`fits` are SARIMA fits that were made once for all jobs."""
        remember_fits(fits)
        episode, name = self.episode, self.agent.name
        try:
            with warnings.catch_warnings(record=True) as caught, threadpool_limits(1), _seeded(self.seed):
                warnings.simplefilter("always", TwosettleWarning)
                run = run_episode(
                    Supervised(self.agent.build(), name, episode.typical_day), episode, self.seed
                )
        except AgentError as error:
            # A warning, as of steps that the agent was not built for, may be what explains the failure.
            hints = dict.fromkeys(str(one.message) for one in caught if one.category is TwosettleWarning)
            return AgentError("\n".join([str(error), *hints]))  # without its cause, which may not travel
        except (Exception, SystemExit) as error:
            return AgentError(f"Agent {name} failed: {describe(error)}")
        return replace(
            run,
            ledger=with_savings(run.ledger, episode.data.fleet(episode.rules)),
            warnings=tuple(dict.fromkeys(str(warning.message) for warning in caught)),
            decisions=(),
        )


def rehearse(jobs: Sequence[Job]) -> None:
    """Run one day of each, which leaves their compiled loops in Numba's cache."""
    for job in jobs:
        replace(job, episode=replace(job.episode, days=job.episode.days[:1])).run({})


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
    """By the identity of the pool."""
    description: str = ""


def needs_of(spec: AgentSpec, pools: Sequence[Episode]) -> Needs:
    """Build the agent once, so that a mistake in its name or options shows before the long work."""
    with warnings.catch_warnings(action="ignore"):  # its jobs meet the same warnings, and carry them back
        try:
            agent = spec.build()
            fits = {pool.identity: agent.fit_requests(pool.training()) for pool in pools}
            return Needs(bool(agent.uses_seed), fits, description_of(agent))
        except InputError:
            raise
        except (Exception, SystemExit):  # a fault in the agent's own code is reported by its job
            return Needs()
