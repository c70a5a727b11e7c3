"""Ausgrid's solar home data: a row for each customer, channel and day, with a column for each half hour."""

from collections.abc import Iterator

import numpy as np

from twosettle.data.readers.hourly import Readings
from twosettle.data.readers.layouts import HALF_HOURS
from twosettle.data.readers.wall_clock import instants
from twosettle.data.standard_time import standard_offset_s
from twosettle.data.tables.numbers import read_numbers
from twosettle.data.tables.stamps import HOUR_S, read_stamps
from twosettle.data.tables.table import Table

CONTROLLED_LOAD = "controlled load"
HALF_HOUR_S = HOUR_S // 2

_CHANNELS = {"GC": "load", "CL": CONTROLLED_LOAD, "GG": "pv"}


def readings(table: Table, timezone: str | None) -> Iterator[tuple[str, str, Readings]]:
    """The name, the channel and the power in kW of each home.

    Every day has 48 columns. Those of the hour that spring skips are left out, and the second pass
    through autumn's repeated hour is a gap.
    """
    is_channel = {channel: table["channel"].holds(f"^{code}$") for code, channel in _CHANNELS.items()}
    if (unknown := ~np.any(list(is_channel.values()), axis=0)).any():
        raise table.fault(table["channel"], unknown, f"is not known. Give {', '.join(_CHANNELS)}.")
    days, day_of_row = np.unique(read_stamps(table, table["time"]).day_s, return_inverse=True)
    written_s = (days[:, None] + HALF_HOUR_S * np.arange(len(HALF_HOURS))).ravel()
    zone, clock = timezone or "UTC", table.request.options.clock
    times = instants(written_s, zone if clock in (None, "wall") else "UTC")
    start_s = times.earlier_s - (standard_offset_s(zone, int(days[0])) if clock == "standard" else 0)
    start_s, exists = start_s.reshape(len(days), -1), ~times.is_skipped.reshape(len(days), -1)
    energy_kwh = read_numbers(table, HALF_HOURS)
    for name, home_rows in table.rows_by_name("home").items():
        for channel, is_this in is_channel.items():
            if len(rows := home_rows[is_this[home_rows]]):
                kept = exists[day_of_row[rows]]
                starts = start_s[day_of_row[rows]][kept]
                power_kw = 2 * np.column_stack([column[rows] for column in energy_kwh])[kept]
                lines = table.lines[rows].repeat(kept.sum(axis=1))
                where = f"{table.source}, {table.row_word}"
                yield (
                    name,
                    channel,
                    Readings(where, lines, starts, starts + HALF_HOUR_S, power_kw, HALF_HOUR_S),
                )


def pv_sizes(table: Table) -> dict[str, float]:
    """In kW, where the table gives them."""
    if "size" not in table:
        return {}
    size_kw = read_numbers(table, ["size", HALF_HOURS[0]])[0]  # the second may show the decimal mark
    firsts = {name: float(size_kw[rows[0]]) for name, rows in table.rows_by_name("home").items()}
    return {name: size for name, size in firsts.items() if size >= 0}
