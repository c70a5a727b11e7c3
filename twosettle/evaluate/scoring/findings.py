"""The one object that tables, plots and the report read."""

from dataclasses import dataclass, field

import pandas as pd

from twosettle.arrays import Floats
from twosettle.errors import InputError
from twosettle.evaluate.scoring.setup import Setup
from twosettle.evaluate.scoring.summary import COLUMNS, by_seed_and_day


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """`Results`, short of saving them."""

    summary: pd.DataFrame
    differences: pd.DataFrame
    ledger: pd.DataFrame
    scenarios: pd.DataFrame
    failures: dict[str, str]
    setup: Setup
    members: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=COLUMNS["members"]))

    def ranking(self, episode: str | None = None) -> pd.DataFrame:
        """The summary of one `episode`, by default the first, with the cheapest agent on top."""
        rows = self.summary[self.summary["episode"] == self.setup.episode(episode).name]
        return rows.sort_values("cost", kind="stable", ignore_index=True)

    def hours(self, agent: str, episode: str | None = None) -> pd.DataFrame:
        """The ledger of one `agent` in one `episode`, by default the first. It has a row for each step."""
        ledger, known = self.ledger, [record.name for record in self.setup.agents]
        if agent not in known:
            raise InputError(
                f"There is no agent {agent!r} in these results. Give one of: {', '.join(known)}."
            )
        return ledger[(ledger["agent"] == agent) & (ledger["episode"] == self.setup.episode(episode).name)]

    def daily(self, column: str, agent: str, episode: str | None = None) -> Floats:
        """A `column` of the ledger of one `agent` and `episode`, summed by seed and day."""
        return by_seed_and_day(self.hours(agent, episode), column, self.setup.episode(episode).days)
