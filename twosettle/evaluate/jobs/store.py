"""Finished jobs on disk, a file for each, named by the hash of what went in."""

import io
import json
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pandas as pd

from twosettle.evaluate.jobs.job import Outcome
from twosettle.files.atomic import write_file


class JobStore:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def put(self, key: str, outcome: Outcome) -> None:
        ledger, scenarios = outcome.ledger.drop(columns="time"), outcome.scenarios
        facts = {
            "start": outcome.ledger["time"].iloc[0].isoformat(),
            "columns": list(ledger),
            "decide_seconds": outcome.decide_seconds,
            "failed_solves": outcome.failed_solves,
            "bound": outcome.bound,
            "scenarios": None if scenarios is None else scenarios.to_dict("list"),
            "warnings": outcome.warnings,
        }
        content = io.BytesIO()
        np.savez_compressed(content, ledger=ledger.to_numpy(), facts=json.dumps(facts).encode())
        write_file(self.folder / f"{key}.npz", content.getvalue())

    def get(self, key: str) -> Outcome | None:
        """A file that is missing or damaged gives `None`, and its job runs again."""
        try:
            with np.load(io.BytesIO((self.folder / f"{key}.npz").read_bytes()), allow_pickle=False) as saved:
                facts = json.loads(saved["facts"].item())
                ledger = pd.DataFrame(saved["ledger"], columns=facts["columns"])
            start = pd.Timestamp(facts["start"]).tz_convert("UTC")
            ledger.insert(0, "time", pd.date_range(start, periods=len(ledger), freq="h"))
            return Outcome(
                ledger,
                facts["decide_seconds"],
                facts["failed_solves"],
                facts["bound"],
                None if facts["scenarios"] is None else pd.DataFrame(facts["scenarios"]),
                tuple(facts["warnings"]),
            )
        except (OSError, EOFError, ValueError, KeyError, zipfile.BadZipFile, zlib.error):
            return None
