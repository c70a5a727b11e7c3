"""What each home gains."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from twosettle.errors import InputError
from twosettle.evaluate.plots import style
from twosettle.evaluate.scoring.findings import Findings

MOST_NAMED = 24
_PARTS = {"pooling": "#009e73", "battery": "#e69f00", "spread": "#56b4e9"}


def members(results: Findings, episode: str | None = None, *, agent: str | None = None) -> Figure:
    """Each home's saving and where it comes from, and its bill by itself and as a member.

    Args:
        results: Of a comparison.
        episode: Its name. By default, the first.
        agent: Its name. By default, the best other than `oracle`.
    """
    record, ranked = results.setup.episode(episode), style.ranked_agents(results, episode)
    agent = agent or next((name for name in ranked if name != "oracle"), ranked[0])
    bills = results.members[(results.members["episode"] == record.name) & (results.members["agent"] == agent)]
    if bills.empty:
        raise InputError(
            f"These results have no members' bills of {agent!r}. Choose an agent that finished, or run it "
            f"again."
        )
    bills = bills.assign(saving=bills["idle_cost"] - bills["cost"]).sort_values("saving", ascending=False)
    currency, places, is_few = style.literal(record.currency), np.arange(len(bills)), len(bills) <= MOST_NAMED
    figure, (savings, costs) = style.panels(5.4, rows=2, sharex=True)

    above, below, edges = np.zeros(len(bills)), np.zeros(len(bills)), np.append(places, len(bills)) - 0.5
    for part, colour in _PARTS.items():
        amounts = bills[f"{part}_saving"].to_numpy()
        base = np.where(amounts < 0, below, above)
        if is_few:
            savings.bar(places, amounts, bottom=base, color=colour, width=0.6)
        else:
            savings.stairs(base + amounts, edges, baseline=base, fill=True, color=colour, linewidth=0)
        above, below = above + amounts.clip(min=0), below + amounts.clip(max=0)
    marks = {"marker": "o", "linestyle": "", "markersize": 6 if is_few else 2}
    total = savings.plot(places, bills["saving"], color=style.INK, **marks)  # type: ignore[arg-type]
    samples = [Line2D([], [], color=colour, linewidth=8) for colour in _PARTS.values()]
    style.legend(savings, [*total, *samples], ["in all", *(f"from {part}" for part in _PARTS)])
    savings.set_title(f"With {style.literal(agent)}", loc="left", size="medium")
    savings.set_ylabel(f"saving ({currency})")
    savings.use_sticky_edges = False

    if is_few:
        costs.vlines(places, bills["cost"], bills["idle_cost"], color=style.FAINT)
        costs.set_xticks(places, map(style.literal, bills["home"]), rotation=0 if len(bills) < 8 else 60)
    for column, colour in (("idle_cost", style.FAINT), ("cost", style.colours(results)[agent])):
        costs.plot(places, bills[column], color=colour, **marks)  # type: ignore[arg-type]
    style.legend(costs, costs.get_lines(), ["by itself, idle", "as a member"])
    costs.set(ylabel=f"bill ({currency})", xlabel=f"{len(bills):,} homes, by their saving")
    for axes in (savings, costs):
        axes.axhline(0, color=style.INK, linewidth=0.8)
    figure.align_ylabels()
    return figure
