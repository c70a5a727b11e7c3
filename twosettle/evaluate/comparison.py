"""Several agents on the same days, against idle and the bound."""

from twosettle.agents.spec import default_agents
from twosettle.data import DEFAULT_DATA, DataLike, load_dataset
from twosettle.defaults import TRAIN_DAYS
from twosettle.evaluate.jobs.job import Trial
from twosettle.evaluate.period import tested_days
from twosettle.evaluate.results import Results
from twosettle.evaluate.running import run_study
from twosettle.evaluate.study import Agents, Episode, Study, agent_specs, seed_range
from twosettle.market import RulesLike, load_rules


def compare(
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
    workers: int | None = None,
    progress: bool = False,
) -> Results:
    """What `twosettle evaluate` does.

    `agents` are texts as for `--agent`, or agent objects, which are copied; a mapping gives them names. The
    default is every built-in agent. One that fails is listed in `Results.failures`, and the others still run.
    A random agent runs `seeds` times, with `seed` and the numbers after it.
    """
    data, rules = load_dataset(data), load_rules(rules)
    period = tested_days(data, train_days, days)
    if agents is None:
        agents = default_agents(data.pooled(rules), period)
    episode = Episode("test", Trial(data, rules, train_days, period), alone)
    study = Study("evaluate", data.name, [episode], agent_specs(agents, solver), seed_range(seed, seeds))
    return run_study(study, workers=workers, progress=progress)
