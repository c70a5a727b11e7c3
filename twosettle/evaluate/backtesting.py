"""The one backtest loop."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from twosettle.agents import Agent, Oracle
from twosettle.agents.eligibility import require_eligible
from twosettle.data import DEFAULT_DATA, DataLike, load_dataset
from twosettle.data.rule_warnings import rule_warnings
from twosettle.defaults import TRAIN_DAYS
from twosettle.errors import InputError, warn, whole_number
from twosettle.evaluate.episode import Episode
from twosettle.evaluate.scoring.scenario_table import scenario_table
from twosettle.evaluate.supervision import Decision, Supervised
from twosettle.market import RulesLike
from twosettle.market.simulator import PoolSimulator, draw_seed


@dataclass(frozen=True, eq=False)
class Run:
    """What came of one backtest.

    Args:
        ledger: A row for each step.
        decide_seconds: The time spent in `bid` and `dispatch`.
        failed_solves: How often the agent fell back to a safe action.
        bound: The least possible cost, in currency. Only the oracle finds it.
        scenarios: Within a comparison, what a `ScenarioAgent` bid on, on the typical day.
        warnings: Within a comparison, the agent's, since those of a worker reach nobody.
        decisions: From `backtest`, each order as it was handed in, before any auction.
    """

    ledger: pd.DataFrame
    decide_seconds: float
    failed_solves: int
    bound: float | None = None
    scenarios: pd.DataFrame | None = None
    warnings: tuple[str, ...] = ()
    decisions: Sequence[Decision] = field(default=(), repr=False)

    @property
    def cost(self) -> float:
        return float(self.ledger["cost"].sum())


def backtest(
    agent: Agent,
    data: DataLike = DEFAULT_DATA,
    rules: RulesLike = "standard",
    *,
    train_days: int = TRAIN_DAYS,
    days: int | None = None,
    start_day: int | None = None,
    seed: int = 0,
    name: str | None = None,
) -> Run:
    """Fit this very agent object, and drive it through the test days as one unbroken run, in this process.

    Args:
        agent: An instance, such as `make_agent("mpc")`. If it fails, this raises `AgentError`.
        data: A shipped dataset's name, a folder, or a `Dataset`.
        rules: `"standard"`, `"realistic"`, `"paper"`, a TOML file, or a `Rules`.
        train_days: How many of the first days are for fitting.
        days: How many days to test on. By default, all that are left.
        start_day: The first test day, counted from the dataset's first. By default, right after training.
        seed: The same seed gives the same numbers.
        name: What errors call the agent. By default, its class.

    Example:
        >>> import twosettle
        >>> round(backtest(twosettle.make_agent("idle"), start_day=189, days=7).cost, 2)
        82.81
    """
    if not isinstance(agent, Agent):
        raise InputError(f"{agent!r} is not an agent. Give an instance, such as twosettle.make_agent('mpc').")
    data = load_dataset(data)
    episode = Episode.of(data, rules, train_days, days, start_day)
    for message in rule_warnings(data, episode.rules):
        warn(message)
    return run_episode(
        Supervised(agent, name or type(agent).__name__), episode, whole_number("seed", seed, 0)
    )


def run_episode(player: Supervised, episode: Episode, seed: int) -> Run:
    agent, truth, days = player.agent, episode.truth(), episode.days
    require_eligible(agent, truth, episode.rules, days)
    if truth.timeline.steps_per_hour > 1 and not agent.handles_steps:
        warn(
            f"Agent {player.name} may be built for hours, and these steps are {truth.timeline.step_minutes} "
            "minutes. A view's arrays have a value for each step, so index them by view.step, not by "
            "view.hour. Then set handles_steps = True."
        )
    if isinstance(agent, Oracle):
        agent.foresee(truth, days)
    player.fit(episode.training(), episode.rules)

    simulator, values = PoolSimulator(truth), array("d")
    simulator.start(days.start, len(days), draw_seed(np.random.default_rng(seed))[0])
    while simulator.days_left:
        if simulator.bids_due:
            simulator.award(simulator.clear(player.bid(simulator.bid_view())).tolist())
        else:
            entry = simulator.dispatch(*player.dispatch(simulator.dispatch_view()))
            values.extend(entry.values())

    ledger = pd.DataFrame(np.reshape(values, (-1, len(entry))), columns=list(entry))
    scenarios = player.kept_scenarios()
    ledger.insert(0, "time", episode.times)
    return Run(
        ledger,
        player.decide_seconds,
        int(agent.failed_solves),
        bound=agent.plan.bound if isinstance(agent, Oracle) and agent.plan else None,
        scenarios=None if scenarios is None else scenario_table(scenarios, truth, episode.typical_day),
        decisions=player.decisions,
    )
