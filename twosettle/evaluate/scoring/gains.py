"""What each combination of a sweep gains over the first."""

import math

import pandas as pd

from twosettle.errors import InputError
from twosettle.evaluate.scoring.bootstrap import Interval, total_interval
from twosettle.evaluate.scoring.findings import Findings

DAYS_PER_YEAR = 365
COLUMNS = [
    *("agent", "cost", "saving", "gain", "gain_low", "gain_high"),
    *("saving_per_home_year", "gain_per_home_year", "episode"),
]


def sweep_gains(results: Findings) -> pd.DataFrame:
    if results.setup.command != "sweep":
        raise InputError(f"These are results of {results.setup.command}. Give those of twosettle.sweep.")
    first, rows = results.setup.episode(), []
    per_home_year = DAYS_PER_YEAR / first.days / len(first.homes)
    finished = results.summary.set_index(["agent", "episode"])[["cost", "saving"]].to_dict("index")
    for agent in (record.name for record in results.setup.agents):
        for episode in results.setup.episodes:
            if not (row := finished.get((agent, episode.name))):
                continue
            gain = Interval(math.nan, math.nan, math.nan)
            if (agent, first.name) in finished:
                gain = total_interval(
                    results.daily("cost", agent, first.name) - results.daily("cost", agent, episode.name)
                )
            yearly = row["saving"] * per_home_year, gain.total * per_home_year
            rows.append(
                (*episode.varied.values(), agent, row["cost"], row["saving"], *gain, *yearly, episode.name)
            )
    return pd.DataFrame(rows, columns=[*first.varied, *COLUMNS])
