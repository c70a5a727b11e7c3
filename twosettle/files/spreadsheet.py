"""Writing CSV files that are exact, and safe to open in a spreadsheet."""

import io
import re
from os import PathLike
from pathlib import Path

import pandas as pd

from twosettle.files.atomic import write_file

TIME_FORMAT = "%Y-%m-%dT%H:%MZ"

# Text that already starts with apostrophes gets one more, so that the guard can always be undone.
_LIKE_A_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")


def write_csv(frame: pd.DataFrame, path: str | PathLike[str]) -> None:
    """Write `frame` without its index, whole or not at all.

    Numbers keep full precision, times with a timezone are written in UTC to the minute, and text that a
    spreadsheet would run as a formula gets a leading apostrophe.
    """
    columns = pd.DataFrame({place: _spelled(column) for place, (_, column) in enumerate(frame.items())})
    content = io.BytesIO()
    columns.to_csv(content, header=[guarded(str(name)) for name in frame], index=False, lineterminator="\n")
    write_file(Path(path), content.getvalue())


def guarded(text: str) -> str:
    return f"'{text}" if _LIKE_A_FORMULA.match(text) else text


def unguarded(text: str) -> str:
    """The text that `guarded` was given."""
    return text[1:] if text.startswith("'") and _LIKE_A_FORMULA.match(text) else text


def _spelled(column: pd.Series) -> pd.Series:
    if pd.api.types.is_numeric_dtype(column):
        return column
    codes, values = pd.factorize(column)
    if isinstance(values, pd.DatetimeIndex) and values.tz is not None:
        texts = list(values.tz_convert("UTC").strftime(TIME_FORMAT))
    else:
        texts = [guarded(value) if isinstance(value, str) else value for value in values]
    # A missing value has the code -1, which picks the blank at the end.
    return pd.Series(pd.Index([*texts, ""], dtype=object)[codes], index=column.index, dtype=object)
