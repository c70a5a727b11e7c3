"""Several agents on the same days, against idle and the bound."""

from twosettle.agents.eligibility import default_agents
from twosettle.data import DEFAULT_DATA, DataLike
from twosettle.defaults import TRAIN_DAYS
from twosettle.evaluate.episode import Episode
from twosettle.evaluate.results import Results
from twosettle.evaluate.running import run_study
from twosettle.evaluate.study import Agents, Study, agent_specs, seed_range
from twosettle.market import RulesLike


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
    time_limit: float | None = None,
    progress: bool = False,
) -> Results:
    """Backtest agents on the same days, against idle and the bound. This is `twosettle evaluate`.

    An agent that fails gets a warning and is listed in `Results.failures`, and the others still run. Ctrl-C
    raises `twosettle.evaluate.Interrupted`, which holds the results so far.

    Args:
        agents: Texts as `make_agent` takes them, or agent objects, which are copied. A mapping gives them
            names. By default, every built-in agent that suits the market.
        data: A shipped dataset's name, a folder, or a `Dataset`.
        rules: `"standard"`, `"realistic"`, `"paper"`, a TOML file, or a `Rules`.
        train_days: How many of the first days are for fitting.
        days: How many days to test on. By default, all that are left.
        seed: The same seed gives the same numbers.
        seeds: How often a random agent runs, with `seed` and the numbers after it.
        alone: Let each home trade by itself.
        solver: `"auto"` or `"cvxpy"`, for agents that are given as text and take one.
        workers: How many processes to use. By default, one for each core.
        time_limit: The seconds that one run of one agent may take, fitting included. By default, any.
        progress: Show on standard error who is running.

    Example:
        >>> results = compare(["idle", "adaptive"], days=7, workers=1)
        >>> results.ranking()["agent"].tolist()
        ['adaptive', 'idle']
    """
    episode = Episode.of(data, rules, train_days, days, alone=alone)
    if agents is None:
        agents = default_agents(episode.truth(), episode.rules, episode.days)
    study = Study(
        "evaluate", episode.data.name, [episode], agent_specs(agents, solver), seed_range(seed, seeds)
    )
    return run_study(study, workers=workers, time_limit=time_limit, progress=progress)
