"""Finished jobs on disk, a file for each, named by the hash of all that went in."""

import io
import json
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pandas as pd

from twosettle import __version__, source_code
from twosettle.evaluate.backtesting import Run
from twosettle.evaluate.jobs.identity import hash_of, libraries_hash
from twosettle.evaluate.jobs.job import Job
from twosettle.files.atomic import write_file


class JobStore:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.package_hash = source_code.package_hash()
        self._code = hash_of(__version__, self.package_hash, libraries_hash())

    def can_keep(self, job: Job) -> bool:
        """An object, or a package that was edited since its import, runs code that no file can vouch for."""
        return job.agent.pickled is None and self.package_hash is not None

    def put(self, job: Job, run: Run) -> None:
        ledger = run.ledger.drop(columns="time")
        facts = {
            "columns": list(ledger),
            "decide_seconds": run.decide_seconds,
            "failed_solves": run.failed_solves,
            "bound": run.bound,
            "scenarios": None if run.scenarios is None else run.scenarios.to_dict("list"),
            "warnings": run.warnings,
        }
        content = io.BytesIO()
        np.savez_compressed(content, ledger=ledger.to_numpy(), facts=json.dumps(facts).encode())
        write_file(self._file(job), content.getvalue())

    def get(self, job: Job) -> Run | None:
        """A file that is missing or damaged gives `None`, and its job runs again."""
        try:
            with np.load(io.BytesIO(self._file(job).read_bytes()), allow_pickle=False) as saved:
                facts = json.loads(saved["facts"].item())
                ledger = pd.DataFrame(saved["ledger"], columns=facts["columns"])
            ledger.insert(0, "time", job.episode.times)
            return Run(
                ledger,
                facts["decide_seconds"],
                facts["failed_solves"],
                facts["bound"],
                None if facts["scenarios"] is None else pd.DataFrame(facts["scenarios"]),
                tuple(facts["warnings"]),
            )
        except (OSError, EOFError, ValueError, KeyError, zipfile.BadZipFile, zlib.error):
            return None

    def _file(self, job: Job) -> Path:
        return self.folder / f"{hash_of(self._code, job.key)}.npz"
