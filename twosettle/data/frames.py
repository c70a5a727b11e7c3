"""Checking two pandas frames and making a dataset of them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from twosettle.arrays import Floats, frozen
from twosettle.data.dataset import Dataset, Home, tidy_name
from twosettle.data.standard_time import standard_clock
from twosettle.errors import InputError
from twosettle.files.spreadsheet import TIME_FORMAT
from twosettle.market.timeline import HOURS_PER_DAY

PRICE_COLUMNS = ("time", "da_price", "rt_price")
ENERGY_COLUMNS = ("load_kwh", "pv_kwh")
HOME_COLUMNS = ("time", "home", *ENERGY_COLUMNS)
LINE = "line"
"""The name of an index that holds each row's line in a file, which errors then give."""
HOUR = pd.Timedelta(hours=1)


def dataset_from_frames(
    prices: pd.DataFrame,
    homes: pd.DataFrame,
    *,
    timezone: str,
    name: str = "custom",
    currency: str = "USD",
    equipment: Sequence[Home] = (),
    notes: Sequence[str] = (),
    sources: tuple[str, str] = ("prices", "homes"),
) -> Dataset:
    """Make a dataset from frames with the columns of `prices.csv` and `homes.csv`, in any row order.

    `time` is a column or the index, has a timezone, and marks the start of the hour. Every home needs
    every hour of the prices. Hours outside whole days of local standard time are left out, with a note.
    `equipment` gives the PV and battery sizes of any homes. `sources` names the two frames in errors.
    """
    price_source, home_source = sources
    prices = _with_utc_times(prices, PRICE_COLUMNS, price_source)
    homes = _with_utc_times(homes, HOME_COLUMNS, home_source)
    hours = _whole_days(prices["time"], timezone, price_source)
    if left_out := prices["time"].nunique() - len(hours):
        notes = [*notes, f"{left_out} hours outside whole days of local standard time are left out."]

    by_home = _by_home(homes, home_source)
    names = sorted(by_home)
    described = {home.name: home for home in map(_checked_sizes, equipment)}
    if unknown := sorted(described.keys() - by_home.keys()):
        raise InputError(
            f"Sizes are given for {', '.join(unknown)}, but {home_source} has only {', '.join(names)}. "
            "Spell the names alike."
        )

    da_price, rt_price = _by_day(prices, ("da_price", "rt_price"), hours, price_source)
    energy = [_by_day(by_home[home], ENERGY_COLUMNS, hours, f"{home_source}, home {home}") for home in names]
    return Dataset(
        name=name,
        timezone=timezone,
        currency=currency,
        start=hours[0].to_pydatetime(),
        homes=tuple(described.get(home, Home(home)) for home in names),
        da_price=frozen(da_price),
        rt_price=frozen(rt_price),
        load_kwh=frozen([load for load, _ in energy]),
        pv_kwh=frozen([pv for _, pv in energy]),
        notes=tuple(notes),
    )


def _with_utc_times(frame: pd.DataFrame, columns: Sequence[str], source: str) -> pd.DataFrame:
    if "time" not in frame.columns and isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.rename_axis("time").reset_index()
    if missing := [column for column in columns if column not in frame.columns]:
        raise InputError(f"{source} has no column {', '.join(missing)}. It needs {', '.join(columns)}.")
    if frame.empty:
        raise InputError(f"{source} has no rows. It needs one for each hour.")
    if not isinstance(frame["time"].dtype, pd.DatetimeTZDtype) or frame["time"].isna().any():
        raise InputError(
            f"{source}: every time must be a timestamp with a timezone. "
            "Use pandas.to_datetime(..., utc=True) or Series.dt.tz_localize."
        )
    return frame[list(columns)].assign(time=frame["time"].dt.tz_convert("UTC"))


def _by_home(homes: pd.DataFrame, source: str) -> dict[str, pd.DataFrame]:
    codes, labels = pd.factorize(homes["home"])
    names = [tidy_name(str(label)) for label in labels]
    if (codes < 0).any() or "" in names:
        raise InputError(f"{source} has a row with no home. Name the home in every row.")
    if len(set(names)) < len(names):
        raise InputError(f"{source} spells one home's name in two ways. Remove stray spaces from the names.")
    return dict(zip(names, (rows for _, rows in homes.groupby(codes)), strict=True))


def _checked_sizes(home: Home) -> Home:
    sizes = [None if size is None else float(size) for size in (home.pv_kw, home.battery_kwh)]
    if not all(size is None or 0 <= size < np.inf for size in sizes):
        raise InputError(f"{home} has an impossible size. Give pv_kw and battery_kwh as zero or more.")
    return Home(tidy_name(home.name), *sizes)


def _whole_days(times: pd.Series, timezone: str, source: str) -> pd.DatetimeIndex:
    clock = standard_clock(timezone, times.min().year)
    first = times.min().tz_convert(clock).ceil("D")
    end = (times.max() + HOUR).tz_convert(clock).floor("D")
    if end <= first:
        raise InputError(f"{source} holds no whole day of standard time in {timezone}. Give a longer period.")
    return pd.date_range(first, end, freq="h", inclusive="left")


def _by_day(rows: pd.DataFrame, columns: Sequence[str], hours: pd.DatetimeIndex, source: str) -> list[Floats]:
    rows = _row_for_each_hour(rows, hours, source)
    return [_numbers(rows, column, source).reshape(-1, HOURS_PER_DAY) for column in columns]


def _row_for_each_hour(rows: pd.DataFrame, hours: pd.DatetimeIndex, source: str) -> pd.DataFrame:
    times = pd.DatetimeIndex(rows["time"])
    if (off_hour := np.flatnonzero((times - hours[0]) % HOUR != pd.Timedelta(0))).size:
        raise InputError(
            f"{_place(source, rows, off_hour[0])}: {_spelled(times[off_hour[0]])} is not the start of an "
            "hour. Give hourly rows; `twosettle import` makes them from shorter intervals."
        )
    if times.has_duplicates:
        again = int(times.duplicated().argmax())
        raise InputError(
            f"{_place(source, rows, again)}: {_spelled(times[again])} appears twice. Keep one row."
        )
    row_of_hour = times.get_indexer(hours.tz_convert("UTC"))
    if (missing := hours[row_of_hour < 0]).size:
        raise InputError(
            f"{source}: no row for {len(missing)} of {len(hours)} hours, first {_spelled(missing[0])}. "
            "Add the rows; `twosettle import` fills short gaps."
        )
    return rows.iloc[row_of_hour]


def _numbers(rows: pd.DataFrame, column: str, source: str) -> Floats:
    values = pd.to_numeric(rows[column], errors="coerce").to_numpy(dtype=np.float64, na_value=np.nan)
    checks = (
        (~np.isfinite(values), "Give a finite number."),
        ((values < 0) & (column in ENERGY_COLUMNS), "Give load and PV apart, each as zero or more."),
    )
    for is_bad, cure in checks:
        if is_bad.any():
            row = int(is_bad.argmax())
            cell, time = rows[column].iloc[row], _spelled(rows["time"].iloc[row])
            spelled = "empty" if pd.isna(cell) else f"'{cell}'"
            raise InputError(f"{_place(source, rows, row)}: {column} at {time} is {spelled}. {cure}")
    return values


def _place(source: str, rows: pd.DataFrame, row: int) -> str:
    return f"{source}, line {rows.index[row]}" if rows.index.name == LINE else source


def _spelled(time: pd.Timestamp) -> str:
    return f"{time.tz_convert('UTC'):{TIME_FORMAT}}"
