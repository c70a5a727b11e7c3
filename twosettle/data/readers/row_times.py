"""What a table's time columns say: the time of each row, on which clock, and at which end of its interval."""

import re
import warnings
from dataclasses import dataclass, replace

import numpy as np

from twosettle.arrays import Ints
from twosettle.data.readers.layouts import ENDING, ERCOT, NYISO
from twosettle.data.readers.wall_clock import instants
from twosettle.data.standard_time import find_zone, standard_offset_s
from twosettle.data.tables.request import heading_key
from twosettle.data.tables.stamps import (
    DAY_S,
    HOUR_S,
    Offsets,
    offset_in_heading,
    offset_named,
    read_clocks,
    read_stamps,
    zone_in_heading,
)
from twosettle.data.tables.table import Mask, Table, matching
from twosettle.errors import InputError, TwosettleWarning, argument

QUARTER_S = HOUR_S // 4

_CLOCK_ALONE = r"^\d\d?([:.]\d\d(:.*|[-+\s].*|z)?|\s*[ap]m)?$"


@dataclass(frozen=True)
class RowTimes:
    """The arrays have a value for each row of the table."""

    table: Table
    timezone: str | None
    written_s: Ints
    """The time as written, in seconds since 1970."""
    offset_s: Offsets
    """NaN for a time on the wall clock."""
    marks_end: bool = False
    length_s: Ints | None = None
    """`None` where only the steps between rows tell it."""
    is_second_pass: Mask | None = None
    """For the repeated hour, where a flag tells it."""


def read_row_times(table: Table, timezone: str | None) -> RowTimes:
    has_date_apart = "date" in table and matching(table["time"].texts, _CLOCK_ALONE).mean() > 0.5
    day_s, clock_s, offset_s = read_stamps(table, table["date" if has_date_apart else "time"])
    has_date_apart = has_date_apart and (clock_s == clock_s[0]).all()  # or the dates are whole stamps
    if has_date_apart:
        clock_s, offset_s = read_clocks(table, table["time"])
    written_s = day_s + clock_s
    offset_s = _with_other_offsets(table, offset_s, timezone, written_s)
    is_numbered = has_date_apart and (table.layout is ERCOT or matching(table["time"].texts, r"^\d+$").all())
    marks_end = _marks_end(table, clock_s.astype(np.int64), is_numbered=bool(is_numbered))
    length_s = None if has_date_apart else _lengths(table, written_s, offset_s)
    times = RowTimes(table, timezone, written_s, offset_s, marks_end, length_s)
    if is_numbered:
        times = _from_numbered_hours(times, day_s)
    return replace(times, is_second_pass=_second_pass_by_flag(times))


def says_start(table: Table) -> bool:
    return bool(re.search("start|begin", heading_key(table["time"].heading)))


def _with_other_offsets(table: Table, offset_s: Offsets, timezone: str | None, written_s: Ints) -> Offsets:
    """Where a stamp has no offset, a column of zones may give it, or the heading, or the user."""
    fallbacks: list[Offsets | float] = [offset_in_heading(table["time"].heading)]
    if "zone" in table:
        zones = table["zone"].distinct()
        fallbacks.append(np.array(list(map(offset_named, zones.texts.to_pylist())), np.float32)[zones.codes])
    clock = None if table.layout.timezone else table.request.options.clock  # an operator's clock is known
    if clock == "utc":
        fallbacks.append(0)
    elif clock == "standard" and timezone:
        fallbacks.append(standard_offset_s(timezone, int(written_s[0])))
    for fallback in fallbacks:
        np.copyto(offset_s, fallback, where=np.isnan(offset_s))
    if timezone and not clock and (on_wall := np.isnan(offset_s)).any():
        _require_same_clock(table, timezone, written_s[on_wall])
        offset_s[on_wall] = _offset_of_named_zone(table, timezone, written_s, on_wall)
    if timezone is None and np.isnan(offset_s).any():
        raise table.fault(table["time"], np.isnan(offset_s), "has no offset. Give the timezone.")
    return offset_s


def _require_same_clock(table: Table, timezone: str, wall_s: Ints) -> None:
    """A column may name the clock's zone, as `Europe/Berlin`. Reading by another would shift every row."""
    if "zone" not in table:
        return
    wall_s = np.unique(wall_s)
    for name in table["zone"].distinct().texts.to_pylist():
        try:
            zone = find_zone(name).key
        except InputError:
            continue
        if (instants(wall_s, zone).earlier_s != instants(wall_s, timezone).earlier_s).any():
            raise InputError(
                f"{table.source} says that its times are in {zone}, and would be read in {timezone}. "
                f"Give {argument(table.request.timezone_argument, zone)}, "
                f"or {table.request.option('clock', 'wall')} if the file is wrong."
            )


def _offset_of_named_zone(table: Table, timezone: str, written_s: Ints, on_wall: Mask) -> float:
    """For a heading such as `Time (EST)`, which people also write over a wall clock. NaN stands for that."""
    if not (zone := zone_in_heading(table["time"].heading)):
        return np.nan
    named_s, wall_s = offset_named(zone), np.unique(written_s[on_wall])
    if (wall_s - instants(wall_s, timezone).earlier_s == named_s).any():
        return np.nan
    is_own = named_s == standard_offset_s(timezone, int(wall_s[0]))
    cure = table.request.option("clock", "standard" if is_own else "wall")
    reading = (
        f"on the wall clock of {timezone}. If they ignore summer time, give {cure}"
        if is_own
        else f"in {zone}, with no summer time. If they are on the clock of {timezone}, give {cure}"
    )
    message = f"{table.source}: the times under {table['time'].heading!r} are read {reading}."
    warnings.warn(message, TwosettleWarning, stacklevel=2)
    return np.nan if is_own else named_s


def _marks_end(table: Table, clock_s: Ints, *, is_numbered: bool) -> bool:
    if table.layout is NYISO:  # its hourly files mark the start, and its 5-minute files the end
        return bool((clock_s % HOUR_S).any())
    if table.layout.timezone:
        return table.layout is ERCOT
    if re.fullmatch(ENDING, heading_key(table["time"].heading)):
        return True
    if (stamps := table.request.options.stamps) and not says_start(table):  # one option for all files
        return stamps == "end"
    if is_numbered and clock_s.min() > 0 and clock_s.max() < DAY_S and not says_start(table):
        cure = table.request.cure("stamps", without_options="")
        raise table.fault(table["time"], np.array([0]), f"may be an hour's start or its end. {cure}")
    return bool(clock_s.max() >= DAY_S and clock_s.min() > 0)


def _lengths(table: Table, written_s: Ints, offset_s: Offsets) -> Ints | None:
    """From a column of ends, unless they are on a wall clock, whose changes would distort them."""
    if (
        "end" not in table
        or np.isnan(offset_s).any()
        or re.fullmatch(ENDING, heading_key(table["time"].heading))
    ):
        return None
    ends = read_stamps(table, table["end"])
    end_offset_s = np.where(np.isnan(ends.offset_s), offset_in_heading(table["end"].heading), ends.offset_s)
    if np.isnan(end_offset_s).any():
        return None
    length_s: Ints = ends.day_s + ends.clock_s - written_s - (end_offset_s - offset_s).astype(np.int64)
    length_s += length_s % 60 == 59  # ends written as 00:59:59
    if (length_s <= 0).any():
        raise table.fault(table["end"], length_s <= 0, "is not after the start. Correct it.")
    return length_s


def _from_numbered_hours(times: RowTimes, day_s: Ints) -> RowTimes:
    """Turn hour 1 to 24, and ERCOT's quarter 1 to 4, into the starts of the intervals."""
    table = times.table
    written_s = times.written_s - HOUR_S if times.marks_end else times.written_s
    length_s = HOUR_S
    if "quarter" in table:
        if (bad := ~table["quarter"].holds("^0?[1-4]$")).any():
            raise table.fault(table["quarter"], bad, "is no quarter of an hour. Give 1 to 4.")
        quarter = np.array([int(text) for text in table["quarter"].texts.to_pylist()])[table["quarter"].codes]
        written_s, length_s = written_s + (quarter - 1) * QUARTER_S, QUARTER_S
    times = replace(times, written_s=written_s, marks_end=False, length_s=np.full(len(table), length_s))
    return _counted_from_midnight(_with_hour_25_in_place(times, day_s), day_s)


def _with_hour_25_in_place(times: RowTimes, day_s: Ints) -> RowTimes:
    """CAISO calls the second pass through the repeated hour 25, and lists it after the first."""
    written_s, hour = times.written_s.copy(), (times.written_s - day_s) // HOUR_S
    for row in np.flatnonzero(hour == 24):
        earlier = np.flatnonzero((day_s[:row] == day_s[row]) & (hour[:row] < 24))
        if len(earlier) and instants(written_s[earlier[-1:]], times.timezone or "UTC").is_repeated.all():
            written_s[row] = written_s[earlier[-1]]
    return replace(times, written_s=written_s)


def _counted_from_midnight(times: RowTimes, day_s: Ints) -> RowTimes:
    """Hours numbered 1 to 23 or 1 to 25 on the day of a change count the hours that have passed."""
    hour, offset_s = (times.written_s - day_s) // HOUR_S, times.offset_s.copy()
    days = np.unique(day_s[np.isnan(offset_s)])
    midnight_s = instants(days, times.timezone or "UTC").earlier_s
    hours_in_day = (instants(days + DAY_S, times.timezone or "UTC").earlier_s - midnight_s) // HOUR_S
    for day, midnight, hours in zip(days, midnight_s, hours_in_day, strict=True):
        if hours in (23, 25) and hour[day_s == day].max() == hours - 1 and times.table.layout is not ERCOT:
            offset_s[day_s == day] = day - midnight
    if (bad := (hour < 0) | (hour >= 24) & np.isnan(offset_s)).any():
        raise times.table.fault(times.table["time"], bad, "is not an hour of that day. Check the timezone.")
    return replace(times, offset_s=offset_s)


def _second_pass_by_flag(times: RowTimes) -> Mask | None:
    if "flag" not in times.table or times.timezone is None:
        return None
    flag = times.table["flag"]
    is_set = flag.holds(r"^(y|yes|t|true|1|wahr|vrai)$")
    if times.table.layout is ERCOT or "dst" not in heading_key(flag.heading):
        return is_set
    # ERCOT's DSTFlag marks the second pass, where other tables mark all of summer time.
    flagged_s = times.written_s[is_set]
    is_near_change = instants(flagged_s, times.timezone).is_repeated
    is_near_change |= instants(flagged_s - 1, times.timezone).is_repeated
    return is_set if is_near_change.all() else ~is_set
