"""Running agents through the environment, and what comes out."""

from twosettle.evaluate.checker import check_agent
from twosettle.evaluate.comparison import compare
from twosettle.evaluate.loop import Run, backtest
from twosettle.evaluate.results import Results

__all__ = ["Results", "Run", "backtest", "check_agent", "compare"]
