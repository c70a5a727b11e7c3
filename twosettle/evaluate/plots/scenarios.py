"""What an agent expected, against what happened."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from twosettle.errors import InputError
from twosettle.evaluate.plots import style
from twosettle.evaluate.results import Results

_MID_HOURS = style.HOUR_EDGES[:-1] + 0.5
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


def agents_with_scenarios(results: Results, episode: str | None = None) -> list[str]:
    """Best first, but those with one scenario, which makes no fan, after the others."""
    rows = _of_episode(results, episode)
    has_fan = rows.groupby("agent")["scenario"].max() > 0
    alone = {agent.name for agent in results.setup.agents if agent.alone}
    ranked = [name for name in results.ranking(episode)["agent"] if name in has_fan]
    return sorted(ranked, key=lambda name: (name in alone, not has_fan[name]))


def scenario_fan(results: Results, episode: str | None = None, *, agent: str | None = None) -> Figure:
    """The scenarios of RT price, PV and load behind the bids of the episode's typical day."""
    record = results.setup.episode(episode)
    agent, rows = _of_agent(results, episode, agent)
    figure, (price, pv, load) = style.panels(6.2, rows=3, sharex=True)
    for axes, series in ((price, "rt_price"), (pv, "pv_kwh"), (load, "load_kwh")):
        lines = _fan(axes, rows[rows["series"] == series], style.colours(results)[agent])
        style.legend(axes, [lines[0], lines[-1]], [agent, "what happened"])
    prices = rows[rows["series"] == "rt_price"][["value", "actual"]]
    style.label_values(price, f"real-time price\n({style.literal(record.currency)}/MWh)", prices)
    pv.set_ylabel("PV (kWh)")
    load.set_ylabel("load (kWh)")
    style.label_hours(load, record.typical_day)
    figure.align_ylabels()
    return figure


def pv_scenarios(results: Results, episode: str | None = None, *, agent: str | None = None) -> Figure:
    """The paper's figure: the reduced PV scenarios, each with its probability."""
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
    opacity = min(0.8, max(4 / len(paths), 0.15))
    for path in paths:
        width = 0.8 + 3 * min(path["probability"].iloc[0], 0.5)
        axes.plot(_MID_HOURS, path["value"], color=colour, linewidth=width, alpha=opacity)
    axes.plot(_MID_HOURS, paths[0]["actual"], color=style.INK, linewidth=1.6, marker="o", markersize=3.5)
    return list(axes.get_lines())


def _of_episode(results: Results, episode: str | None) -> pd.DataFrame:
    return results.scenarios[results.scenarios["episode"] == results.setup.episode(episode).name]


def _of_agent(results: Results, episode: str | None, agent: str | None) -> tuple[str, pd.DataFrame]:
    rows = _of_episode(results, episode)
    for name in agents_with_scenarios(results, episode):
        if agent in (None, name):
            return name, rows[rows["agent"] == name]
    raise InputError(
        f"There are no scenarios of {agent or 'any agent'}. Run a ScenarioAgent, such as stochastic."
    )
