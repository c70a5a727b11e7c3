"""The report's plots, as Matplotlib figures. Each takes results, and may take an episode's name."""

from twosettle.evaluate.plots.day import one_day
from twosettle.evaluate.plots.homes import members
from twosettle.evaluate.plots.scenarios import agents_with_scenarios, pv_scenarios, scenario_fan
from twosettle.evaluate.plots.sweeps import sweep_gains
from twosettle.evaluate.plots.totals import cost_breakdown, cumulative_saving, ranking

__all__ = [
    "agents_with_scenarios",
    "cost_breakdown",
    "cumulative_saving",
    "members",
    "one_day",
    "pv_scenarios",
    "ranking",
    "scenario_fan",
    "sweep_gains",
]
