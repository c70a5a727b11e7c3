"""What results say, in order. The terminal, the page and a notebook each show it in their own way."""

from typing import NamedTuple

from twosettle.evaluate.report import notes, tables, verdicts
from twosettle.evaluate.report.tables import Table
from twosettle.evaluate.scoring.findings import Findings
from twosettle.evaluate.scoring.setup import EpisodeRecord


class Section(NamedTuple):
    heading: str
    parts: list[str | Table]
    episode: EpisodeRecord | None = None
    """The one whose plots belong here."""


class Outline(NamedTuple):
    title: str
    verdicts: list[str]
    sections: list[Section]
    """The first `leading` of them hold the answer, and the others its details."""
    leading: int
    agents: dict[str, str]
    """A line on each that has one."""
    notes: list[str]


def outline_of(results: Findings) -> Outline:
    setup = results.setup
    titles = {
        "evaluate": "Agents on",
        "paper": "The paper's study on",
        "benchmark": "Benchmark",
        "sweep": "What if, on",
    }
    leading, details = _overview(results), []
    if setup.command != "sweep":
        details = [_of_an_episode(results, episode) for episode in setup.episodes]
    shown = [part for section in (*leading, *details) for part in section.parts if isinstance(part, Table)]
    remarks = [notes.legend(shown), *notes.cautions(results), *notes.data_notes(setup)]
    return Outline(
        f"{titles[setup.command]} {setup.name}",
        verdicts.verdicts(results),
        [*leading, *details],
        len(leading) or len(details),
        {agent.name: agent.description for agent in setup.agents if agent.description},
        list(filter(None, remarks)),
    )


def _overview(results: Findings) -> list[Section]:
    setup = results.setup
    if results.summary.empty:
        return []
    if setup.command == "sweep":
        agents = results.summary.groupby("agent")["cost"].min().sort_values(kind="stable").index
        by_agent = [
            Section(agent, [tables.sweep_table(results, agent)])
            for agent in sorted(agents, key=lambda name: name in setup.oracles)
        ]
        return [Section("", [notes.conditions(setup.episode())]), *by_agent]
    if setup.overall:
        every = dict.fromkeys(episode.rules for episode in setup.episodes)
        overall = {rules: tables.overall_table(results, rules) for rules in every}
        return [
            Section(f"Overall, under {rules} rules", [table])
            for rules, table in overall.items()
            if table.rows
        ]
    if setup.command == "benchmark" and len(setup.episodes) > 1:
        return [Section("Score in each episode", [tables.scores_table(results)])]
    return []


def _of_an_episode(results: Findings, episode: EpisodeRecord) -> Section:
    heading, name = notes.heading(results.setup, episode), episode.name
    if results.ranking(name).empty:
        return Section(heading, [notes.conditions(episode)])
    parts: list[str | Table] = [
        tables.ranking_table(results, name),
        notes.conditions(episode),
        tables.sources_table(results, name),
    ]
    if results.setup.command == "paper":
        parts = [*verdicts.claim_sentences(results, episode), tables.cases_table(results, name), *parts]
    return Section(heading, parts, episode)
