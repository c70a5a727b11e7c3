"""Running jobs on a pool: forecasts are fitted once, and finished jobs are not run twice."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from numbers import Real
from pathlib import Path

from rich.console import Console

from twosettle import limits, source_code
from twosettle.agents import BUILT_IN, AgentSpec
from twosettle.errors import AgentError, InputError, argument, warn, whole_number
from twosettle.evaluate.backtesting import Run
from twosettle.evaluate.episode import Episode
from twosettle.evaluate.jobs.cluster import Cluster
from twosettle.evaluate.jobs.identity import agent_hash
from twosettle.evaluate.jobs.job import Job, Needs, needs_of, rehearse
from twosettle.evaluate.jobs.pools import LocalCores, ThisProcess
from twosettle.evaluate.jobs.progress import showing_progress
from twosettle.evaluate.jobs.store import JobStore
from twosettle.evaluate.jobs.task import Crash, Pool, Result, Task
from twosettle.forecasting.sarima_fit import FitOutcome, FitRequest, remember_fits


class JobQueue:
    def __init__(
        self,
        agents: Sequence[AgentSpec],
        workers: int | None,
        scheduler: str | None,
        time_limit: float | None,
        progress: bool,
    ) -> None:
        if time_limit is not None and not (isinstance(time_limit, Real) and time_limit > 0):
            raise InputError(f"{argument('time_limit')} is {time_limit!r}. Give a number of seconds above 0.")
        self._pool = _pool(agents, workers, scheduler, must_stop_tasks=time_limit is not None)
        self._time_limit, self._progress = time_limit, progress
        self._needs: dict[str, Needs] = {}
        self.was_interrupted = False

    def meet(self, agents: Sequence[AgentSpec], pools: Sequence[Sequence[Episode]]) -> dict[str, Needs]:
        """Ask each agent what it needs, in a worker if it is an outside one."""
        tasks = []
        for spec, own in zip(agents, pools, strict=True):
            if spec.is_built_in:
                self._needs[spec.name] = needs_of(spec, own)
            else:
                tasks.append(Task(spec.name, partial(needs_of, spec, own), self._time_limit_of(spec)))
        for place, needs in self._completed("Loading agents", tasks):
            self._needs[tasks[place].name] = Needs() if isinstance(needs, Crash) else needs
        return self._needs

    def run(self, jobs: Sequence[Job], store: JobStore | None) -> dict[str, Run | AgentError]:
        """What came of each job, by key. A failure is not kept, so the next run tries again."""
        by_key = {job.key: job for job in jobs}
        outcomes: dict[str, Run | AgentError] = {}
        if store:
            outcomes |= {
                key: run for key, job in by_key.items() if store.can_keep(job) and (run := store.get(job))
            }
        if outcomes and self._progress:
            Console(stderr=True).out(
                f"{len(outcomes)} of {len(by_key)} jobs are done already.", highlight=False
            )
        missing = [job for key, job in by_key.items() if key not in outcomes]
        try:
            for job, outcome in self._outcomes(missing, store):
                outcomes[job.key] = outcome
        except KeyboardInterrupt:
            self.was_interrupted, running = True, dict(self._pool.running())
            for job in missing:
                name = job.agent.name
                fate = (
                    f"was stopped by Ctrl-C {running[name]}"
                    if name in running
                    else "did not run before Ctrl-C"
                )
                outcomes.setdefault(job.key, AgentError(f"Agent {name} {fate.strip()}."))
        return outcomes

    def close(self) -> None:
        self._pool.close()

    def _outcomes(
        self, jobs: Sequence[Job], store: JobStore | None
    ) -> Iterator[tuple[Job, Run | AgentError]]:
        requests = [{request.key: request for request in self._requests(job)} for job in jobs]
        ready = {job.agent.name: job for job in jobs if job.agent.is_built_in and not self._requests(job)}
        fits = self._fit({key: one for own in requests for key, one in own.items()}, list(ready.values()))
        tasks = [
            Task(
                job.agent.name,
                partial(
                    _run,
                    job,
                    {key: fits[key] for key in own if key in fits},
                    store.folder.parent if store else None,
                ),
                self._time_limit_of(job.agent),
            )
            for job, own in zip(jobs, requests, strict=True)
        ]
        changed: set[str] = set()
        for place, result in self._completed("Running agents", tasks):
            job = jobs[place]
            outcome, hashes = (self._blame(result, job.agent), None) if isinstance(result, Crash) else result
            if store and store.can_keep(job) and isinstance(outcome, Run):
                if hashes == (store.package_hash, job.agent_hash):
                    store.put(job, outcome)
                else:
                    changed.add(job.agent.name)
            yield job, outcome
        if changed:
            warn(
                f"The code or the files of {', '.join(sorted(changed))} changed during the run, or are not "
                f"the same on the workers. Those jobs are not kept, and will run again."
            )

    def _time_limit_of(self, spec: AgentSpec) -> float | None:
        """The oracle has none, since every score needs its bound."""
        return None if spec.target == BUILT_IN["oracle"] else self._time_limit

    def _requests(self, job: Job) -> list[FitRequest]:
        return self._needs.get(job.agent.name, Needs()).fits.get(job.episode.identity, [])

    def _fit(self, requests: Mapping[str, FitRequest], meanwhile: Sequence[Job]) -> dict[str, FitOutcome]:
        """A first run has loops to compile too. Each is left to one worker, so that the others need not."""
        fits = {key: fit for key, request in requests.items() if (fit := request.known_outcome())}
        if new := [key for key in requests if key not in fits]:
            meanwhile = meanwhile if isinstance(self._pool, LocalCores) else []
            bounds = [job for job in meanwhile if job.agent.target == BUILT_IN["oracle"]]
            tasks: list[Task[FitOutcome | None]] = [
                Task("the solvers", partial(rehearse, [job for job in meanwhile if job not in bounds]))
            ]
            tasks += [Task("SARIMA", requests[key].outcome) for key in new]
            tasks.append(Task("the bound", partial(rehearse, bounds)))
            for place, outcome in self._completed("Fitting forecasts", tasks):
                if outcome and not isinstance(outcome, Crash):
                    fits[new[place - 1]] = outcome
            remember_fits(fits)
            self._pool.free_memory()
        return fits

    def _completed(self, label: str, tasks: Sequence[Task[Result]]) -> Iterator[tuple[int, Result | Crash]]:
        with showing_progress(label, len(tasks), self._pool, self._progress) as one_is_done:
            for finished in self._pool.completed(tasks):
                one_is_done()
                yield finished

    def _blame(self, crash: Crash, spec: AgentSpec) -> AgentError:
        agent_failed = f"Agent {spec.name} failed {crash.activity}".strip()
        if crash.exit_code is None:
            return AgentError(
                f"{agent_failed}: its run passed the time limit of {self._time_limit:g} s. Look for a call "
                f"that never returns, or give a higher {argument('time_limit')}."
            )
        return AgentError(
            f"{agent_failed}: expected it to return, but its process ended with the code {crash.exit_code}, "
            "on two tries. Look for a call that exits, a crash in compiled code, or a lack of memory."
        )


def _run(
    job: Job, fits: Mapping[str, FitOutcome], results_folder: Path | None
) -> tuple[Run | AgentError, tuple[str | None, str] | None]:
    """Also, if the job is to be kept, the hashes of the code and the files that it really ran with."""
    outcome = job.run(fits)
    return outcome, (
        source_code.package_hash(),
        agent_hash(job.agent, results_folder),
    ) if results_folder else None


def _pool(
    agents: Sequence[AgentSpec], workers: int | None, scheduler: str | None, must_stop_tasks: bool
) -> Pool:
    if scheduler is not None:
        if workers is not None:
            raise InputError(
                f"{argument('workers')} counts local processes, and a cluster has its own. Give one of the "
                f"two."
            )
        return Cluster(scheduler)
    if workers is None:
        import joblib  # which workers need not load

        workers = joblib.cpu_count()
    else:
        workers = whole_number(argument("workers"), workers, most=limits.WORKERS)
    # An object has run in this process already. A file or a module has not, and might bring it down.
    trusted = all(spec.pickled or spec.is_built_in for spec in agents)
    return ThisProcess() if workers == 1 and trusted and not must_stop_tasks else LocalCores(workers)
