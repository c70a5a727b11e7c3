"""Testing a user's agent before its numbers are trusted."""

from dataclasses import replace

import numpy as np
import pandas as pd

from twosettle.agents import Agent, AgentLike, AgentSpec
from twosettle.arrays import Floats, frozen
from twosettle.data import DEFAULT_DATA, DataLike, Dataset, load_dataset
from twosettle.defaults import TRAIN_DAYS
from twosettle.errors import AgentError
from twosettle.evaluate.loop import backtest
from twosettle.evaluate.supervision import describe
from twosettle.files.spreadsheet import TIME_FORMAT
from twosettle.market import Fleet, RulesLike, load_rules
from twosettle.market.timeline import HOURS_PER_DAY

CHECK_DAYS = 7
CUT_HOURS = (0, 31, 60)
"""Hours into the run after which the data is changed: at the first bid, in a morning, and at a noon."""
SHARE_OF_A_SEER = 0.8


def check_agent(
    agent: AgentLike | type[Agent], data: DataLike = DEFAULT_DATA, rules: RulesLike = "standard"
) -> None:
    """Raise `AgentError` unless the agent gives valid decisions, repeats them, and does not look ahead.

    Look-ahead is sought in two ways. Changing the future must not change a decision. And on the shipped
    data, whose spread is mostly noise, the bids must win under 80 % of it: that finds an agent that loaded
    the data itself. One that did so with other data, or only for its battery, goes unnoticed.
    """
    spec = AgentSpec.of(agent() if isinstance(agent, type) else agent)
    try:
        uses_seed = spec.build().uses_seed
    except Exception as error:
        raise AgentError(f"Agent {spec.name} cannot be built: {describe(error)}") from error
    dataset, rules = load_dataset(data), load_rules(rules)
    train_days = min(TRAIN_DAYS, max(dataset.days - CHECK_DAYS, dataset.days // 2))
    period = range(train_days, min(train_days + CHECK_DAYS, dataset.days))

    def ledger(dataset: Dataset, seed: int = 0) -> pd.DataFrame:
        agent, days = spec.build(), len(period)
        return backtest(
            agent, dataset, rules, train_days=train_days, days=days, seed=seed, name=spec.name
        ).ledger

    first = ledger(dataset)
    if moment := _first_difference(first, ledger(dataset)):
        raise AgentError(
            f"Agent {spec.name} is not repeatable: two runs with one seed differ at {moment}. "
            "Draw random numbers from view.rng(), and keep no state outside the agent."
        )
    if not uses_seed and (moment := _first_difference(first, ledger(dataset, seed=1))):
        raise AgentError(f"Agent {spec.name} changes with the seed at {moment}. Set uses_seed = True.")

    for hours in CUT_HOURS:
        changed = with_another_future(dataset, period.start * HOURS_PER_DAY + hours)
        if moment := _first_difference(first, ledger(changed), hours):
            raise AgentError(
                f"Agent {spec.name} looks ahead: its decision at {moment} changed when only later data did. "
                "Decide from the view alone."
            )
    if data == DEFAULT_DATA and _share_won(first, dataset.pooled(rules).fleet) > SHARE_OF_A_SEER:
        raise AgentError(
            f"Agent {spec.name} looks ahead: its bids win nearly all of the spread on real prices, which "
            "takes knowing them. Decide from the view alone, and do not load the dataset."
        )


def with_another_future(data: Dataset, hours_seen: int) -> Dataset:
    """Change all that is unknown once `hours_seen` hours, counted from the dataset's start, have been seen.

    The DA prices of a day are known from its midnight, so they change from the next day on.
    """
    rng = np.random.default_rng(0)
    hours = np.arange(data.days * HOURS_PER_DAY).reshape(-1, HOURS_PER_DAY)

    def changed(values: Floats, unknown: object, shift: float) -> Floats:
        other = values * rng.uniform(0, 2, values.shape) + rng.uniform(0, shift, values.shape)
        return frozen(np.where(np.asarray(unknown), other, values))

    return replace(
        data,
        da_price=changed(data.da_price, hours[:, :1] > hours_seen, shift=50.0),
        rt_price=changed(data.rt_price, hours >= hours_seen, shift=50.0),
        pv_kwh=changed(data.pv_kwh, hours >= hours_seen, shift=1.0),
        load_kwh=changed(data.load_kwh, hours >= hours_seen, shift=1.0),
    )


def _share_won(ledger: pd.DataFrame, fleet: Fleet) -> float:
    """Of the spread, on whichever side the bids won less. Always selling wins one side without any skill."""
    premium, stake = ledger["da_price"] - ledger["rt_price"], ledger["bid_kwh"] / (fleet.bid_limit_kwh or 1.0)
    sides = premium.clip(lower=0), premium.clip(upper=0)
    return min(float(stake @ side / side.abs().sum()) for side in sides)


def _first_difference(one: pd.DataFrame, other: pd.DataFrame, hours_seen: int | None = None) -> str | None:
    """The first hour with another decision, among those made by the time `hours_seen` hours were seen."""
    hours = np.arange(len(one))
    seen = len(one) if hours_seen is None else hours_seen
    moved = (one["requested_kwh"] != other["requested_kwh"]) & (hours < seen)
    bid = (one["bid_kwh"] != other["bid_kwh"]) & (hours - hours % HOURS_PER_DAY <= seen)
    times = one["time"][moved | bid]
    return None if times.empty else f"{times.iloc[0]:{TIME_FORMAT}}"
