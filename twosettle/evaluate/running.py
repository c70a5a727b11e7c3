"""From a study to its results."""

import warnings
from collections.abc import Iterable, Sequence
from contextlib import closing
from datetime import timedelta
from pathlib import Path

import joblib
import pandas as pd

from twosettle import __version__
from twosettle.agents import AgentSpec
from twosettle.data.dataset import tidy_name
from twosettle.errors import TwosettleWarning, whole_number
from twosettle.evaluate.jobs.cluster import Cluster
from twosettle.evaluate.jobs.identity import agent_hash, hash_of, package_hash
from twosettle.evaluate.jobs.job import Failure, Job, Outcome, Trial
from twosettle.evaluate.jobs.pools import LocalCores, Pool, ThisProcess
from twosettle.evaluate.jobs.runner import Runner
from twosettle.evaluate.jobs.store import JobStore
from twosettle.evaluate.results import Results
from twosettle.evaluate.results.folder import claim
from twosettle.evaluate.results.setup import AgentRecord, EpisodeRecord, Setup
from twosettle.evaluate.results.summary import AgentRuns, Yardstick, summarise
from twosettle.evaluate.study import Episode, Study


def run_study(
    study: Study,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    resume_in: Path | None = None,
    progress: bool = False,
) -> Results:
    """`resume_in` is a results folder that keeps each job as it finishes."""
    with closing(_pool(study.agents, workers, scheduler)) as pool:
        runner = Runner(pool, progress)
        runner.meet([(spec, _all_trials(study, spec)) for spec in study.agents])
        plan = _Plan(study, random={spec.name for spec in study.agents if runner.uses_seed(spec)})
        store = JobStore(claim(resume_in, study.command) / "jobs") if resume_in else None
        outcomes = runner.run(plan.jobs, store)
    results = plan.results(outcomes)
    for message in results.setup.warnings:
        warnings.warn(message, TwosettleWarning, stacklevel=3)
    return results


def _pool(agents: Sequence[AgentSpec], workers: int | None, scheduler: str | None) -> Pool:
    if scheduler is not None:
        return Cluster(scheduler)
    workers = joblib.cpu_count() if workers is None else workers
    whole_number("--workers", workers, least=1)
    # An object has run in this process already. A file or a module has not, and might bring it down.
    trusted = all(spec.pickled or spec.target.startswith("twosettle.") for spec in agents)
    return ThisProcess() if workers == 1 and trusted else LocalCores(workers)


def _all_trials(study: Study, spec: AgentSpec) -> list[Trial]:
    return [trial for episode in study.episodes for trial in study.trials(episode, spec)]


class _Plan:
    """A study's jobs, and the way back from their keys to episodes, agents and seeds."""

    def __init__(self, study: Study, random: set[str]) -> None:
        self.study, self.random = study, random
        self.hashes = {spec.name: agent_hash(spec) for spec in study.agents}
        self.jobs: dict[str, Job] = {}
        # The oracle finds the bound. If it is among the agents too, the two share a key and so a job.
        oracle = AgentSpec.of("oracle")
        self.oracle_keys = {
            episode: self._add(oracle, agent_hash(oracle), episode.trials(), study.seeds[0])
            for episode in study.episodes
        }
        # Random agents tend to be the slow ones. Starting with them keeps all workers busy to the end.
        self.keys = {
            (episode, spec.name, seed): self._add(
                spec, self.hashes[spec.name], study.trials(episode, spec), seed
            )
            for episode in study.episodes
            for spec in sorted(study.agents, key=lambda spec: spec.name not in random)
            for seed in self._seeds(spec.name)
        }

    def results(self, outcomes: dict[str, Outcome | Failure]) -> Results:
        failures: dict[str, dict[str, str]] = {}
        notices: list[str] = []

        def finished(name: str, episode: Episode, keys: Iterable[str]) -> list[Outcome]:
            """All of these jobs or none, since leaving out a failed seed or home would flatter the agent."""
            own = [outcomes[key] for key in keys]
            if failure := next((outcome for outcome in own if isinstance(outcome, Failure)), None):
                where = f"In the episode {episode.name}: " if len(self.study.episodes) > 1 else ""
                failures.setdefault(name, {}).setdefault(failure.message, where + failure.message)
                return []
            done = [outcome for outcome in own if isinstance(outcome, Outcome)]
            notices.extend(f"{name}: {message}" for outcome in done for message in outcome.warnings)
            return done

        parts = []
        for episode in self.study.episodes:
            runs = {}
            for name in self.hashes:
                by_seed = {s: finished(name, episode, self.keys[episode, name, s]) for s in self._seeds(name)}
                if all(by_seed.values()):
                    runs[name] = AgentRuns(by_seed)
            yardstick = Yardstick.of(episode.trials(), finished("oracle", episode, self.oracle_keys[episode]))
            parts.append(summarise(episode.name, runs, yardstick))

        summary, differences, ledger, scenarios = map(_joined, zip(*parts, strict=True))
        messages = {name: "\n".join(own.values()) for name, own in failures.items()}
        return Results(summary, differences, ledger, scenarios, messages, self._setup(notices))

    def _seeds(self, name: str) -> list[int]:
        return self.study.seeds if name in self.random else self.study.seeds[:1]

    def _add(self, spec: AgentSpec, spec_hash: str, trials: Sequence[Trial], seed: int) -> list[str]:
        keys = [hash_of(__version__, package_hash(), spec_hash, trial.identity, seed) for trial in trials]
        self.jobs |= {key: Job(spec, trial, seed) for key, trial in zip(keys, trials, strict=True)}
        return keys

    def _setup(self, notices: Sequence[str]) -> Setup:
        study = self.study
        agents = [
            AgentRecord(
                name=spec.name,
                target=Path(spec.target).name,  # a shared result should not show where its files lay
                options={key: repr(value) for key, value in spec.options.items()},
                hash=self.hashes[spec.name],
                uses_seed=spec.name in self.random,
                alone=spec.name in study.alone,
            )
            for spec in study.agents
        ]
        return Setup(
            version=__version__,
            command=study.command,
            name=study.name,
            seeds=study.seeds,
            agents=agents,
            episodes=[_record(episode) for episode in study.episodes],
            warnings=list(dict.fromkeys(notices)),
        )


def _joined(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)


def _record(episode: Episode) -> EpisodeRecord:
    trial, data = episode.pooled, episode.pooled.data
    return EpisodeRecord(
        name=episode.name,
        data=tidy_name(data.name),
        data_hash=data.fingerprint(),
        currency=tidy_name(data.currency),
        notes=[tidy_name(note) for note in data.notes],
        homes=[home.name for home in data.homes],
        rules=tidy_name(trial.rules.name),
        rule_values=trial.rules.model_dump(exclude={"name"}),
        train_days=trial.train_days,
        start=data.start + timedelta(days=trial.days.start),
        days=len(trial.days),
        typical_day=data.start.date() + timedelta(days=trial.typical_day),
        alone=episode.alone,
    )
