"""The stretch of UTC that each row of one node or one home stands for."""

import warnings
from typing import NamedTuple

import numpy as np

from twosettle.arrays import Floats, Ints
from twosettle.data.readers.layouts import NYISO
from twosettle.data.readers.row_times import RowTimes, says_start
from twosettle.data.readers.step_means import Readings
from twosettle.data.readers.wall_clock import (
    direction,
    ends_are_labels,
    instants,
    passes_once,
    repeated_hours,
    second_pass,
)
from twosettle.data.tables.stamps import DAY_S, HOUR_S
from twosettle.data.tables.table import Mask
from twosettle.errors import InputError, TwosettleWarning, argument

NYISO_STEP_S, NYISO_LONGEST_S = 300, 1200
STEADY_STEPS = 6
"""So many equal steps in a row show an interval's length, and not readings that are missing."""


class Intervals(NamedTuple):
    rows: Ints
    start_s: Ints
    end_s: Ints
    usual_s: int

    def readings(self, times: RowTimes, values: Floats) -> Readings:
        """`values` has one for each of `rows`."""
        table = times.table
        where = f"{table.source}, {table.row_word}"
        return Readings(where, table.lines[self.rows], self.start_s, self.end_s, values, self.usual_s)


def intervals_of(times: RowTimes, rows: Ints, is_blank: Mask) -> Intervals:
    """`is_blank` marks those of `rows` that hold nothing, as meters write for the hour that spring skips."""
    rows, stamp_s = _in_utc(times, rows, is_blank)
    if not len(rows):
        return Intervals(rows, stamp_s, stamp_s, HOUR_S)
    if times.length_s is not None:
        length_s = times.length_s[rows]
        usual_s = int(np.median(length_s))
    else:
        length_s, usual_s = _lengths_from_steps(times, stamp_s)
    if length_s.max() >= DAY_S - HOUR_S:
        raise InputError(
            f"{times.table.place(rows[length_s.argmax()])}: the readings are a day or more apart. "
            "Give readings of an hour or less."
        )
    start_s = stamp_s - length_s if times.marks_end else stamp_s
    _warn_if_ends(times, rows, usual_s)
    return Intervals(rows, start_s, start_s + length_s, usual_s)


def _in_utc(times: RowTimes, rows: Ints, is_blank: Mask) -> tuple[Ints, Ints]:
    """The rows that have a time, and their stamps in UTC."""
    written_s, offset_s = times.written_s[rows], times.offset_s[rows]
    stamp_s = written_s - np.nan_to_num(offset_s).astype(np.int64)
    on_wall = np.flatnonzero(np.isnan(offset_s))
    if not len(on_wall) or times.timezone is None:
        return rows, stamp_s
    # A label belongs to the last second of its interval.
    nudge_s = 1 if times.marks_end and ends_are_labels(written_s[on_wall], times.timezone) else 0
    wall_s = written_s[on_wall] - nudge_s
    in_utc = instants(wall_s, times.timezone)
    is_later = _is_second_pass(times, rows[on_wall], wall_s, in_utc.is_repeated)
    stamp_s[on_wall] = np.where(is_later, in_utc.later_s, in_utc.earlier_s) + nudge_s
    skipped = on_wall[in_utc.is_skipped]
    if not is_blank[skipped].all():
        _need_clock(
            times,
            rows[skipped[~is_blank[skipped]]],
            f"does not exist in {times.timezone}, where the clock skips it",
            "to leave such rows out",
        )
    return np.delete(rows, skipped), np.delete(stamp_s, skipped)


def _is_second_pass(times: RowTimes, rows: Ints, wall_s: Ints, is_repeated: Mask) -> Mask:
    if times.is_second_pass is not None:
        return times.is_second_pass[rows]
    is_later = np.zeros(len(rows), dtype=np.bool_)
    for repeated in repeated_hours(wall_s, is_repeated):
        row_order = direction(wall_s, repeated)
        if passes_once(wall_s, repeated):
            if not times.table.layout.timezone:
                problem = f"comes once, but twice on the clock of {times.timezone}"
                _need_clock(times, rows[repeated], problem, "to fill the second as a gap")
        elif row_order == 0 and len(repeated) > 1:
            problem = "lies in a repeated hour, and the rows are not in an order that tells the two apart"
            _need_clock(times, rows[repeated], problem, "to take the two in the order of their rows")
        in_order = repeated[:: row_order or 1]
        is_later[in_order] = second_pass(wall_s[in_order])
    return is_later


def _need_clock(times: RowTimes, rows: Ints, problem: str, effect_of_wall: str) -> None:
    """Raise, unless the user has said that the table is on the wall clock."""
    table = times.table
    if table.request.options.clock == "wall":
        return
    cures = []
    if not table.layout.timezone:
        cures.append(f"{table.request.option('clock', 'standard', 'utc')} if that is the file's clock")
    if "load" in table:
        cures.append(f"{argument(table.request.timezone_argument)} if the home is elsewhere")
    cures.append(f"{table.request.option('clock', 'wall')} {effect_of_wall}")
    raise table.fault(table["time"], rows, f"{problem}. Give {', or '.join(cures)}.")


def _lengths_from_steps(times: RowTimes, stamp_s: Ints) -> tuple[Ints, int]:
    """The length of each row's interval, and the usual one."""
    stamps, place = np.unique(stamp_s, return_inverse=True)
    steps = np.diff(stamps)
    if times.table.layout is NYISO and times.marks_end:  # its dispatch runs every 5 minutes, and when needed
        steps = np.insert(steps, 0, NYISO_LONGEST_S + 1)
        return np.where(steps > NYISO_LONGEST_S, (stamps - 1) % NYISO_STEP_S + 1, steps)[place], NYISO_STEP_S
    if not len(steps):
        return np.full(len(stamp_s), HOUR_S), HOUR_S
    sizes, counts = np.unique(steps, return_counts=True)
    usual_s = int(sizes[counts.argmax()])
    steady_s = _steady_steps(steps, usual_s)
    length_s = np.where(steps < 1.5 * steady_s, steps, steady_s)
    if times.marks_end:
        return np.insert(length_s, 0, steady_s[0])[place], usual_s
    return np.append(length_s, steady_s[-1])[place], usual_s


def _steady_steps(steps: Ints, usual_s: int) -> Ints:
    """For each step, that of the last steady run, since a file may turn from hours to quarters."""
    run = np.cumsum(np.diff(steps, prepend=0) != 0)
    is_steady = (np.bincount(run)[run] >= STEADY_STEPS) & (steps <= max(HOUR_S, usual_s))
    last_steady = np.maximum.accumulate(np.where(is_steady, np.arange(len(steps)), -1))
    return np.where(last_steady < 0, usual_s, steps[last_steady])


def _warn_if_ends(times: RowTimes, rows: Ints, usual_s: int) -> None:
    table, written_s = times.table, times.written_s[rows]
    if times.marks_end or times.length_s is not None or table.layout.timezone or table.request.options.stamps:
        return
    if says_start(table):
        return
    if written_s.min() % DAY_S == usual_s and written_s.max() % DAY_S == 0:
        warnings.warn(
            f"{table.source} starts one interval after midnight and stops at midnight. If its times mark "
            f"the ends of intervals, give {table.request.option('stamps', 'end')}.",
            TwosettleWarning,
            stacklevel=2,
        )
