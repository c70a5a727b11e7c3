"""What if: the same agents and days, under every combination of some values of the rules."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import product
from os import PathLike
from pathlib import Path

import numpy as np

from twosettle import limits
from twosettle.agents.eligibility import default_agents
from twosettle.data import DEFAULT_DATA, DataLike, load_dataset
from twosettle.defaults import TRAIN_DAYS
from twosettle.errors import InputError, argument, names_flags, whole_number
from twosettle.evaluate.episode import Episode
from twosettle.evaluate.results import Results
from twosettle.evaluate.results.folder import require_writable
from twosettle.evaluate.running import run_study
from twosettle.evaluate.study import Agents, Study, agent_specs, seed_range
from twosettle.market import RulesLike, load_rules
from twosettle.market.rules import value_as_text

Value = float | bool | None


def sweep(
    vary: Mapping[str, Iterable[Value]],
    agents: Agents | None = None,
    data: DataLike = DEFAULT_DATA,
    rules: RulesLike = "standard",
    *,
    train_days: int = TRAIN_DAYS,
    days: int | None = None,
    seed: int = 0,
    seeds: int = 1,
    alone: bool = False,
    solver: str = "auto",
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    time_limit: float | None = None,
    progress: bool = False,
) -> Results:
    """Compare values of the rules in money. This is `twosettle sweep`, and `Results.sweep` is its table.

    Args:
        vary: For each key of the rules, its values. Gains are over the combination of the first ones.
        agents: As `compare` takes them. By default, every built-in agent that suits all combinations.
        data: A shipped dataset's name, a folder, or a `Dataset`.
        rules: What the keys that are not varied come from.
        train_days: How many of the first days are for fitting.
        days: How many days to test on. By default, all that are left.
        seed: The same seed gives the same numbers.
        seeds: How often a random agent runs, with `seed` and the numbers after it.
        alone: Let each home trade by itself.
        solver: `"auto"` or `"cvxpy"`, for agents that are given as text and take one.
        out: A folder for the results. Jobs that it holds already are not run again.
        workers: How many local processes to use. By default, one for each core.
        scheduler: The address of a Dask cluster to run on.
        time_limit: The seconds that one run of one agent may take, fitting included. By default, any.
        progress: Show on standard error who is running.

    Example:
        >>> results = sweep({"battery_kwh": [0, 10]}, "adaptive", days=7, workers=1)
        >>> results.sweep["gain"].round().tolist()
        [0.0, ...]
    """
    study = sweep_study(vary, agents, data, rules, train_days, days, seed_range(seed, seeds), alone, solver)
    folder = None if out is None else Path(out)
    if folder:
        require_writable(folder, "sweep")
    results = run_study(
        study,
        workers=workers,
        scheduler=scheduler,
        time_limit=time_limit,
        resume_in=folder,
        progress=progress,
    )
    if folder:
        results.save(folder)
    return results


def sweep_study(
    vary: Mapping[str, Iterable[Value]],
    agents: Agents | None,
    data: DataLike,
    rules: RulesLike,
    train_days: int,
    days: int | None,
    seeds: list[int],
    alone: bool,
    solver: str,
) -> Study:
    data, rules, episodes = load_dataset(data), load_rules(rules), []
    for varied in _combinations(vary):
        own = rules.replace(**varied)
        name = ", ".join(f"{key}={value_as_text(value)}" for key, value in varied.items())
        episodes.append(
            replace(Episode.of(data, own, train_days, days, name=name, alone=alone), varied=varied)
        )
    if agents is None:
        first, *others = (
            default_agents(episode.truth(), episode.rules, episode.days) for episode in episodes
        )
        agents = [name for name in first if all(name in suited for suited in others)]
    return Study("sweep", data.name, episodes, agent_specs(agents, solver), seeds)


def _combinations(vary: Mapping[str, Iterable[Value]]) -> list[dict[str, Value]]:
    if not isinstance(vary, Mapping) or not vary or "name" in vary:
        example = argument("vary", "battery_kwh=5,10" if names_flags() else {"battery_kwh": [5, 10]})
        raise InputError(f"A sweep needs keys of the rules to vary, as in {example}.")
    values = {}
    for key, own in vary.items():
        listed = list(own) if isinstance(own, Iterable) and not isinstance(own, str) else []
        values[key] = [value.item() if isinstance(value, np.generic) else value for value in listed]
        if not listed or len(set(map(value_as_text, values[key]))) < len(listed):
            raise InputError(f"The values of {key} are {own!r}. Give a list of them, each once.")
    whole_number("The number of combinations", math.prod(map(len, values.values())), most=limits.COMBINATIONS)
    return [dict(zip(values, combination, strict=True)) for combination in product(*values.values())]
