"""From a wall clock, which skips an hour in spring and repeats one in autumn, to UTC."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from twosettle.arrays import Ints
from twosettle.data.tables.stamps import DAY_S, HOUR_S
from twosettle.data.tables.table import Mask


class Instants(NamedTuple):
    """What wall-clock times stand for, in seconds of UTC. The two differ only in a repeated hour."""

    earlier_s: Ints
    later_s: Ints
    is_skipped: Mask

    @property
    def is_repeated(self) -> Mask:
        return np.not_equal(self.earlier_s, self.later_s)


def instants(wall_s: Ints, timezone: str) -> Instants:
    wall = pd.DatetimeIndex(wall_s.astype("datetime64[s]"))
    summer, winter = (
        wall.tz_localize(timezone, ambiguous=np.full(len(wall), is_summer), nonexistent="NaT").tz_convert(
            None
        )
        for is_summer in (True, False)
    )
    summer_s, winter_s = (times.as_unit("s").to_numpy().view(np.int64) for times in (summer, winter))
    return Instants(np.minimum(summer_s, winter_s), np.maximum(summer_s, winter_s), np.asarray(summer.isna()))


def ends_are_labels(wall_s: Ints, timezone: str) -> bool:
    """Whether stamps that end intervals are a start plus a length, and not what the clock showed.

    The hour before spring's change is labelled 02:00, but the clock shows 03:00 when it ends. In autumn
    labels repeat 02:00, and the clock repeats 01:00.
    """
    shown, just_before = instants(wall_s, timezone), instants(wall_s - 1, timezone)
    closing_autumn = wall_s[just_before.is_repeated & ~shown.is_repeated]
    opening_autumn = wall_s[shown.is_repeated & ~just_before.is_repeated]
    repeats = [len(stamps) - len(np.unique(stamps)) for stamps in (closing_autumn, opening_autumn)]
    return bool((shown.is_skipped & ~just_before.is_skipped).any()) or repeats[0] > repeats[1]


def repeated_hours(wall_s: Ints, is_repeated: Mask) -> list[Ints]:
    """The rows in each autumn's repeated hour."""
    rows = np.flatnonzero(is_repeated)
    years = wall_s[rows].astype("datetime64[s]").astype("datetime64[Y]")
    return [rows[years == year] for year in np.unique(years)]


def direction(wall_s: Ints, repeated: Ints) -> int:
    """1 if the rows around a repeated hour run forward in time, -1 if backward, and 0 if neither."""
    since = wall_s - wall_s[repeated[0]]
    side = np.sign(since)
    side[repeated] = 0
    steps = np.diff(side[np.abs(since) <= DAY_S])
    return 1 if (steps >= 0).all() else -1 if (steps <= 0).all() else 0


def second_pass(wall_s: Ints) -> Mask:
    """Which stamps of a repeated hour, given in the order they were written, came after the change."""
    jumps_back = np.diff(wall_s, prepend=wall_s[0]) < 0
    passes = np.cumsum(jumps_back) if jumps_back.any() else pd.Series(wall_s).groupby(wall_s).cumcount()
    return np.asarray(passes % 2 == 1)


def passes_once(wall_s: Ints, repeated: Ints) -> bool:
    """Whether the rows run through the repeated hour as if the clock had not changed."""
    stamps = wall_s[repeated]
    since = wall_s - stamps.max()
    goes_on = ((since > 0) & (since <= HOUR_S)).any()
    return bool(goes_on and (wall_s < stamps.min()).any() and len(np.unique(stamps)) == len(stamps))
