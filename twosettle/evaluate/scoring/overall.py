"""One score for all episodes with the same rules."""

from itertools import permutations

import numpy as np
import pandas as pd

from twosettle.arrays import Floats
from twosettle.errors import InputError
from twosettle.evaluate.scoring.bootstrap import total_interval
from twosettle.evaluate.scoring.findings import Findings

COLUMNS = ["rules", "agent", "score", "score_low", "score_high", "tied_with", "episodes", "days"]


def overall_scores(results: Findings) -> pd.DataFrame:
    """The mean of the episodes' scores, best first. An agent that did not finish them all has none."""
    if not results.setup.overall:
        raise InputError("These results have no overall score. Run a suite with overall = true, such as v1.")
    rows = []
    for rules, scores in daily_scores(results).items():
        episodes = [episode for episode in results.setup.episodes if episode.rules == rules]
        ties = tied_pairs(scores)
        for agent in sorted(scores, key=lambda agent: -scores[agent].mean(axis=0).sum()):
            tied_with = "; ".join(other for other in scores if (agent, other) in ties)
            days = sum(episode.days for episode in episodes)
            rows.append((rules, agent, *total_interval(scores[agent]), tied_with, len(episodes), days))
    return pd.DataFrame(rows, columns=COLUMNS)


def tied_pairs(scores: dict[str, Floats]) -> set[tuple[str, str]]:
    return {
        (one, other)
        for one, other in permutations(scores, 2)
        if total_interval(scores[one] - scores[other]).includes_zero
    }


def daily_scores(results: Findings) -> dict[str, dict[str, Floats]]:
    """By rules and agent, what each day adds to the overall score, for each seed."""
    parts: dict[str, dict[str, list[Floats]]] = {episode.rules: {} for episode in results.setup.episodes}
    for episode in results.setup.episodes:
        for row in results.ranking(episode.name).dropna(subset="score").to_dict("records"):
            idle_cost, cost = (
                results.daily(column, row["agent"], episode.name) for column in ("idle_cost", "cost")
            )
            parts[episode.rules].setdefault(row["agent"], []).append(
                (idle_cost - cost) / (row["idle_cost"] - row["bound"])
            )
    counts = [episode.rules for episode in results.setup.episodes].count
    return {
        rules: {
            agent: np.hstack(own) / counts(rules)
            for agent, own in by_agent.items()
            if len(own) == counts(rules)
        }
        for rules, by_agent in parts.items()
    }
