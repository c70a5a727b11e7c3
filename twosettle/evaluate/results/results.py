"""The one object that tables, plots and the report read."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import pandas as pd

from twosettle.errors import InputError
from twosettle.evaluate.results.folder import read_record, read_table, replacing_results
from twosettle.evaluate.results.setup import Setup
from twosettle.files.spreadsheet import write_csv

_TABLES = ("summary", "differences", "ledger", "scenarios")


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    summary: pd.DataFrame
    """A row for each episode and each agent that finished it."""
    differences: pd.DataFrame
    """A row for each ordered pair of those agents: what one saves over the other."""
    ledger: pd.DataFrame
    """A row for each episode, agent, seed and hour."""
    scenarios: pd.DataFrame
    """What each `ScenarioAgent` bid on, on each episode's typical day."""
    failures: dict[str, str]
    """By agent, why it did not finish."""
    setup: Setup

    def __repr__(self) -> str:
        agents, episodes = len(self.setup.agents), len(self.setup.episodes)
        return f"<Results of {self.setup.name}: {agents=}, {episodes=}, failures={len(self.failures)}>"

    def ranking(self, episode: str | None = None) -> pd.DataFrame:
        """The summary of one episode, by default the first, with the cheapest agent on top."""
        rows = self.summary[self.summary["episode"] == self.setup.episode(episode).name]
        return rows.sort_values("cost", kind="stable", ignore_index=True)

    def hours(self, agent: str, episode: str | None = None) -> pd.DataFrame:
        """The ledger of one agent in one episode, by default the first."""
        ledger, known = self.ledger, [record.name for record in self.setup.agents]
        if agent not in known:
            raise InputError(
                f"There is no agent {agent!r} in these results. Give one of: {', '.join(known)}."
            )
        return ledger[(ledger["agent"] == agent) & (ledger["episode"] == self.setup.episode(episode).name)]

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the tables, `results.json` and `report.html`. Earlier results there are replaced."""
        from twosettle.evaluate.report.page import write_report

        with replacing_results(Path(folder), self.setup, self.failures) as draft:
            for table in _TABLES:
                write_csv(getattr(self, table), draft / f"{table}.csv")
            write_report(self, draft)

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> "Results":
        """What `save` or a command wrote."""
        setup, failures = read_record(Path(folder))
        summary, differences, ledger, scenarios = (read_table(Path(folder), table) for table in _TABLES)
        return cls(summary, differences, ledger, scenarios, failures, setup)
