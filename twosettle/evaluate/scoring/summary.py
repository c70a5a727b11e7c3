"""From the runs of one episode to its tables."""

import math
from collections.abc import Mapping, Sequence
from itertools import permutations
from statistics import fmean
from typing import NamedTuple

import numpy as np
import pandas as pd

from twosettle.arrays import Floats
from twosettle.evaluate.backtesting import Run
from twosettle.evaluate.episode import Episode
from twosettle.evaluate.scoring.bootstrap import total_interval
from twosettle.evaluate.scoring.members import idle_bills, member_bills
from twosettle.evaluate.scoring.savings import cost_when_idle
from twosettle.market.tariff import COST_PARTS

COSTLIEST_SHARE = 0.05

COLUMNS = {
    "summary": (
        *("agent", "cost", "score", "bound", "decide_seconds"),
        *("saving", "saving_low", "saving_high", "score_low", "score_high", "tied_with", "idle_cost"),
        *("spread_saving", "battery_saving", "pooling_saving", "battery_cycles", "seconds_per_decision"),
        *COST_PARTS,
        *("worst_day_cost", "daily_cost_cvar", "failed_solves", "seeds", "seed_cost_min", "seed_cost_max"),
        *("curtailed_kwh", "episode"),
    ),
    "differences": ("agent", "other", "saving", "saving_low", "saving_high", "distinct", "episode"),
    "ledger": (
        *("agent", "time", "da_price", "rt_price", "pv_kwh", "load_kwh"),
        *("bid_kwh", "battery_kwh", "trade_kwh"),
        *("stored_kwh", "cost", *COST_PARTS, "export_kwh", "requested_kwh"),
        *("idle_cost", "spread_saving", "battery_saving", "drawn_kwh", "seed", "curtailed_kwh", "episode"),
    ),
    "scenarios": ("agent", "series", "scenario", "probability", "hour", "value", "actual", "episode"),
    "members": (
        *("agent", "home", "idle_cost", "pooling_saving", "battery_saving", "spread_saving"),
        *("cost", "episode"),
    ),
}

RunsBySeed = Mapping[int, Sequence[Run]]
"""Of one agent: a run of the pool, or one for each home that traded alone."""


class Yardstick(NamedTuple):
    """What all agents of an episode are measured against."""

    idle_cost: Floats
    """For each day."""
    bound: float
    usable_kwh: float

    @classmethod
    def of(cls, episode: Episode, oracle: Sequence[Run]) -> "Yardstick":
        """With no run of the oracle, the bound and the scores are NaN."""
        idle_costs, usable_kwh, days = [], 0.0, slice(episode.days.start, episode.days.stop)
        for truth in (pool.truth() for pool in episode.pools()):
            series = truth.rt_price[days], truth.pv_kwh[days], truth.load_kwh[days]
            idle_costs.append(cost_when_idle(*series, truth.fleet))
            usable_kwh += truth.fleet.usable_kwh
        bounds = [run.bound for run in oracle if run.bound is not None]
        return cls(np.sum(idle_costs, axis=0).sum(axis=1), sum(bounds) if bounds else math.nan, usable_kwh)

    def score(self, saving: float) -> float:
        reachable = float(self.idle_cost.sum()) - self.bound
        within_the_solvers_tolerance = 1e-6 * max(1.0, float(np.abs(self.idle_cost).sum()))
        return saving / reachable if reachable > within_the_solvers_tolerance else math.nan


def summarise(
    episode: Episode, runs: Mapping[str, RunsBySeed], oracle: Sequence[Run]
) -> dict[str, pd.DataFrame]:
    """A table for each of `COLUMNS`."""
    yardstick, days = Yardstick.of(episode, oracle), len(episode.days)
    ledgers = {
        name: pd.concat(_added(homes).assign(seed=seed) for seed, homes in own.items())
        for name, own in runs.items()
    }
    daily_cost = {name: by_seed_and_day(ledger, "cost", days) for name, ledger in ledgers.items()}
    differences, ties = [], {name: list[str]() for name in runs}
    for name, other in permutations(runs, 2):
        saving = total_interval(daily_cost[other] - daily_cost[name])
        differences.append((name, other, *saving, saving.excludes_zero, episode.name))
        if saving.includes_zero:
            ties[name].append(other)
    rows = [
        {"agent": name, "tied_with": "; ".join(ties[name]), "episode": episode.name}
        | _money(ledgers[name], yardstick)
        | _effort(own, ledgers[name], yardstick)
        for name, own in runs.items()
    ]

    def stacked(table: str, frames: Mapping[str, pd.DataFrame | None]) -> pd.DataFrame:
        named = [f.assign(agent=name, episode=episode.name) for name, f in frames.items() if f is not None]
        columns = list(COLUMNS[table])
        return pd.concat(named, ignore_index=True)[columns] if named else pd.DataFrame(columns=columns)

    idle = idle_bills(episode)
    first_runs = {name: next(iter(own.values()))[0] for name, own in runs.items()}
    return {
        "summary": pd.DataFrame(rows, columns=COLUMNS["summary"]),
        "differences": pd.DataFrame(differences, columns=COLUMNS["differences"]),
        "ledger": stacked("ledger", ledgers),
        "scenarios": stacked("scenarios", {name: run.scenarios for name, run in first_runs.items()}),
        "members": stacked("members", {name: member_bills(idle, episode, own) for name, own in runs.items()}),
    }


def by_seed_and_day(ledger: pd.DataFrame, column: str, days: int) -> Floats:
    """Daily sums from the rows of one agent in one episode."""
    by_step = ledger[column].to_numpy(dtype=np.float64)
    daily: Floats = by_step.reshape(ledger["seed"].nunique(), days, -1).sum(axis=2)
    return daily


def cvar(costs: Floats, tail: float) -> float:
    """The mean of the costliest `tail` share. The cost on the edge of that share counts in part."""
    in_tail = np.clip(tail * len(costs) - np.arange(len(costs)), 0, 1)
    return float(np.average(np.sort(costs)[::-1], weights=in_tail))


def _money(ledger: pd.DataFrame, yardstick: Yardstick) -> dict[str, float]:
    days = len(yardstick.idle_cost)
    daily_cost = by_seed_and_day(ledger, "cost", days)
    seed_costs = daily_cost.sum(axis=1)
    saving = total_interval(yardstick.idle_cost - daily_cost)
    sums = ("spread_saving", "battery_saving", "curtailed_kwh", *COST_PARTS)
    return {
        "cost": seed_costs.mean(),
        "bound": yardstick.bound,
        "idle_cost": yardstick.idle_cost.sum(),
        **dict(zip(("saving", "saving_low", "saving_high"), saving, strict=True)),
        **dict(zip(("score", "score_low", "score_high"), map(yardstick.score, saving), strict=True)),
        **{column: ledger[column].sum() / len(seed_costs) for column in sums},
        "pooling_saving": (yardstick.idle_cost - by_seed_and_day(ledger, "idle_cost", days)[0]).sum(),
        "worst_day_cost": daily_cost.max(axis=1).mean(),
        "daily_cost_cvar": fmean(cvar(costs, COSTLIEST_SHARE) for costs in daily_cost),
        "seed_cost_min": seed_costs.min(),
        "seed_cost_max": seed_costs.max(),
    }


def _effort(by_seed: RunsBySeed, ledger: pd.DataFrame, yardstick: Yardstick) -> dict[str, float]:
    seeds, runs = len(by_seed), [run for homes in by_seed.values() for run in homes]
    seconds, drawn_kwh = sum(run.decide_seconds for run in runs), ledger["drawn_kwh"].sum() / seeds
    decisions_in_a_run = len(runs[0].ledger) + len(yardstick.idle_cost)
    return {
        "seeds": seeds,
        "decide_seconds": seconds / seeds,
        "seconds_per_decision": seconds / (len(runs) * decisions_in_a_run),
        "battery_cycles": drawn_kwh / yardstick.usable_kwh if yardstick.usable_kwh else 0.0,
        "failed_solves": sum(run.failed_solves for run in runs),
    }


def _added(homes: Sequence[Run]) -> pd.DataFrame:
    """Homes that traded alone, as one ledger."""
    if len(homes) == 1:
        return homes[0].ledger
    ledger = homes[0].ledger.copy()
    amounts = ledger.columns.drop(["time", "da_price", "rt_price"])
    ledger[amounts] = sum(home.ledger[amounts].to_numpy() for home in homes)
    return ledger
