"""The folder that training writes: the best policy so far, and the learning curve."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from twosettle.agents.policy_file import POLICY_FILE, Policy
from twosettle.errors import InputError, WriteError, argument, warn
from twosettle.files.atomic import write_file
from twosettle.files.spreadsheet import write_csv

CURVE_TABLE, CURVE_PICTURE = "learning_curve.csv", "learning_curve.png"
CURVE_COLUMNS = ("steps", "learning_saving_per_day", "validation_saving_per_day")


def require_free(folder: Path, overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder as {argument('out')}.")
    in_the_way = [name for name in (POLICY_FILE, CURVE_TABLE, CURVE_PICTURE) if (folder / name).exists()]
    if in_the_way and not overwrite:
        raise InputError(
            f"{folder} already holds a {in_the_way[0]}. Choose another {argument('out')}, "
            f"or give {argument('overwrite', True)}."
        )


class Checkpoints:
    """Each better policy goes to disk at once, so that even a killed run leaves its best."""

    best: Policy

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._rows: list[tuple[int, float, float]] = []
        self.best_saving = -float("inf")
        self._replaces_a_policy = bool(folder and (folder / POLICY_FILE).exists())

    @property
    def spares_the_old_policy(self) -> bool:
        """An untrained network is no reason to lose a trained one."""
        return self._replaces_a_policy and self.best.record.steps == 0

    @property
    def curve(self) -> pd.DataFrame:
        return pd.DataFrame(self._rows, columns=CURVE_COLUMNS)

    def add(self, policy: Policy, learning_saving: float, validation_saving: float) -> None:
        self._rows.append((policy.record.steps, learning_saving, validation_saving))
        if validation_saving > self.best_saving:
            self.best, self.best_saving = policy, validation_saving
        if not self.spares_the_old_policy:
            self._write()

    def finish(self, currency: str) -> None:
        self._write()  # again, in case Ctrl-C fell between a checkpoint and its files
        if self._folder:
            with _only_warning():
                picture = _picture(self.curve, self.best, self.best_saving, currency)
                write_file(self._folder / CURVE_PICTURE, picture)

    def _write(self) -> None:
        if self._folder:
            write_file(self._folder / POLICY_FILE, self.best.to_bytes())
            with _only_warning():
                write_csv(self.curve, self._folder / CURVE_TABLE)


@contextmanager
def _only_warning() -> Iterator[None]:
    """A curve that is open in another program is no reason to lose the training."""
    try:
        yield
    except WriteError as error:
        warn(str(error))


def _picture(curve: pd.DataFrame, best: Policy, best_saving: float, currency: str) -> bytes:
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter

    record, figure = best.record, Figure(figsize=(7, 4), dpi=120, layout="constrained")
    axes = figure.subplots()
    axes.plot(curve["steps"], curve["learning_saving_per_day"], ".-", label="days learned from")
    axes.plot(curve["steps"], curve["validation_saving_per_day"], ".-", label="validation days")
    axes.plot(record.steps, best_saving, "ko", fillstyle="none", markersize=10, label="saved checkpoint")
    title = f"{record.algorithm.upper()} on {record.env}, {record.data}, {record.rules.name} rules"
    axes.set_title(f"{title}, seed {record.seed}", parse_math=False)
    axes.set_ylabel(f"saving against idle, {currency} a day", parse_math=False)
    axes.set_xlabel("steps")
    axes.xaxis.set_major_formatter(EngFormatter())
    axes.grid(color="0.9")
    axes.legend(loc="lower right")
    content = io.BytesIO()
    figure.savefig(content, format="png")
    return content.getvalue()
