"""The record of how results came about, as `results.json` holds it."""

from datetime import date
from typing import Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict

from twosettle.agents import BUILT_IN
from twosettle.errors import InputError
from twosettle.market import Timeline

Command = Literal["evaluate", "paper", "benchmark", "sweep"]


class _Record(BaseModel):
    # JSON has no infinity, and the paper's rules have no power limit.
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="strings")


class AgentRecord(_Record):
    name: str
    target: str
    options: dict[str, str]
    hash: str
    uses_seed: bool
    alone: bool
    description: str = ""


class EpisodeRecord(_Record):
    name: str
    data: str
    data_hash: str
    currency: str
    notes: list[str]
    homes: list[str]
    rules: str
    rule_values: dict[str, float | bool]
    """The keys of the paper's market, and any other that has left its default."""
    train_days: int
    start: AwareDatetime
    """Midnight of the first test day, in local standard time."""
    days: int
    typical_day: date
    alone: bool
    step_minutes: int = 60
    battery_kwh: list[float] | None = None
    """The capacity that each home really had. Version 0.1.0 did not record it."""
    without: list[str] = []
    varied: dict[str, float | bool | None] = {}

    @property
    def steps_per_day(self) -> int:
        return Timeline(self.step_minutes).steps_per_day

    @property
    def has_own_batteries(self) -> bool:
        """Whether the dataset's capacities overruled that of the rules."""
        return any(kwh != self.rule_values["battery_kwh"] for kwh in self.battery_kwh or ())


class Setup(_Record):
    version: str
    command: Command
    name: str
    """Of the suite, or else of the dataset."""
    seeds: list[int]
    agents: list[AgentRecord]
    episodes: list[EpisodeRecord]
    warnings: list[str]
    overall: bool = False

    @property
    def oracles(self) -> set[str]:
        return {agent.name for agent in self.agents if agent.target == BUILT_IN["oracle"]}

    def episode(self, name: str | None = None) -> EpisodeRecord:
        """The episode of this name, or the first."""
        for episode in self.episodes:
            if name in (None, episode.name):
                return episode
        names = ", ".join(episode.name for episode in self.episodes)
        raise InputError(f"There is no episode {name!r}. Give one of {names}.")
