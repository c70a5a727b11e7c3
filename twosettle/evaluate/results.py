"""The outcome of a comparison, in memory and on disk."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from twosettle.arrays import HOURS_PER_DAY, Floats
from twosettle.atomic import write_file
from twosettle.errors import InputError
from twosettle.evaluate.loop import Run
from twosettle.market.settlement import COST_PARTS
from twosettle.spreadsheet import write_csv

RESULTS_FORMAT = 1
COSTLIEST_SHARE = 0.05
_FILES = ("summary.csv", "ledger.csv", "results.json")
_SUMMARY_COLUMNS = ("agent", "cost", "score", "bound", "decide_seconds")


@dataclass(frozen=True, eq=False)
class Results:
    summary: pd.DataFrame
    """A row for each agent that finished."""
    ledger: pd.DataFrame
    """A row for each such agent and hour."""
    failures: dict[str, str]
    """Why each other agent did not finish."""
    setup: dict[str, Any]

    @classmethod
    def of(
        cls, runs: Mapping[str, Run], idle: Run, bound: float, failures: dict[str, str], setup: dict[str, Any]
    ) -> "Results":
        rows = [{"agent": name, **_figures(run, idle.cost, bound)} for name, run in runs.items()]
        ledgers = [run.ledger.assign(agent=name) for name, run in runs.items()] or [
            idle.ledger[:0].assign(agent="")
        ]
        ledger = pd.concat(ledgers, ignore_index=True)[["agent", *idle.ledger.columns]]
        return cls(pd.DataFrame(rows, columns=None if rows else _SUMMARY_COLUMNS), ledger, failures, setup)

    def save(self, folder: str | PathLike[str]) -> None:
        folder = Path(folder)
        require_writable(folder)
        record = {"format": RESULTS_FORMAT, "setup": self.setup, "failures": self.failures}
        write_file(folder / "results.json", json.dumps(record, indent=2))
        write_csv(self.summary, folder / "summary.csv")
        write_csv(self.ledger, folder / "ledger.csv")


def require_writable(folder: Path) -> None:
    """Earlier results may be replaced. Someone else's files of the same names may not."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder as --out.")
    in_the_way = [name for name in _FILES if (folder / name).exists()]
    if in_the_way and "results.json" not in in_the_way:
        raise InputError(
            f"{folder} holds a {in_the_way[0]} that twosettle did not write. Choose another --out."
        )


def _figures(run: Run, idle_cost: float, bound: float) -> dict[str, float]:
    daily_cost = run.ledger["cost"].to_numpy().reshape(-1, HOURS_PER_DAY).sum(axis=1)
    reachable = idle_cost - bound
    return {
        "cost": run.cost,
        "score": (idle_cost - run.cost) / reachable if reachable > 1e-6 else float("nan"),
        "bound": bound,
        "decide_seconds": run.decide_seconds,
        "saving": idle_cost - run.cost,
        "idle_cost": idle_cost,
        **{part: float(run.ledger[part].sum()) for part in COST_PARTS},
        "worst_day_cost": daily_cost.max(),
        "daily_cost_cvar": cvar(daily_cost, COSTLIEST_SHARE),
        "failed_solves": run.failed_solves,
    }


def cvar(costs: Floats, tail: float) -> float:
    """The mean of the costliest `tail` share. The cost on the edge of that share counts in part."""
    in_tail = np.clip(tail * len(costs) - np.arange(len(costs)), 0, 1)
    return float(np.average(np.sort(costs)[::-1], weights=in_tail))
