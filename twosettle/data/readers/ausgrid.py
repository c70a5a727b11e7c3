"""Ausgrid's solar home data: a row for each customer, channel and day, with a column for each half hour."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from twosettle.arrays import Ints
from twosettle.data.readers.layouts import HALF_HOURS
from twosettle.data.readers.step_means import Readings
from twosettle.data.readers.wall_clock import instants
from twosettle.data.standard_time import standard_offset_s
from twosettle.data.tables.numbers import read_numbers
from twosettle.data.tables.stamps import HOUR_S, read_stamps
from twosettle.data.tables.table import Mask, Table

CONTROLLED_LOAD = "controlled load"
HALF_HOUR_S = HOUR_S // 2

_CHANNELS = {"GC": "load", "CL": CONTROLLED_LOAD, "GG": "pv"}


def ausgrid_readings(table: Table, timezone: str | None) -> Iterator[tuple[str, str, Readings]]:
    """The name, the channel and the power in kW of each home.

    Every day has 48 columns. Those of the hour that spring skips are left out, and the second pass
    through autumn's repeated hour is a gap.
    """
    is_channel = {channel: table["channel"].holds(f"^{code}$") for code, channel in _CHANNELS.items()}
    if (unknown := ~np.any(list(is_channel.values()), axis=0)).any():
        raise table.fault(table["channel"], unknown, f"is not known. Give {', '.join(_CHANNELS)}.")
    day_s, energy_kwh = read_stamps(table, table["time"]).day_s, read_numbers(table, HALF_HOURS)
    where, clock = f"{table.source}, {table.row_word}", table.request.options.clock
    for name, home_rows in table.rows_by_name("home").items():
        for channel, is_this in is_channel.items():
            if len(rows := home_rows[is_this[home_rows]]):
                exists, start_s, end_s = _half_hours(tuple(day_s[rows].tolist()), timezone or "UTC", clock)
                power_kw = 2 * np.column_stack([column[rows] for column in energy_kwh])[exists]
                lines = table.lines[rows].repeat(exists.sum(axis=1))
                yield name, channel, Readings(where, lines, start_s, end_s, power_kw, HALF_HOUR_S)


@lru_cache(maxsize=8)  # most homes have the same days, and so share these arrays
def _half_hours(days_s: tuple[int, ...], timezone: str, clock: str | None) -> tuple[Mask, Ints, Ints]:
    """Which half hours of each day exist, and when those start and end."""
    written_s = np.add.outer(days_s, HALF_HOUR_S * np.arange(len(HALF_HOURS)))
    times = instants(written_s.ravel(), timezone if clock in (None, "wall") else "UTC")
    start_s = times.earlier_s[~times.is_skipped]
    if clock == "standard":
        start_s -= standard_offset_s(timezone, days_s[0])
    return ~times.is_skipped.reshape(written_s.shape), start_s, start_s + HALF_HOUR_S


def ausgrid_pv_sizes(table: Table) -> dict[str, float]:
    """In kW, where the table gives them."""
    if "size" not in table:
        return {}
    size_kw = read_numbers(table, ["size", HALF_HOURS[0]])[0]  # the second may show the decimal mark
    firsts = {name: float(size_kw[rows[0]]) for name, rows in table.rows_by_name("home").items()}
    return {name: size for name, size in firsts.items() if size >= 0}
