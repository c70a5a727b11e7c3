"""Running jobs on a pool: forecasts are fitted once, and finished jobs are not run twice."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from twosettle.agents import AgentSpec
from twosettle.evaluate.jobs.job import Failure, Job, Needs, Outcome, Trial, needs_of
from twosettle.evaluate.jobs.pools import Pool
from twosettle.evaluate.jobs.processes import Crash
from twosettle.evaluate.jobs.store import JobStore
from twosettle.forecasting.sarima_fit import FitOutcome, FitRequest, remember_fits

Result = TypeVar("Result")


class Runner:
    def __init__(self, pool: Pool, progress: bool) -> None:
        self._pool, self._progress = pool, progress
        self._needs: dict[str, Needs] = {}

    def meet(self, agents: Sequence[tuple[AgentSpec, Sequence[Trial]]]) -> None:
        """Ask each agent what it needs. A worker does that, so no outside code runs in this process."""
        tasks = [partial(needs_of, spec, trials) for spec, trials in agents]
        for place, needs in self._completed("Loading agents", tasks):
            self._needs[agents[place][0].name] = Needs() if isinstance(needs, Crash) else needs

    def uses_seed(self, spec: AgentSpec) -> bool:
        return self._needs[spec.name].uses_seed

    def run(self, jobs: Mapping[str, Job], store: JobStore | None) -> dict[str, Outcome | Failure]:
        """Jobs and what came of them, by key. A failure is not kept, so the next run tries again."""
        outcomes: dict[str, Outcome | Failure] = {}
        # An object runs the code that is in memory, which no hash of files can vouch for.
        keepable = {key for key, job in jobs.items() if job.agent.pickled is None}
        if store:
            outcomes |= {key: kept for key in keepable if (kept := store.get(key))}
        if outcomes and self._progress:
            Console(stderr=True).out(
                f"{len(outcomes)} of {len(jobs)} jobs are done already.", highlight=False
            )
        missing = [key for key in jobs if key not in outcomes]

        requests = {key: {request.key: request for request in self._requests(jobs[key])} for key in missing}
        fits = self._fit({name: request for own in requests.values() for name, request in own.items()})
        tasks = [
            partial(jobs[key].run, {name: fits[name] for name in requests[key] if name in fits})
            for key in missing
        ]
        for place, outcome in self._completed("Running agents", tasks):
            key = missing[place]
            outcomes[key] = _blame(outcome, jobs[key].agent) if isinstance(outcome, Crash) else outcome
            if store and key in keepable and isinstance(outcome, Outcome):
                store.put(key, outcome)
        return outcomes

    def _requests(self, job: Job) -> list[FitRequest]:
        return self._needs.get(job.agent.name, Needs()).fits.get(job.trial.identity, [])

    def _fit(self, requests: Mapping[str, FitRequest]) -> dict[str, FitOutcome]:
        fits = {key: request.outcome() for key, request in requests.items() if request.is_known}
        if new := [key for key in requests if key not in fits]:
            for place, fit in self._completed("Fitting forecasts", [requests[key].outcome for key in new]):
                if not isinstance(fit, Crash):
                    fits[new[place]] = fit
            remember_fits(fits)
            self._pool.free_memory()
        return fits

    def _completed(
        self, label: str, tasks: Sequence[Callable[[], Result]]
    ) -> Iterator[tuple[int, Result | Crash]]:
        console = Console(stderr=True)
        columns = TextColumn(label), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        shown = self._progress and (console.is_terminal or console.is_jupyter)
        with Progress(*columns, console=console, transient=True, disable=not shown) as progress:
            yield from progress.track(self._pool.completed(tasks), total=len(tasks))


def _blame(crash: Crash, spec: AgentSpec) -> Failure:
    agent_failed = f"Agent {spec.name} failed {crash.activity}".strip()
    return Failure(
        f"{agent_failed}: expected it to return, but its "
        f"process ended with the code {crash.exit_code}, on two tries. Look for a call that exits, a crash "
        "in compiled code, or a lack of memory."
    )
