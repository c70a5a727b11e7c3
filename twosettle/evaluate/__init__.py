"""Running agents through the market, and what comes out.

Matplotlib loads only with `twosettle.evaluate.plots`, which workers never need.
"""

from twosettle.evaluate.backtesting import Run, backtest
from twosettle.evaluate.checker import check_agent
from twosettle.evaluate.comparison import compare
from twosettle.evaluate.forecast_accuracy import forecast_quality
from twosettle.evaluate.paper import repeat_paper
from twosettle.evaluate.results import Results
from twosettle.evaluate.running import Interrupted
from twosettle.evaluate.scoring.claims import paper_claims
from twosettle.evaluate.suites import run_benchmark
from twosettle.evaluate.sweeping import sweep

__all__ = [
    "Interrupted",
    "Results",
    "Run",
    "backtest",
    "check_agent",
    "compare",
    "forecast_quality",
    "paper_claims",
    "repeat_paper",
    "run_benchmark",
    "sweep",
]
