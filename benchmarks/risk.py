"""What a weight on the CVaR in the DA bid buys, and what it costs.

python benchmarks/risk.py DATASET
"""

import sys

import twosettle

AGENTS = ["idle", "stochastic", "stochastic,risk=0.5", "adaptive", "adaptive,risk=0.2", "adaptive,risk=0.5"]
COLUMNS = ["agent", "cost", "score", "worst_day_cost", "daily_cost_cvar", "decide_seconds", "failed_solves"]

if __name__ == "__main__":
    summary = twosettle.compare(AGENTS, sys.argv[1]).summary
    print(summary[COLUMNS].to_string(index=False, float_format="{:.3f}".format))
