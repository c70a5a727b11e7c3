"""The stretch of UTC that each row of one node or one home stands for."""

import warnings
from typing import NamedTuple

import numpy as np

from twosettle.arrays import Floats, Ints
from twosettle.data.readers import wall_clock
from twosettle.data.readers.hourly import Readings
from twosettle.data.readers.layouts import NYISO
from twosettle.data.readers.timeline import Timeline, says_start
from twosettle.data.tables.stamps import DAY_S, HOUR_S
from twosettle.data.tables.table import Mask
from twosettle.errors import InputError, TwosettleWarning

NYISO_STEP_S, NYISO_LONGEST_S = 300, 1200
STEADY_STEPS = 6
"""So many equal steps in a row show an interval's length, and not readings that are missing."""


class Intervals(NamedTuple):
    rows: Ints
    start_s: Ints
    end_s: Ints
    usual_s: int

    def readings(self, line: Timeline, values: Floats) -> Readings:
        """`values` has one for each of `rows`."""
        table = line.table
        where = f"{table.source}, {table.row_word}"
        return Readings(where, table.lines[self.rows], self.start_s, self.end_s, values, self.usual_s)


def intervals_of(line: Timeline, rows: Ints, is_blank: Mask) -> Intervals:
    """`is_blank` marks those of `rows` that hold nothing, as meters write for the hour that spring skips."""
    rows, stamp_s = _in_utc(line, rows, is_blank)
    if not len(rows):
        return Intervals(rows, stamp_s, stamp_s, HOUR_S)
    if line.length_s is not None:
        length_s = line.length_s[rows]
        usual_s = int(np.median(length_s))
    else:
        length_s, usual_s = _lengths_from_steps(line, stamp_s)
    if length_s.max() >= DAY_S - HOUR_S:
        raise InputError(
            f"{line.table.place(rows[length_s.argmax()])}: the readings are a day or more apart. "
            "Give readings of an hour or less."
        )
    start_s = stamp_s - length_s if line.marks_end else stamp_s
    _warn_if_ends(line, rows, usual_s)
    return Intervals(rows, start_s, start_s + length_s, usual_s)


def _in_utc(line: Timeline, rows: Ints, is_blank: Mask) -> tuple[Ints, Ints]:
    """The rows that have a time, and their stamps in UTC."""
    written_s, offset_s = line.written_s[rows], line.offset_s[rows]
    stamp_s = written_s - np.nan_to_num(offset_s).astype(np.int64)
    on_wall = np.flatnonzero(np.isnan(offset_s))
    if not len(on_wall) or line.timezone is None:
        return rows, stamp_s
    # A label belongs to the last second of its interval.
    nudge_s = int(line.marks_end and wall_clock.ends_are_labels(written_s[on_wall], line.timezone))
    wall_s = written_s[on_wall] - nudge_s
    times = wall_clock.instants(wall_s, line.timezone)
    is_later = _is_second_pass(line, rows[on_wall], wall_s, times.is_repeated)
    stamp_s[on_wall] = np.where(is_later, times.later_s, times.earlier_s) + nudge_s
    skipped = on_wall[times.is_skipped]
    if not is_blank[skipped].all():
        _need_clock(
            line,
            rows[skipped[~is_blank[skipped]]],
            f"does not exist in {line.timezone}, where the clock skips it",
            "to leave such rows out",
        )
    return np.delete(rows, skipped), np.delete(stamp_s, skipped)


def _is_second_pass(line: Timeline, rows: Ints, wall_s: Ints, is_repeated: Mask) -> Mask:
    if line.is_second_pass is not None:
        return line.is_second_pass[rows]
    is_later = np.zeros(len(rows), dtype=np.bool_)
    for repeated in wall_clock.repeated_hours(wall_s, is_repeated):
        direction = wall_clock.direction(wall_s, repeated)
        if wall_clock.passes_once(wall_s, repeated):
            if not line.table.layout.timezone:
                problem = f"comes once, but twice on the clock of {line.timezone}"
                _need_clock(line, rows[repeated], problem, "to fill the second as a gap")
        elif direction == 0 and len(repeated) > 1:
            problem = "lies in a repeated hour, and the rows are not in an order that tells the two apart"
            _need_clock(line, rows[repeated], problem, "to take the two in the order of their rows")
        in_order = repeated[:: direction or 1]
        is_later[in_order] = wall_clock.second_pass(wall_s[in_order])
    return is_later


def _need_clock(line: Timeline, rows: Ints, problem: str, effect_of_wall: str) -> None:
    """Raise, unless the user has said that the table is on the wall clock."""
    table = line.table
    if table.request.options.clock == "wall":
        return
    flag = f"{table.request.flag_prefix}-clock"
    cures = [] if table.layout.timezone else [f"{flag} standard or {flag} utc if that is the file's clock"]
    cures += ["--home-timezone if the home is elsewhere"] * ("load" in table)
    cures += [f"{flag} wall {effect_of_wall}"]
    raise table.fault(table["time"], rows, f"{problem}. Give {', or '.join(cures)}.")


def _lengths_from_steps(line: Timeline, stamp_s: Ints) -> tuple[Ints, int]:
    """The length of each row's interval, and the usual one."""
    stamps, place = np.unique(stamp_s, return_inverse=True)
    steps = np.diff(stamps)
    if line.table.layout is NYISO and line.marks_end:  # its dispatch runs every 5 minutes, and when needed
        steps = np.insert(steps, 0, NYISO_LONGEST_S + 1)
        return np.where(steps > NYISO_LONGEST_S, (stamps - 1) % NYISO_STEP_S + 1, steps)[place], NYISO_STEP_S
    if not len(steps):
        return np.full(len(stamp_s), HOUR_S), HOUR_S
    sizes, counts = np.unique(steps, return_counts=True)
    usual_s = int(sizes[counts.argmax()])
    steady_s = _steady_steps(steps, usual_s)
    length_s = np.where(steps < 1.5 * steady_s, steps, steady_s)
    if line.marks_end:
        return np.insert(length_s, 0, steady_s[0])[place], usual_s
    return np.append(length_s, steady_s[-1])[place], usual_s


def _steady_steps(steps: Ints, usual_s: int) -> Ints:
    """For each step, that of the last steady run, since a file may turn from hours to quarters."""
    run = np.cumsum(np.diff(steps, prepend=0) != 0)
    is_steady = (np.bincount(run)[run] >= STEADY_STEPS) & (steps <= max(HOUR_S, usual_s))
    last_steady = np.maximum.accumulate(np.where(is_steady, np.arange(len(steps)), -1))
    return np.where(last_steady < 0, usual_s, steps[last_steady])


def _warn_if_ends(line: Timeline, rows: Ints, usual_s: int) -> None:
    table, written_s = line.table, line.written_s[rows]
    if line.marks_end or line.length_s is not None or table.layout.timezone or table.request.options.stamps:
        return
    if says_start(table):
        return
    if written_s.min() % DAY_S == usual_s and written_s.max() % DAY_S == 0:
        warnings.warn(
            f"{table.source} starts one interval after midnight and stops at midnight. If its times mark "
            f"the ends of intervals, give {table.request.flag_prefix}-stamps end.",
            TwosettleWarning,
            stacklevel=2,
        )
