"""The one backtest loop."""

from dataclasses import dataclass

import pandas as pd

from twosettle.agents import Agent, Oracle, perfect_plan
from twosettle.agents.policy import refuse_trained_days
from twosettle.data import DEFAULT_DATA, DataLike, load_dataset
from twosettle.defaults import TRAIN_DAYS
from twosettle.envs import AggregatorEnv
from twosettle.errors import InputError
from twosettle.evaluate.period import tested_days
from twosettle.evaluate.supervision import Supervised
from twosettle.market import RulesLike, load_rules
from twosettle.market.timeline import HOURS_PER_DAY


@dataclass(frozen=True, eq=False)
class Run:
    ledger: pd.DataFrame
    """A row for each hour."""
    decide_seconds: float
    failed_solves: int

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

    Raises `AgentError`, calling the agent `name`, if it fails.
    """
    if not isinstance(agent, Agent):
        raise InputError(f"{agent!r} is not an agent. Give an instance, such as twosettle.make_agent('mpc').")
    data, rules = load_dataset(data), load_rules(rules)
    period = tested_days(data, train_days, days, start_day)
    truth = data.pooled(rules)
    refuse_trained_days(agent, truth, period)
    if isinstance(agent, Oracle):
        agent.plan = perfect_plan(truth, period)
    player = Supervised(agent, name or type(agent).__name__)
    env = AggregatorEnv(
        data, rules, split="test", train_days=train_days, episode_days=len(period), bidder=player
    )

    env.reset(seed=seed, options={"start_day": period.start})
    entries = []
    for _ in range(len(period) * HOURS_PER_DAY):
        *_, entry = env.step_kwh(player.dispatch(env.view()))
        entries.append(entry)

    ledger = pd.DataFrame(entries)
    ledger.insert(0, "time", data.times[period.start * HOURS_PER_DAY : period.stop * HOURS_PER_DAY])
    return Run(ledger, player.decide_seconds, agent.failed_solves)
