"""What a reader must be told beside the tables."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from twosettle.evaluate.report.tables import TIES, Table
from twosettle.evaluate.scoring.findings import Findings
from twosettle.evaluate.scoring.setup import EpisodeRecord, Setup
from twosettle.market.rules import NAMED_RULES, STANDARD, value_as_text

FEW_DAYS = 14
TIES_LEGEND = "Agents that share a letter under ties cannot be told apart."

_LEGENDS = {
    "saving": "Saving is the cost of doing nothing less the agent's.",
    "score": "Score is the share that it gets of what perfect foresight saves.",
    "gain": "Gain is the first row's cost less this row's.",
    "gain per home-year": "A year is taken to be like the days that were run.",
    TIES: TIES_LEGEND,
    "daily CVaR": "Daily CVaR is the mean cost of the worst 5 % of days.",
}
_TIME = r"\d{4}-\d\d-\d\d \d\d:\d\d"


def heading(setup: Setup, episode: EpisodeRecord) -> str:
    """Empty where there is nothing to tell episodes from."""
    headings = {"paper": f"Under {episode.name} rules", "benchmark": f"Episode {episode.name}"}
    return headings.get(setup.command, "")


def conditions(episode: EpisodeRecord) -> str:
    first = episode.start.date()
    homes = _counted(len(episode.homes), "home")
    if episode.has_own_batteries:
        homes += f" with {sum(episode.battery_kwh or ()):,g} kWh of batteries"
    if episode.alone:
        homes += ", each trading alone"
    steps = "" if episode.step_minutes == 60 else f", in steps of {episode.step_minutes} minutes"
    return (
        f"{episode.data}, {homes}, {_rules(episode)}, {_counted(episode.days, 'day')} "
        f"from {first} to {first + timedelta(days=episode.days - 1)}{steps}. Money is in {episode.currency}."
    )


def _rules(episode: EpisodeRecord) -> str:
    """Built-in ones with what was changed in them, apart from what a sweep varies."""
    name = episode.rules.removeprefix("changed ")
    if name == episode.rules or name not in NAMED_RULES:
        return f"{episode.rules} rules"
    values = STANDARD.model_dump(exclude={"name"}) | episode.rule_values
    changes = [
        f"{key}={value_as_text(value)}"
        for key, value in values.items()
        if value != getattr(NAMED_RULES[name], key) and key not in episode.varied
    ]
    return f"{name} rules ({', '.join(changes)})" if changes else f"{name} rules"


def legend(tables: Sequence[Table]) -> str:
    """Of the columns that are there."""
    return " ".join(
        text for name, text in _LEGENDS.items() if any(name in table.headings for table in tables)
    )


def cautions(results: Findings) -> list[str]:
    setup, summary = results.setup, results.summary
    remarks = [
        f"{agent} took a safe action after {_counted(count, 'failed solve')}."
        for agent, count in summary.groupby("agent", sort=False)["failed_solves"].sum().items()
        if count
    ]
    judged = summary.dropna(subset="saving_low")["episode"].unique()
    if short := [one.days for one in setup.episodes if one.days < FEW_DAYS and one.name in judged]:
        remarks.append(f"Intervals from only {min(short)} days are rough.")
    if summary["score"].isna().any() and setup.command != "sweep":
        known = summary["bound"].notna().all()
        remarks.append(
            f"There is no score, as {'nothing could be saved' if known else 'the bound is missing'}."
        )
    if random := ", ".join(
        agent.name for agent in setup.agents if agent.uses_seed and agent.name in set(summary["agent"])
    ):
        seeds = ", ".join(map(str, setup.seeds))
        cure = "List more seeds in the suite" if setup.command == "benchmark" else "Use --seeds 5"
        if len(setup.seeds) > 1:
            remarks.append(f"Random agents ({random}) show the mean over the seeds {seeds}.")
        else:
            remarks.append(f"Random agents ({random}) ran only with seed {seeds}. {cure} to see others.")
    return remarks


def rule_values(episode: EpisodeRecord) -> str:
    """With the batteries that really ran."""
    hidden = {*episode.varied, *(["battery_kwh"] if episode.has_own_batteries else [])}
    text = ", ".join(
        f"{key} = {value_as_text(value)}" for key, value in episode.rule_values.items() if key not in hidden
    )
    if episode.battery_kwh and episode.has_own_batteries:
        least, most = min(episode.battery_kwh), max(episode.battery_kwh)
        each = f"{most:g}" if least == most else f"{least:g} to {most:g}"
        text += f". The dataset sets capacities: {each} kWh a home, {sum(episode.battery_kwh):,g} kWh in all."
    return text


def data_notes(setup: Setup) -> list[str]:
    """The datasets' notes, less those on gaps outside the days that were run."""
    notes = ((one.data, note) for one in setup.episodes for note in one.notes if _touches(note, one))
    several = len({episode.data for episode in setup.episodes}) > 1
    return list(dict.fromkeys(f"{data}: {note}" if several else note for data, note in notes))


def _touches(note: str, episode: EpisodeRecord) -> bool:
    if not re.match(r"\w+ filled\b", note) or re.search(r"and [\d,]+ more", note):
        return True
    start, end = episode.start, episode.start + timedelta(days=episode.days)
    periods = [
        [_in_utc(time) for time in (first, last or first)]
        for first, last in re.findall(f"({_TIME})(?: to ({_TIME}))?", note)
    ]
    if not periods:
        return not re.match(r"\w+ filled: 0\b", note)
    return any(first < end and last >= start for first, last in periods)


def _in_utc(time: str) -> datetime:
    try:
        return datetime.fromisoformat(time).replace(tzinfo=UTC)
    except ValueError:  # a note is free text
        return datetime.max.replace(tzinfo=UTC)


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
