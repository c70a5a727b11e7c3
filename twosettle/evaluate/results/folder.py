"""A results folder: whose it is, and how its files are replaced and read."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from twosettle import __version__
from twosettle.errors import InputError, argument
from twosettle.evaluate.scoring.claims import PAPER_FILES
from twosettle.evaluate.scoring.setup import Command, Setup
from twosettle.evaluate.scoring.summary import COLUMNS
from twosettle.files.atomic import replacing_files, write_file
from twosettle.files.formats import require_readable
from twosettle.files.spreadsheet import unguarded

RESULTS_FORMAT = 1
RECORD = "results.json"

TABLES = tuple(COLUMNS)

_FILES = (RECORD, "report.html", *(f"{table}.csv" for table in TABLES))
_ADDED_COLUMNS = {"curtailed_kwh": "0"}
"""Version 0.1.0 wrote tables without these."""
_TEXT_COLUMNS = ("agent", "other", "episode", "tied_with", "series", "home")
_COUNT_COLUMNS = ("failed_solves", "seeds", "seed", "scenario")


def require_writable(folder: Path, command: Command) -> None:
    """Earlier results of the same command may be replaced, and nothing else may."""
    out = argument("out")
    try:
        nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
        if not nearest.is_dir():
            raise InputError(f"{nearest} is a file. Give a folder as {out}.")
        if not os.access(nearest, os.W_OK):
            raise InputError(f"{nearest} cannot be written to. Choose another {out}.")
        present = sorted(path.name for path in folder.iterdir()) if folder.exists() else []
    except OSError as error:
        raise InputError(f"Cannot use {folder}: {error.strerror}. Choose another {out}.") from error

    if record := _our_record(folder):
        if (owner := record["setup"].get("command", command)) != command:
            raise InputError(f"{folder} holds the results of twosettle {owner}. Choose another {out}.")
        return
    ours = _FILES + (PAPER_FILES if command == "paper" else ())
    # These two fill their folder over time, so they take none that is in other use.
    foreign = [
        name for name in present if name in ours or (command in ("benchmark", "sweep") and name[0] != ".")
    ]
    if foreign:
        raise InputError(
            f"{folder} holds {foreign[0]}, which twosettle did not write. Give a new folder as {out}."
        )


def claim(folder: Path, command: Command) -> Path:
    """Mark the folder as ours before anything else enters it, so that a killed run can come back."""
    require_writable(folder, command)
    if not _our_record(folder):
        write_file(
            folder / RECORD, _record_text(False, {"setup": {"version": __version__, "command": command}})
        )
    return folder


@contextmanager
def replacing_results(folder: Path, setup: Setup, failures: dict[str, str]) -> Iterator[Path]:
    """Yield a draft folder. Its files replace the old ones only once all are written."""
    record = {"setup": json.loads(setup.model_dump_json()), "failures": failures}
    claim(folder, setup.command)
    with replacing_files(folder, index=RECORD, unfinished=_record_text(False, record)) as draft:
        yield draft
        write_file(draft / RECORD, _record_text(True, record))


def holds_finished_results(folder: Path) -> bool:
    return bool((_our_record(folder) or {}).get("finished"))


def read_record(folder: Path) -> tuple[Setup, dict[str, str]]:
    record, path = _our_record(folder), folder / RECORD
    if record is None:
        raise InputError(f"{folder} has no readable {RECORD} of twosettle. Give a folder of saved results.")
    require_readable(path, record["format"], RESULTS_FORMAT)
    if not record.get("finished"):
        raise InputError(f"The run that writes {folder} has not finished. Repeat its command.")
    try:
        return Setup.model_validate(record["setup"]), dict(record["failures"])
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged. Repeat the command that wrote it.") from error


def read_table(folder: Path, table: str) -> pd.DataFrame:
    path, columns = folder / f"{table}.csv", COLUMNS[table]
    if table == "members" and not path.exists():  # version 0.1.0 wrote none
        return pd.DataFrame(columns=columns)
    try:
        cells = pd.read_csv(path, dtype=str, na_filter=False)
        cells = cells.assign(**{name: text for name, text in _ADDED_COLUMNS.items() if name not in cells})
        return pd.DataFrame({column: _parsed(cells[column]) for column in columns})
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"Cannot read {path}: {error}. Repeat the command that wrote it.") from error


def _parsed(cells: pd.Series) -> pd.Series:
    """By the column's name, since an agent may be called NA or 007."""
    if cells.name in _TEXT_COLUMNS:
        return cells.map(unguarded)
    if cells.name == "time":
        return pd.to_datetime(cells, utc=True)
    if cells.name == "hour":
        return pd.to_numeric(cells)
    if cells.name == "distinct":
        return cells == "True"
    return cells.astype(int) if cells.name in _COUNT_COLUMNS else cells.replace("", "nan").astype(float)


def _record_text(finished: bool, record: dict[str, Any]) -> str:
    return json.dumps({"format": RESULTS_FORMAT, "finished": finished} | record, indent=2) + "\n"


def _our_record(folder: Path) -> dict[str, Any] | None:
    try:
        record = json.loads((folder / RECORD).read_bytes())
    except (OSError, ValueError):
        return None
    match record:
        case {"format": int(), "setup": {"version": str()}}:
            return dict(record)
    return None
