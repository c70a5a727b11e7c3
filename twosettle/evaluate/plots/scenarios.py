"""What an agent expected, against what happened."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from twosettle.errors import InputError
from twosettle.evaluate.plots import style
from twosettle.evaluate.scoring.findings import Findings

_LABELS = {"da_price": "day-ahead price", "rt_price": "real-time price", "pv_kwh": "PV", "load_kwh": "load"}
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


def agents_with_scenarios(results: Findings, episode: str | None = None) -> list[str]:
    """The agents whose scenarios were kept: best first, but those with only one after the others.

    Args:
        results: Of a comparison.
        episode: Its name. By default, the first.
    """
    rows = _of_episode(results, episode)
    has_fan = rows.groupby("agent")["scenario"].max() > 0
    alone = {agent.name for agent in results.setup.agents if agent.alone}
    ranked = [name for name in results.ranking(episode)["agent"] if name in has_fan]
    return sorted(ranked, key=lambda name: (name in alone, not has_fan[name]))


def scenario_fan(results: Findings, episode: str | None = None, *, agent: str | None = None) -> Figure:
    """The scenarios of prices, PV and load behind the bids of the episode's typical day.

    Args:
        results: Of a comparison.
        episode: Its name. By default, the first.
        agent: Its name. By default, the best that has scenarios.
    """
    record = results.setup.episode(episode)
    agent, rows = _of_agent(results, episode, agent)
    shown = [series for series in _LABELS if (rows["series"] == series).any()]
    figure, grid = style.panels(0.2 + 2 * len(shown), rows=len(shown), sharex=True)
    for axes, series in zip(grid, shown, strict=True):
        own = rows[rows["series"] == series]
        lines = _fan(axes, own, style.colours(results)[agent])
        style.legend(axes, [lines[0], lines[-1]], [agent, "what happened"])
        if series.endswith("_kwh"):
            axes.set_ylabel(f"{_LABELS[series]} (kWh)")
        else:
            label = f"{_LABELS[series]}\n({style.literal(record.currency)}/MWh)"
            style.label_values(axes, label, own[["value", "actual"]])
    style.label_hours(grid[-1], record.typical_day)
    figure.align_ylabels()
    return figure


def pv_scenarios(results: Findings, episode: str | None = None, *, agent: str | None = None) -> Figure:
    """The paper's figure: the reduced PV scenarios, each with its probability.

    Args:
        results: Of a comparison.
        episode: Its name. By default, the first.
        agent: Its name. By default, the best that has scenarios.
    """
    agent, rows = _of_agent(results, episode, agent)
    rows = rows[rows["series"] == "pv_kwh"]
    figure, (axes,) = style.panels(3.6)
    *paths, happened = _fan(axes, rows, style.colours(results)[agent])
    for line, dashes in zip(paths, _DASHES, strict=False):
        line.set(linestyle=dashes, alpha=1)
    likeliest = rows.groupby("scenario")["probability"].first().nlargest(len(_DASHES))
    labels = [f"probability {probability:.2f}" for probability in likeliest]
    style.legend(axes, [*paths[: len(labels)], happened], [*labels, "what happened"])
    axes.set_ylabel("PV (kWh)")
    style.label_hours(axes, results.setup.episode(episode).typical_day)
    return figure


def _fan(axes: Axes, rows: pd.DataFrame, colour: str) -> list[Line2D]:
    """The scenarios' lines, likeliest first, and then that of what happened."""
    paths = sorted((path for _, path in rows.groupby("scenario")), key=lambda p: -p["probability"].iloc[0])
    edges = style.step_edges(len(paths[0]))
    middles = (edges[:-1] + edges[1:]) / 2
    opacity = min(0.8, max(4 / len(paths), 0.15))
    for path in paths:
        width = 0.8 + 3 * min(path["probability"].iloc[0], 0.5)
        axes.plot(middles, path["value"], color=colour, linewidth=width, alpha=opacity)
    axes.plot(
        middles,
        paths[0]["actual"],
        color=style.INK,
        linewidth=1.6,
        marker="o",
        markersize=3.5 if len(middles) <= 24 else 0,
    )
    return list(axes.get_lines())


def _of_episode(results: Findings, episode: str | None) -> pd.DataFrame:
    return results.scenarios[results.scenarios["episode"] == results.setup.episode(episode).name]


def _of_agent(results: Findings, episode: str | None, agent: str | None) -> tuple[str, pd.DataFrame]:
    rows = _of_episode(results, episode)
    for name in agents_with_scenarios(results, episode):
        if agent in (None, name):
            return name, rows[rows["agent"] == name]
    raise InputError(
        f"There are no scenarios of {agent or 'any agent'}. Run a ScenarioAgent, such as stochastic."
    )
