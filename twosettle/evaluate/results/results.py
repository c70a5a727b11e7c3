"""Findings that can be saved and loaded."""

from os import PathLike
from pathlib import Path

import pandas as pd

from twosettle.evaluate.results.folder import TABLES, read_record, read_table, replacing_results
from twosettle.evaluate.scoring.findings import Findings
from twosettle.evaluate.scoring.gains import sweep_gains
from twosettle.evaluate.scoring.overall import overall_scores
from twosettle.files.spreadsheet import write_csv


class Results(Findings):
    """What `compare`, `run_benchmark` and `repeat_paper` return. Money is in the dataset's currency.

    Args:
        summary: A row for each episode and each agent that finished it.
        differences: A row for each ordered pair of those agents: what one saves over the other.
        ledger: A row for each episode, agent, seed and step.
        scenarios: What each `ScenarioAgent` bid on, on each episode's typical day.
        failures: By agent, why it did not finish.
        setup: How the results came about.
        members: A row for each episode, agent and home: its share of the bill.
    """

    def __repr__(self) -> str:
        agents, episodes = len(self.setup.agents), len(self.setup.episodes)
        return f"<Results of {self.setup.name}: {agents=}, {episodes=}, failures={len(self.failures)}>"

    def _repr_html_(self) -> str:
        """In a notebook, the verdict and the ranking."""
        from twosettle.evaluate.report.templates import render

        return render("notebook.html", self)

    @property
    def overall(self) -> pd.DataFrame:
        """For a suite such as `v1`: each agent's one score under each set of rules, with its interval."""
        return overall_scores(self)

    @property
    def sweep(self) -> pd.DataFrame:
        """For a sweep: a row for each agent and combination, with what it gains over the first."""
        return sweep_gains(self)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the tables, `results.json` and `report.html` to `folder`.

        Earlier results there are replaced.
        """
        from twosettle.evaluate.report.page import write_report

        with replacing_results(Path(folder), self.setup, self.failures) as draft:
            for table in TABLES:
                write_csv(getattr(self, table), draft / f"{table}.csv")
            write_report(self, draft)

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> "Results":
        """What `save` or a command wrote to `folder`."""
        setup, failures = read_record(Path(folder))
        return cls(
            failures=failures, setup=setup, **{name: read_table(Path(folder), name) for name in TABLES}
        )
