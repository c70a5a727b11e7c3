"""Plots of a whole episode."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, DayLocator
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from twosettle.arrays import HOURS_PER_DAY
from twosettle.evaluate.plots.style import (
    FAINT,
    INK,
    SPIKE_RATIO,
    colours,
    legend,
    literal,
    panels,
    ranked_agents,
)
from twosettle.evaluate.results import Results
from twosettle.evaluate.results.summary import by_seed_and_day

TOWERING_RATIO = 4
_COST_TITLES = {
    "da_cost": "day-ahead",
    "rt_cost": "real-time",
    "network_cost": "network fee",
    "imbalance_cost": "imbalance fee",
    "wear_cost": "wear",
    "cost": "total",
}


def ranking(results: Results, episode: str | None = None) -> Figure:
    """Each agent's saving with its interval, and where the saving came from."""
    currency = literal(results.setup.episode(episode).currency)
    rows, remark = _without_a_towering_oracle(results, episode)
    figure, (saving, spread, battery) = _bar_panels(list(rows["agent"]), columns=3)
    figure.supxlabel(remark, size="small", color=FAINT)
    grid = saving.get_gridspec()
    if grid:
        grid.set_width_ratios([2.4, 1, 1])
    palette = [colours(results)[name] for name in rows["agent"]]
    saving.hlines(rows.index, rows["saving_low"], rows["saving_high"], palette, linewidth=2.5)
    saving.scatter(rows["saving"], rows.index, s=55, c=palette, zorder=3)
    saving.xaxis.set_major_locator(MaxNLocator(5))
    _name_panel(saving, "saving over idle", currency)
    for axes, source in ((spread, "spread"), (battery, "battery")):
        _bars(axes, rows[f"{source}_saving"], palette)
        _name_panel(axes, f"from the {source}", currency)
    return figure


def cost_breakdown(results: Results, episode: str | None = None) -> Figure:
    """A panel for each part of the cost, since bets make two of them far larger than the rest."""
    rows, currency = results.ranking(episode), literal(results.setup.episode(episode).currency)
    figure, grid = _bar_panels(ranked_agents(results, episode), columns=3, rows=2)
    for axes, (column, title) in zip(grid, _COST_TITLES.items(), strict=True):
        _bars(axes, rows[column], [colours(results)[name] for name in rows["agent"]])
        _name_panel(axes, title, currency)
    return figure


def cumulative_saving(results: Results, episode: str | None = None) -> Figure:
    """The saving so far, day by day. If prices spike, a second panel leaves those days out."""
    record = results.setup.episode(episode)
    rows, remark = _without_a_towering_oracle(results, episode)
    ledgers = {name: results.hours(name, episode) for name in rows["agent"]}
    # An agent that trades alone among pooled ones has another idle cost in its ledger than the episode has.
    first = ledgers[rows.sort_values("pooling_saving", key=abs)["agent"].iloc[0]]
    idle_cost = by_seed_and_day(first, "idle_cost")[0]
    prices = first[["da_price", "rt_price"]].abs().to_numpy()[: record.days * HOURS_PER_DAY]
    peaks = prices.reshape(record.days, -1).max(axis=1)
    spiky = peaks > SPIKE_RATIO * np.median(peaks)

    figure, grid = panels(6.2 if spiky.any() else 3.8, rows=1 + spiky.any(), sharex=True)
    midnights = pd.date_range(record.start.date(), periods=record.days + 1).to_numpy()
    for axes, counted in zip(grid, (True, ~spiky), strict=False):
        for name, ledger in ledgers.items():
            saving = (idle_cost - by_seed_and_day(ledger, "cost").mean(axis=0)) * counted
            axes.plot(midnights, np.append(0, saving.cumsum()), color=colours(results)[name], linewidth=1.8)
        axes.set_ylabel(f"saving over idle ({literal(record.currency)})")
        axes.margins(x=0)
    if spiky.any():
        grid[0].set_title("all days", loc="left", size="medium")
        limit = f"{SPIKE_RATIO * np.median(peaks):,.0f} {literal(record.currency)}/MWh"
        title = f"without the days with a price beyond {limit} ({spiky.sum()} of {record.days})"
        grid[1].set_title(title, loc="left", size="medium")
    ticks = DayLocator() if record.days < 10 else AutoDateLocator()  # type: ignore[no-untyped-call]
    grid[-1].xaxis.set(major_locator=ticks, major_formatter=ConciseDateFormatter(ticks))  # type: ignore[no-untyped-call]
    legend(grid[0], grid[0].get_lines(), list(ledgers))
    figure.supxlabel(remark, size="small", color=FAINT)
    return figure


def _without_a_towering_oracle(results: Results, episode: str | None) -> tuple[pd.DataFrame, str]:
    """The ranking, less the oracle if it would flatten the others, and a remark that says so."""
    rows, is_oracle = results.ranking(episode), np.array(ranked_agents(results, episode)) == "oracle"
    saving, others = rows["saving"][is_oracle].sum(), rows[~is_oracle].reset_index(drop=True)
    if saving > TOWERING_RATIO * others["saving"].abs().max() > 0:
        currency = literal(results.setup.episode(episode).currency)
        return others, f"The oracle saves {saving:,.0f} {currency}, which is off this scale."
    return rows, ""


def _bar_panels(names: list[str], columns: int, rows: int = 1) -> tuple[Figure, list[Axes]]:
    figure, grid = panels(rows * (1.15 + 0.26 * len(names)), rows, columns, sharey=True)
    figure.set_layout_engine("constrained", wspace=0.08, hspace=0.08)
    grid[0].set_yticks(range(len(names)), map(literal, names))
    grid[0].set_ylim(len(names) - 0.5, -0.5)
    return figure, grid


def _bars(axes: Axes, values: pd.Series, palette: list[str]) -> None:
    """With each figure at the panel's edge, so that a bar too short to see can still be read."""
    axes.barh(values.index, values, color=palette, height=0.65)
    digits = 0 if values.abs().max() >= 100 else 2
    beside = axes.secondary_yaxis("right")
    beside.set_yticks(values.index, [f"{value:z,.{digits}f}" for value in values], size="small")
    beside.tick_params(length=0)
    beside.spines["right"].set_visible(False)
    axes.xaxis.set_major_locator(MaxNLocator(3))


def _name_panel(axes: Axes, title: str, unit: str) -> None:
    axes.set_title(title, size="medium")
    axes.set_xlabel(unit)
    axes.axvline(0, color=INK, linewidth=0.8)
    axes.grid(axis="y", visible=False)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
