"""Lists, periods and counts in messages."""

from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from twosettle.arrays import Ints
from twosettle.data.tables.stamps import HOUR_S
from twosettle.errors import argument


def listing(items: Sequence[str], most: int = 6, separator: str = ", ") -> str:
    more = f"{separator}and {len(items) - most:,} more" if len(items) > most else ""
    return separator.join(items[:most]) + more


def hour_text(time_s: int) -> str:
    return f"{datetime.fromtimestamp(int(time_s), UTC):%Y-%m-%d %H:%M}"


def period_text(first_hour_s: int, last_hour_s: int) -> str:
    if first_hour_s == last_hour_s:
        return f"{hour_text(first_hour_s)} UTC"
    return f"{hour_text(first_hour_s)} to {hour_text(last_hour_s)} UTC"


def spans(hours_s: Ints, most: int = 6) -> str:
    """Sorted hours as periods."""
    runs = np.split(hours_s, np.flatnonzero(np.diff(hours_s) > HOUR_S) + 1)
    return listing([period_text(run[0], run[-1]) for run in runs], most)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def skip_argument() -> str:
    return argument("skip_homes", flag="--skip-home")
