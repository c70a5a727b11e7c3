"""Reading a suite file."""

from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager
from dataclasses import replace
from datetime import date
from functools import cache
from itertools import combinations
from os import PathLike
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, Field

from twosettle import limits
from twosettle.data import DEFAULT_DATA, Dataset, load_dataset
from twosettle.data.dataset import tidy_name
from twosettle.defaults import TRAIN_DAYS
from twosettle.errors import InputError, naming_flags, whole_number
from twosettle.evaluate.episode import Episode
from twosettle.evaluate.study import Study, agent_specs
from twosettle.files.settings import Settings, checked, read_toml
from twosettle.market import load_rules

SUITE_FORMAT = 1
BUILT_IN_SUITES = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}


def _iso_date(value: object) -> date:
    try:
        return date.fromisoformat(str(value))
    except ValueError:
        raise ValueError("it must be a date, written as 2022-02-07") from None


class _EpisodeSettings(Settings):
    data: str = DEFAULT_DATA
    data_hash: str | None = None
    rules: str = "standard"
    train_days: int = Field(default=TRAIN_DAYS, ge=1, strict=True)
    start: Annotated[date, BeforeValidator(_iso_date)] | None = None
    days: int | None = Field(default=None, ge=1, strict=True)
    alone: bool = Field(default=False, strict=True)
    without: tuple[str, ...] = ()


class _SuiteSettings(_EpisodeSettings):
    """An episode's keys may stand at the top too, as defaults for all episodes."""

    name: str | None = None
    agents: tuple[str, ...] | None = None
    seeds: tuple[Annotated[int, Field(ge=0, le=limits.SEED, strict=True)], ...] = (0,)
    overall: bool = Field(default=False, strict=True)
    episodes: dict[str, _EpisodeSettings] = Field(default_factory=dict)

    def with_defaults(self) -> dict[str, _EpisodeSettings]:
        episodes = {}
        for name, own in self.episodes.items():
            shared = self.model_dump(include=set(_EpisodeSettings.model_fields))
            if "data" in own.model_fields_set:
                del shared["data_hash"]  # it says nothing of another dataset
            episodes[name] = _EpisodeSettings.model_construct(**shared | own.model_dump(exclude_unset=True))
        return episodes


def load_suite(suite: str | PathLike[str], with_agents: bool = True) -> Study:
    """Read a suite: its `name`, `episodes`, `agents` and `seeds`.

    Args:
        suite: A built-in name, or a TOML file. Paths in the file start from its folder.
        with_agents: If false, the agents are left out, and their files need not be there.
    """
    path = BUILT_IN_SUITES.get(suite, Path(suite)) if isinstance(suite, str) else Path(suite)
    if not path.is_file():
        raise InputError(
            f"There is no suite '{suite}'. Give {', '.join(BUILT_IN_SUITES)}, or the path of a TOML file."
        )
    settings = _read(path)
    name, wanted = tidy_name(settings.name or path.stem), settings.with_defaults()
    with _blaming(str(path)), chdir(path.parent):
        if not wanted:
            raise InputError("there is no episode. Add a line [episodes.whole] at the end.")
        if len(set(map(tidy_name, wanted)) - {""}) < len(wanted):
            raise InputError("an episode's name is empty or repeats another. Rename it.")
        if not settings.seeds or len(set(settings.seeds)) < len(settings.seeds):
            raise InputError("seeds must list each seed once, as in seeds = [0, 1, 2].")
        whole_number("the number of seeds", len(settings.seeds), most=limits.SEEDS)
        if name in BUILT_IN_SUITES and wanted != _read(BUILT_IN_SUITES[name]).with_defaults():
            raise InputError(f'the episodes of {name} never change. Call this suite name = "mine", say.')
        load_once = cache(load_dataset)
        episodes = [_episode(tidy_name(label), own, load_once) for label, own in wanted.items()]
        if settings.overall:
            _require_apart(episodes)
        agents = agent_specs(settings.agents) if with_agents and settings.agents != () else []
    return Study("benchmark", name, episodes, agents, list(settings.seeds), overall=settings.overall)


def _require_apart(episodes: list[Episode]) -> None:
    for one, other in combinations(episodes, 2):
        same_market = one.rules.name == other.rules.name and one.data is other.data
        if same_market and set(one.days) & set(other.days):
            raise InputError(
                f"the episodes {one.name} and {other.name} share days, which an overall score would count "
                "twice. Part them, or take out overall = true."
            )


def _read(path: Path) -> _SuiteSettings:
    return checked(_SuiteSettings, read_toml(path, newest_format=SUITE_FORMAT), path)


def _episode(name: str, settings: _EpisodeSettings, load: Callable[[str], Dataset]) -> Episode:
    with _blaming(f"episode {name}"), naming_flags(False):  # its keys are named as the arguments are
        data, rules = load(settings.data), load_rules(settings.rules)
        if settings.data_hash not in (None, data.fingerprint()):
            raise InputError(
                f"{settings.data} has the hash {data.fingerprint()}, and not the data_hash given. "
                "Restore the data, or give the suite a new name and this hash."
            )
        start_day = None if settings.start is None else (settings.start - data.start.date()).days
        episode = Episode.of(
            data, rules, settings.train_days, settings.days, start_day, name=name, alone=settings.alone
        )
        return replace(episode, without=settings.without)


@contextmanager
def _blaming(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error
