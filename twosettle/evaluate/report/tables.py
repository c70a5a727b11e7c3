"""Tables of text, each narrow enough for 80 columns."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from twosettle.evaluate.scoring.claims import CASES
from twosettle.evaluate.scoring.findings import Findings


class Table(NamedTuple):
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    """How many of the first columns are words. The rest are figures."""


def ranking_table(results: Findings, episode: str | None = None) -> Table:
    ranking, differences = results.ranking(episode), results.differences
    ranks = {name: rank for rank, name in enumerate(ranking["agent"], start=1)}
    ties = differences[differences["episode"] == results.setup.episode(episode).name].query(
        "distinct == False and saving_low.notna()"
    )
    digits = 0 if ranking["saving"].abs().max() >= 1000 else 2
    rows = [
        (
            str(ranks[row["agent"]]),
            row["agent"],
            figure(row["cost"]),
            figure(row["saving"]),
            span(row["saving_low"], row["saving_high"], digits),
            figure(row["score"], 3),
            _as_ranges(sorted(ranks[other] for other in ties[ties["agent"] == row["agent"]]["other"])),
        )
        for row in ranking.to_dict("records")
    ]
    return Table(("#", "agent", "cost", "saving", "95 % interval", "score", "tied with #"), rows, labels=2)


def sources_table(results: Findings, episode: str | None = None) -> Table:
    ranking = results.ranking(episode)
    columns = {
        "from spread": ranking["spread_saving"].map(figure),
        "from battery": ranking["battery_saving"].map(figure),
        "from pooling": ranking["pooling_saving"].map(figure),
        "battery cycles": ranking["battery_cycles"].map(lambda cycles: figure(cycles, 1)),
        "curtailed kWh": ranking["curtailed_kwh"].map(lambda kwh: figure(kwh, 0)),
        "ms a decision": ranking["seconds_per_decision"].map(lambda seconds: figure(1000 * seconds, 3)),
        "worst day": ranking["worst_day_cost"].map(figure),
        "daily CVaR": ranking["daily_cost_cvar"].map(figure),
    }
    if not any(agent.alone for agent in results.setup.agents):
        del columns["from pooling"]
    if not ranking["curtailed_kwh"].any():
        del columns["curtailed kWh"]
    return Table(("agent", *columns), list(zip(ranking["agent"], *columns.values(), strict=True)))


def scores_table(results: Findings) -> Table:
    """An agent a row, an episode a column."""
    scores = results.summary.set_index(["agent", "episode"])["score"].to_dict()
    episodes = [episode.name for episode in results.setup.episodes]
    agents = dict.fromkeys([*results.ranking()["agent"], *(agent.name for agent in results.setup.agents)])
    rows = [
        (
            agent,
            *(figure(scores[agent, name], 3) if (agent, name) in scores else "failed" for name in episodes),
        )
        for agent in agents
    ]
    return Table(("agent", *episodes), rows)


def cases_table(results: Findings, episode: str | None = None) -> Table:
    """Our costs beside the paper's Table III."""
    rows = []
    for row in results.ranking(episode).sort_values("agent").to_dict("records"):
        case = CASES[row["agent"]]
        what = f"{case.agent}, {'alone' if case.alone else 'pooled'}"
        by_seed = span(row["seed_cost_min"], row["seed_cost_max"]) if row["seeds"] > 1 else ""
        rows.append((row["agent"], what, figure(row["cost"]), by_seed, f"{case.published_cost:,.0f}"))
    return Table(("case", "agent", "cost here", "range over seeds", "in the paper ($)"), rows, labels=2)


def figure(value: float, digits: int = 2) -> str:
    return "n/a" if math.isnan(value) else f"{value:z.{digits}f}"


def span(low: float, high: float, digits: int = 2) -> str:
    return "n/a" if math.isnan(low) else f"{figure(low, digits)} to {figure(high, digits)}"


def _as_ranges(ranks: Sequence[int]) -> str:
    """`[2, 4, 5, 6]` becomes `2,4-6`."""
    runs = [[rank for _, rank in run] for _, run in groupby(enumerate(ranks), lambda at: at[1] - at[0])]
    return ",".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)
