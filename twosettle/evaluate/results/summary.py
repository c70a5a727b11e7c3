"""From the jobs of one episode to its tables."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations
from statistics import fmean
from typing import NamedTuple

import numpy as np
import pandas as pd

from twosettle.arrays import Floats
from twosettle.evaluate.bootstrap import total_interval
from twosettle.evaluate.jobs.job import Outcome, Trial
from twosettle.evaluate.savings import MARKET_COLUMNS, cost_when_idle
from twosettle.market.tariff import COST_PARTS
from twosettle.market.timeline import HOURS_PER_DAY

COSTLIEST_SHARE = 0.05
DECISIONS_PER_DAY = 1 + HOURS_PER_DAY

SUMMARY_COLUMNS = (
    *("agent", "cost", "score", "bound", "decide_seconds"),
    *("saving", "saving_low", "saving_high", "score_low", "score_high", "tied_with", "idle_cost"),
    *("spread_saving", "battery_saving", "pooling_saving", "battery_cycles", "seconds_per_decision"),
    *COST_PARTS,
    *("worst_day_cost", "daily_cost_cvar", "failed_solves", "seeds", "seed_cost_min", "seed_cost_max"),
    "episode",
)
DIFFERENCE_COLUMNS = ("agent", "other", "saving", "saving_low", "saving_high", "distinct", "episode")
LEDGER_COLUMNS = (
    *("agent", "time", "da_price", "rt_price", "pv_kwh", "load_kwh", "bid_kwh", "battery_kwh", "trade_kwh"),
    *("stored_kwh", "cost", *COST_PARTS, "export_kwh", "requested_kwh"),
    *("idle_cost", "spread_saving", "battery_saving", "drawn_kwh", "seed", "episode"),
)
SCENARIO_COLUMNS = ("agent", "series", "scenario", "probability", "hour", "value", "actual", "episode")


class Yardstick(NamedTuple):
    """What all agents of an episode are measured against."""

    idle_cost: Floats
    """For each hour."""
    bound: float
    usable_kwh: float

    @classmethod
    def of(cls, trials: Sequence[Trial], oracle: Sequence[Outcome]) -> "Yardstick":
        """With no outcome of the oracle, the bound and the scores are NaN."""
        idle_costs, usable_kwh = [], 0.0
        for trial in trials:
            truth, days = trial.data.pooled(trial.rules), slice(trial.days.start, trial.days.stop)
            hours = {name: getattr(truth, name)[days].ravel() for name in MARKET_COLUMNS}
            idle_costs.append(cost_when_idle(pd.DataFrame(hours), truth.fleet))
            usable_kwh += truth.fleet.max_stored_kwh - truth.fleet.min_stored_kwh
        bounds = [outcome.bound for outcome in oracle if outcome.bound is not None]
        return cls(np.sum(idle_costs, axis=0), sum(bounds) if bounds else math.nan, usable_kwh)

    def score(self, saving: float) -> float:
        reachable = float(self.idle_cost.sum()) - self.bound
        return saving / reachable if reachable > 1e-6 else math.nan


@dataclass(frozen=True, eq=False)
class AgentRuns:
    by_seed: Mapping[int, Sequence[Outcome]]
    """One outcome for a pool, or one for each home that traded alone."""

    def ledger(self) -> pd.DataFrame:
        return pd.concat(_added(own).assign(seed=seed) for seed, own in self.by_seed.items())

    @property
    def outcomes(self) -> list[Outcome]:
        return [outcome for own in self.by_seed.values() for outcome in own]


class EpisodeTables(NamedTuple):
    summary: pd.DataFrame
    differences: pd.DataFrame
    ledger: pd.DataFrame
    scenarios: pd.DataFrame


def summarise(episode: str, runs: Mapping[str, AgentRuns], yardstick: Yardstick) -> EpisodeTables:
    ledgers = {name: own.ledger() for name, own in runs.items()}
    daily_cost = {name: by_seed_and_day(ledger, "cost") for name, ledger in ledgers.items()}
    differences = []
    for name, other in permutations(runs, 2):
        saving = total_interval(daily_cost[other] - daily_cost[name])
        differences.append((name, other, *saving, saving.excludes_zero, episode))

    rows = []
    for name, own in runs.items():
        ties = [other for agent, other, *_, distinct, _ in differences if agent == name and not distinct]
        labels = {"agent": name, "tied_with": "; ".join(ties), "episode": episode}
        rows.append(labels | _money(ledgers[name], yardstick) | _effort(own, ledgers[name], yardstick))

    def stacked(frames: Mapping[str, pd.DataFrame | None], columns: tuple[str, ...]) -> pd.DataFrame:
        named = [f.assign(agent=name, episode=episode) for name, f in frames.items() if f is not None]
        return pd.concat(named, ignore_index=True)[list(columns)] if named else pd.DataFrame(columns=columns)

    return EpisodeTables(
        pd.DataFrame(rows, columns=SUMMARY_COLUMNS),
        pd.DataFrame(differences, columns=DIFFERENCE_COLUMNS),
        stacked(ledgers, LEDGER_COLUMNS),
        stacked({name: own.outcomes[0].scenarios for name, own in runs.items()}, SCENARIO_COLUMNS),
    )


def by_seed_and_day(ledger: pd.DataFrame, column: str) -> Floats:
    """Daily sums from the rows of one agent in one episode."""
    hourly = ledger[column].to_numpy(dtype=np.float64)
    daily: Floats = hourly.reshape(ledger["seed"].nunique(), -1, HOURS_PER_DAY).sum(axis=2)
    return daily


def cvar(costs: Floats, tail: float) -> float:
    """The mean of the costliest `tail` share. The cost on the edge of that share counts in part."""
    in_tail = np.clip(tail * len(costs) - np.arange(len(costs)), 0, 1)
    return float(np.average(np.sort(costs)[::-1], weights=in_tail))


def _money(ledger: pd.DataFrame, yardstick: Yardstick) -> dict[str, float]:
    daily_cost = by_seed_and_day(ledger, "cost")
    seed_costs, daily_idle_cost = (
        daily_cost.sum(axis=1),
        yardstick.idle_cost.reshape(-1, HOURS_PER_DAY).sum(1),
    )
    saving = total_interval(daily_idle_cost - daily_cost)
    sums = ("spread_saving", "battery_saving", *COST_PARTS)
    return {
        "cost": seed_costs.mean(),
        "bound": yardstick.bound,
        "idle_cost": daily_idle_cost.sum(),
        **dict(zip(("saving", "saving_low", "saving_high"), saving, strict=True)),
        **dict(zip(("score", "score_low", "score_high"), map(yardstick.score, saving), strict=True)),
        **{column: ledger[column].sum() / len(seed_costs) for column in sums},
        "pooling_saving": (daily_idle_cost - by_seed_and_day(ledger, "idle_cost")[0]).sum(),
        "worst_day_cost": daily_cost.max(axis=1).mean(),
        "daily_cost_cvar": fmean(cvar(costs, COSTLIEST_SHARE) for costs in daily_cost),
        "seed_cost_min": seed_costs.min(),
        "seed_cost_max": seed_costs.max(),
    }


def _effort(runs: AgentRuns, ledger: pd.DataFrame, yardstick: Yardstick) -> dict[str, float]:
    seeds, days = len(runs.by_seed), len(yardstick.idle_cost) // HOURS_PER_DAY
    seconds = sum(outcome.decide_seconds for outcome in runs.outcomes)
    drawn_kwh = ledger["drawn_kwh"].sum() / seeds
    return {
        "seeds": seeds,
        "decide_seconds": seconds / seeds,
        "seconds_per_decision": seconds / (len(runs.outcomes) * days * DECISIONS_PER_DAY),
        "battery_cycles": drawn_kwh / yardstick.usable_kwh if yardstick.usable_kwh else 0.0,
        "failed_solves": sum(outcome.failed_solves for outcome in runs.outcomes),
    }


def _added(homes: Sequence[Outcome]) -> pd.DataFrame:
    """Homes that traded alone, as one ledger."""
    ledger = homes[0].ledger.copy()
    amounts = ledger.columns.drop(["time", "da_price", "rt_price"])
    ledger[amounts] = sum(home.ledger[amounts].to_numpy() for home in homes)
    return ledger
