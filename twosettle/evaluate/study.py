"""What `evaluate`, `paper` and `benchmark` all ask for: agents, on episodes, with seeds."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from twosettle.agents import BUILT_IN, AgentLike, AgentSpec
from twosettle.agents.programs.problems import SOLVERS
from twosettle.data.dataset import tidy_name
from twosettle.errors import InputError, whole_number
from twosettle.evaluate.jobs.job import Trial
from twosettle.evaluate.results.setup import Command

Agents = AgentLike | Iterable[AgentLike] | Mapping[str, AgentLike]


@dataclass(frozen=True, eq=False)
class Episode:
    """One unbroken run of days."""

    name: str
    pooled: Trial
    alone: bool = False
    """Each home trades by itself: for all agents, for `idle` and for the bound."""

    def trials(self, alone: bool = False) -> list[Trial]:
        return self._each_home if alone or self.alone else [self.pooled]

    @cached_property
    def _each_home(self) -> list[Trial]:
        data = self.pooled.data
        return [replace(self.pooled, data=data.select_homes([home.name])) for home in data.homes]


@dataclass(frozen=True, eq=False)
class Study:
    command: Command
    name: str
    episodes: list[Episode]
    agents: list[AgentSpec]
    seeds: list[int]
    alone: frozenset[str] = frozenset()
    """Agents whose homes trade alone even where the others pool them, as in the paper's case 3."""

    def trials(self, episode: Episode, agent: AgentSpec) -> list[Trial]:
        return episode.trials(agent.name in self.alone)


def agent_specs(agents: Agents | None, solver: str = "auto") -> list[AgentSpec]:
    """Recipes with distinct names. `None` stands for all built-in agents."""
    if solver not in SOLVERS:
        raise InputError(f"--solver is {solver!r}. Give {' or '.join(SOLVERS)}.")
    if isinstance(agents, Mapping):
        specs = [replace(AgentSpec.of(agent, solver), name=str(name)) for name, agent in agents.items()]
    elif isinstance(agents, str) or not isinstance(agents, Iterable | None):
        specs = [AgentSpec.of(agents, solver)]
    else:
        specs = [AgentSpec.of(agent, solver) for agent in (BUILT_IN if agents is None else agents)]
    specs = [replace(spec, name=tidy_name(spec.name)) for spec in specs]
    names = [spec.name for spec in specs]
    if not names:
        raise InputError("There is no agent to run. Give at least one.")
    if "" in names:
        raise InputError("An agent has an empty name. Give it one that tables can show.")
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(
            f"Two agents are called {repeated[0]}. Name one with ,name=OTHER, or give the agents in a dict."
        )
    return specs


def seed_range(seed: int, seeds: int) -> list[int]:
    whole_number("--seed", seed, least=0)
    whole_number("--seeds", seeds, least=1)
    return list(range(seed, seed + seeds))
