"""The paper's Table III, and whether its claims hold in our results."""

import math
from itertools import combinations
from typing import NamedTuple

import pandas as pd

from twosettle.errors import InputError
from twosettle.evaluate.scoring.bootstrap import Interval, total_interval
from twosettle.evaluate.scoring.findings import Findings


class Case(NamedTuple):
    agent: str
    alone: bool
    published_cost: float


CASES = {
    "case 1": Case("stochastic", alone=False, published_cost=169_100),
    "case 2": Case("persistence", alone=False, published_cost=227_300),
    "case 3": Case("stochastic", alone=True, published_cost=185_400),
}
PAPER_FILES = ("claims.csv", "pv-scenarios.png", "one-day.png")
CLAIM_COLUMNS = (
    *("episode", "agent", "other", "verdict"),
    *("saving", "saving_low", "saving_high", "percent", "paper_percent"),
)


def paper_claims(results: Findings) -> pd.DataFrame:
    """A row for each set of rules and each claim that `agent` costs less than `other`.

    `percent` is NaN unless the intervals of both costs lie above zero, since it would mislead.

    Args:
        results: Of `repeat_paper`.
    """
    if results.setup.command != "paper":
        raise InputError(f"These are results of {results.setup.command}. Give those of repeat_paper.")
    rows = []
    for episode in results.setup.episodes:
        finished = sorted(results.ranking(episode.name)["agent"], key=lambda name: CASES[name].published_cost)
        daily = {name: results.daily("cost", name, episode.name) for name in finished}
        for name, other in sorted(combinations(finished, 2)):
            saving = total_interval(daily[other] - daily[name])
            cost, other_cost = total_interval(daily[name]), total_interval(daily[other])
            percent = 100 * saving.total / other_cost.total if cost.low > 0 < other_cost.low else math.nan
            published = 100 * (1 - CASES[name].published_cost / CASES[other].published_cost)
            rows.append((episode.name, name, other, _verdict(saving), *saving, percent, published))
    return pd.DataFrame(rows, columns=CLAIM_COLUMNS)


def _verdict(saving: Interval) -> str:
    if not saving.excludes_zero:
        return "not shown"
    return "holds" if saving.total > 0 else "reversed"
