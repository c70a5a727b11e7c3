"""What the combinations of a sweep gain."""

from matplotlib.figure import Figure

from twosettle.evaluate.plots import style
from twosettle.evaluate.scoring import gains
from twosettle.evaluate.scoring.findings import Findings


def sweep_gains(results: Findings) -> Figure:
    """Each agent's gain over the first combination, with its paired interval.

    Args:
        results: Of `sweep`.
    """
    table, first = gains.sweep_gains(results), results.setup.episode()
    names, agents = [episode.name for episode in results.setup.episodes], list(table["agent"].unique())
    if len(agents) > 2:  # they would flatten the others, or lie flat themselves
        telling = table[table["agent"] != "oracle"].groupby("agent", sort=False)["gain"].any()
        agents = list(telling.index[telling]) or agents
    figure, (axes,) = style.panels(min(1.6 + len(names) * (0.3 + 0.09 * len(agents)), 40))
    for place, agent in enumerate(agents):
        own, colour = table[table["agent"] == agent], style.colours(results)[agent]
        rows = own["episode"].map(names.index) + 0.7 * (place - (len(agents) - 1) / 2) / len(agents)
        axes.hlines(rows, own["gain_low"], own["gain_high"], colour, linewidth=2)
        axes.plot(own["gain"], rows, "o", color=colour, markersize=5)
    style.legend(axes, axes.get_lines(), agents)
    axes.axvline(0, color=style.INK, linewidth=0.8)
    axes.set_yticks(range(len(names)), [name.replace(", ", "\n") for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.grid(axis="y", visible=False)
    for row in range(0, len(names), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="#f3f3f3", zorder=0)
    currency, yearly = style.literal(first.currency), gains.DAYS_PER_YEAR / first.days / len(first.homes)
    axes.set_xlabel(f"gain over the first, in {first.days} days ({currency})")
    above = axes.secondary_xaxis("top", functions=(lambda gain: gain * yearly, lambda gain: gain / yearly))  # type: ignore[operator]
    above.set_xlabel(f"at that rate, for a home and a year ({currency})")
    return figure
