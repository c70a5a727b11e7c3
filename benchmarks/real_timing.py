"""Scores under both rule sets, as Markdown, for docs/results.md.

python benchmarks/real_timing.py DATASET...
"""

import sys
from pathlib import Path

import pandas as pd
from result_tables import markdown

import twosettle
from twosettle.evaluate.report.tables import Table, figure

AGENTS = ["adaptive", "self-consumption", "stochastic", "mpc", "persistence"]
POLICIES = {"realistic": "ppo-v1", "standard": "ppo"}


def scores(data, rules):
    results = twosettle.compare([*AGENTS, POLICIES[rules]], data, rules)
    if results.failures:
        sys.exit("\n".join(results.failures.values()))
    return results.summary.set_index("agent")["score"]


if __name__ == "__main__":
    for rules in POLICIES:
        table = pd.DataFrame({Path(data).name: scores(data, rules) for data in sys.argv[1:]})
        table = table.assign(mean=table.mean(axis=1)).sort_values("mean", ascending=False)
        columns = {name: [figure(score, 3) for score in table[name]] for name in table}
        print(markdown(Table.of({f"Under `{rules}`": list(table.index)} | columns)), end="\n\n", flush=True)
