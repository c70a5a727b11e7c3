"""From a study to its results."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import closing
from datetime import timedelta
from pathlib import Path

import pandas as pd

from twosettle import __version__
from twosettle.agents import AgentSpec
from twosettle.data.dataset import tidy_name
from twosettle.data.rule_warnings import rule_warnings
from twosettle.errors import AgentError, AgentFailedWarning, warn
from twosettle.evaluate.backtesting import Run
from twosettle.evaluate.episode import Episode
from twosettle.evaluate.jobs.identity import agent_hash
from twosettle.evaluate.jobs.job import Job, Needs
from twosettle.evaluate.jobs.queue import JobQueue
from twosettle.evaluate.jobs.store import JobStore
from twosettle.evaluate.results import Results
from twosettle.evaluate.results.folder import claim
from twosettle.evaluate.scoring.setup import AgentRecord, EpisodeRecord, Setup
from twosettle.evaluate.scoring.summary import COLUMNS, summarise
from twosettle.evaluate.study import Study
from twosettle.market.rules import PAPER_KEYS, keys_beyond_the_paper

Jobs = dict[tuple[Episode, str | None], dict[int, list[Job]]]
"""By episode and agent, then by seed: a job for each pool.

The agent `None` is the oracle that finds the bound.
"""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a comparison. `results` has the agents that had finished, and the others as failures."""

    def __init__(self, results: Results) -> None:
        super().__init__("The agents that had finished are in the attribute `results` of this exception.")
        self.results = results


def run_study(
    study: Study,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    time_limit: float | None = None,
    resume_in: Path | None = None,
    progress: bool = False,
) -> Results:
    """`resume_in` is a results folder that keeps each job as it finishes."""
    notices = [
        message for episode in study.episodes for message in rule_warnings(episode.data, episode.rules)
    ]
    for message in dict.fromkeys(notices):
        warn(message)
    with closing(JobQueue(study.agents, workers, scheduler, time_limit, progress)) as queue:
        pools = [[pool for one in study.episodes for pool in study.pools(one, spec)] for spec in study.agents]
        needs = queue.meet(study.agents, pools)
        random = {name for name, own in needs.items() if own.uses_seed}
        store = JobStore(claim(resume_in, study.command) / "jobs") if resume_in else None
        hashes = {spec.name: agent_hash(spec, resume_in) for spec in study.agents}
        jobs = _jobs(study, hashes, random, can_resume=store is not None)
        outcomes = queue.run([job for own in jobs.values() for pools in own.values() for job in pools], store)

    results = _results(study, jobs, outcomes, _setup(study, hashes, needs, notices))
    for message in results.setup.warnings[len(set(notices)) :]:
        warn(message)
    if queue.was_interrupted:
        raise Interrupted(results)
    for message in results.failures.values():
        warnings.warn(message, AgentFailedWarning, stacklevel=3)
    return results


def _jobs(study: Study, hashes: Mapping[str, str], random: set[str], can_resume: bool) -> Jobs:
    """In the order in which they start.

    If the oracle is among the agents too, the two share a key and a run.
    """

    def turn(spec: AgentSpec) -> tuple[bool, bool]:
        # Random agents tend to be the slow ones, and starting with them keeps all workers busy to the end.
        # But where nothing can be resumed, an outside agent that hangs must not hold up the built-in ones.
        return not (can_resume or spec.is_built_in), spec.name not in random

    oracle, first_seed = AgentSpec.of("oracle"), study.seeds[0]
    jobs: Jobs = {
        (episode, None): {
            first_seed: [Job(oracle, agent_hash(oracle), pool, first_seed) for pool in episode.pools()]
        }
        for episode in study.episodes
        if study.command != "sweep"  # it shows money, and so needs no bound
    }
    for episode in study.episodes:
        for spec in sorted(study.agents_in(episode), key=turn):
            jobs[episode, spec.name] = {
                seed: [Job(spec, hashes[spec.name], pool, seed) for pool in study.pools(episode, spec)]
                for seed in (study.seeds if spec.name in random else [first_seed])
            }
    return jobs


def _results(study: Study, jobs: Jobs, outcomes: Mapping[str, Run | AgentError], setup: Setup) -> Results:
    failures: dict[str, dict[str, str]] = {}
    notices = list(setup.warnings)

    def finished(episode: Episode, name: str | None) -> dict[int, list[Run]]:
        """All of an agent's runs or none, since leaving out a failed seed or home would flatter it."""
        runs: dict[int, list[Run]] = {}
        for seed, pools in jobs.get((episode, name), {}).items():
            for job in pools:
                if isinstance(outcome := outcomes[job.key], AgentError):
                    where = f"In the episode {episode.name}: " if len(study.episodes) > 1 else ""
                    failures.setdefault(job.agent.name, {}).setdefault(str(outcome), f"{where}{outcome}")
                    return {}
                runs.setdefault(seed, []).append(outcome)
                notices.extend(f"{job.agent.name}: {message}" for message in outcome.warnings)
        return runs

    parts = []
    for episode in study.episodes:
        runs = {spec.name: own for spec in study.agents_in(episode) if (own := finished(episode, spec.name))}
        parts.append(summarise(episode, runs, oracle=finished(episode, None).get(study.seeds[0], [])))
    return Results(
        failures={name: "\n".join(own.values()) for name, own in failures.items()},
        setup=setup.model_copy(update={"warnings": list(dict.fromkeys(notices))}),
        **{table: _joined([part[table] for part in parts]) for table in COLUMNS},
    )


def _joined(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)


def _setup(study: Study, hashes: Mapping[str, str], needs: Mapping[str, Needs], notices: list[str]) -> Setup:
    agents = [
        AgentRecord(
            name=spec.name,
            target=Path(spec.target).name,  # a shared result should not show where its files lay
            options={key: repr(value) for key, value in spec.options.items()},
            hash=hashes[spec.name],
            uses_seed=needs[spec.name].uses_seed,
            description=tidy_name(needs[spec.name].description),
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
        warnings=notices,
        overall=study.overall,
    )


def _record(episode: Episode) -> EpisodeRecord:
    data, rules = episode.data, episode.rules
    return EpisodeRecord(
        name=episode.name,
        data=tidy_name(data.name),
        data_hash=data.fingerprint(),
        currency=tidy_name(data.currency),
        notes=[tidy_name(note) for note in data.notes],
        homes=[home.name for home in data.homes],
        rules=tidy_name(rules.name),
        rule_values=rules.model_dump(include={*PAPER_KEYS, *keys_beyond_the_paper(rules)}),
        train_days=episode.train_days,
        start=data.start + timedelta(days=episode.days.start),
        days=len(episode.days),
        typical_day=data.start.date() + timedelta(days=episode.typical_day),
        alone=episode.alone,
        without=list(episode.without),
        varied=dict(episode.varied),
        step_minutes=data.step_minutes,
        battery_kwh=episode.battery_kwh,
    )
