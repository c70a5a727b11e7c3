"""Several agents on the same days, against idle and the bound."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial

from twosettle import __version__
from twosettle.agents import BUILT_IN, AgentLike, AgentSpec, Idle
from twosettle.agents.programs import load_solver
from twosettle.data import DEFAULT_DATA, DataLike, load_dataset
from twosettle.defaults import TRAIN_DAYS
from twosettle.errors import InputError, TwosettleWarning
from twosettle.evaluate.jobs import Job, Trial
from twosettle.evaluate.loop import Run, backtest
from twosettle.evaluate.parallel import run_all
from twosettle.evaluate.period import tested_days
from twosettle.evaluate.results import Results
from twosettle.forecasting.sarima_fit import FitOutcome, FitRequest, remember_fits
from twosettle.market import RulesLike, load_rules

Agents = AgentLike | Iterable[AgentLike] | Mapping[str, AgentLike]


def compare(
    agents: Agents | None = None,
    data: DataLike = DEFAULT_DATA,
    rules: RulesLike = "standard",
    *,
    train_days: int = TRAIN_DAYS,
    days: int | None = None,
    seed: int = 0,
    alone: bool = False,
    solver: str = "auto",
    workers: int | None = None,
    progress: bool = False,
) -> Results:
    """What `twosettle evaluate` does.

    `agents` are texts as for `--agent`, or agent objects, which are copied; a mapping gives them names. The
    default is every built-in agent. One that fails is listed in `Results.failures`, and the others still run.
    """
    data, rules = load_dataset(data), load_rules(rules)
    period = tested_days(data, train_days, days)
    if seed < 0 or (workers is not None and workers < 1):
        raise InputError("--seed must be 0 or more, and --workers 1 or more.")
    specs = agent_specs(agents, solver)
    traders = [data.select_homes([home.name]) for home in data.homes] if alone else [data]
    trials = [Trial(trader, rules, train_days, period) for trader in traders]
    jobs = [Job(spec, trial, seed) for spec in specs for trial in trials]

    wanted = [job.fit_requests() for job in jobs]
    requests = {request.key: request for requests in wanted for request in requests}
    remember_fits(_fit_once(requests, workers, "Fitting forecasts" if progress else None))
    tasks = [
        partial(job.run, {request.key: request.outcome() for request in requests})
        for job, requests in zip(jobs, wanted, strict=True)
    ]
    outcomes = run_all(tasks, workers, "Running agents" if progress else None)
    bounds = run_all([trial.bound for trial in trials], workers, "Finding the bound" if progress else None)

    runs, failures = {}, {}
    for spec in specs:
        own = [outcome for job, outcome in zip(jobs, outcomes, strict=True) if job.agent is spec]
        for message in dict.fromkeys(message for outcome in own for message in outcome.warnings):
            warnings.warn(f"{spec.name}: {message}", TwosettleWarning, stacklevel=2)
        if errors := [outcome.error for outcome in own if outcome.run is None]:
            failures[spec.name] = errors[0]
        else:
            runs[spec.name] = _added([outcome.run for outcome in own if outcome.run])

    idle = _added([backtest(Idle(), trader, rules, train_days=train_days, days=days) for trader in traders])
    setup = {
        "version": __version__,
        "data": data.name,
        "data_hash": data.fingerprint(),
        "currency": data.currency,
        "notes": list(data.notes),
        "homes": len(data.homes),
        "rules": rules.model_dump(),
        "train_days": train_days,
        "first_day": data.pooled(rules).date_of(period.start).isoformat(),
        "days": len(period),
        "seed": seed,
        "alone": alone,
    }
    return Results.of(runs, idle, sum(bounds), failures, setup)


def agent_specs(agents: Agents | None, solver: str = "auto") -> list[AgentSpec]:
    """Recipes with distinct names. Each is built once here, so that a mistake shows before the long work."""
    load_solver(solver)
    if isinstance(agents, Mapping):
        specs = [replace(AgentSpec.of(agent, solver), name=name) for name, agent in agents.items()]
    else:
        listed = BUILT_IN if agents is None else [agents] if isinstance(agents, AgentLike) else agents
        specs = [AgentSpec.of(agent, solver) for agent in listed]
    names = [spec.name for spec in specs]
    if not names:
        raise InputError("There is no agent to run. Give at least one.")
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(
            f"Two agents are called {repeated[0]}. Name one with ,name=OTHER, or give the agents in a dict."
        )
    for spec in specs:
        try:
            spec.build()
        except InputError:
            raise
        except Exception:  # a fault in the agent's own code is reported with its run
            continue
    return specs


def _fit_once(
    requests: Mapping[str, FitRequest], workers: int | None, progress_label: str | None
) -> dict[str, FitOutcome]:
    new = {key: request for key, request in requests.items() if not request.is_known}
    outcomes = run_all([request.outcome for request in new.values()], workers, progress_label) if new else []
    return dict(zip(new, outcomes, strict=True))


def _added(runs: Sequence[Run]) -> Run:
    """Homes that traded alone, as one ledger."""
    ledger = runs[0].ledger.copy()
    amounts = ledger.columns.drop(["time", "da_price", "rt_price"])
    ledger[amounts] = sum(run.ledger[amounts].to_numpy() for run in runs)
    return Run(ledger, sum(run.decide_seconds for run in runs), sum(run.failed_solves for run in runs))
