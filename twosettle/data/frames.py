"""Checking two pandas frames and making a dataset of them."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from twosettle.arrays import Floats, frozen
from twosettle.data.dataset import Dataset, Home, LiveData, tidy_name
from twosettle.data.standard_time import standard_clock
from twosettle.data.steps import checked_step_minutes, steps_in_words
from twosettle.errors import InputError
from twosettle.files.spreadsheet import TIME_FORMAT
from twosettle.limits import AMOUNT
from twosettle.market.timeline import MINUTES_PER_DAY, MINUTES_PER_HOUR, STEP_MINUTES

PRICE_COLUMNS = ("time", "da_price", "rt_price")
ENERGY_COLUMNS = ("load_kwh", "pv_kwh")
HOME_COLUMNS = ("time", "home", *ENERGY_COLUMNS)
LINE = "line"
"""The name of an index that holds each row's line in a file, which errors then give."""
MINUTE, DAY = pd.Timedelta(minutes=1), pd.Timedelta(days=1)

Unfinished = Literal["refuse", "leave out", "keep"]
"""What becomes of a last day on which some series have stopped."""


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
    step_minutes: int | None = None,
) -> Dataset:
    """Make a dataset from frames with the columns of `prices.csv` and `homes.csv`, in any row order.

    `time` is a column or the index, has a timezone, and marks the start of the step. Steps outside whole
    days of local standard time are left out, with a note.

    Args:
        prices: `time`, `da_price` and `rt_price`, in currency per MWh, with a row for each step.
        homes: `time`, `home`, `load_kwh` and `pv_kwh`, in kWh in the step. Every home needs every step.
        timezone: The market's, as an IANA name.
        name: What reports call the dataset.
        currency: That of the prices.
        equipment: The PV and battery sizes of any of the homes.
        notes: What a reader of the results must know about the data.
        sources: What errors call the two frames.
        step_minutes: 60, 30 or 15. By default it is the spacing of the prices.

    Example:
        >>> times = pd.date_range("2024-01-20", periods=96, freq="30min", tz="Europe/London")
        >>> prices = pd.DataFrame({"time": times, "da_price": 30.0, "rt_price": 32.0})
        >>> homes = pd.DataFrame({"time": times, "home": "mine", "load_kwh": 0.3, "pv_kwh": 0.0})
        >>> dataset = dataset_from_frames(prices, homes, timezone="Europe/London", currency="GBP")
        >>> dataset.days, dataset.step_minutes
        (2, 30)
    """
    return checked_series(
        prices,
        homes,
        "refuse",
        timezone=timezone,
        name=name,
        currency=currency,
        equipment=equipment,
        notes=notes,
        sources=sources,
        step_minutes=step_minutes,
    ).past


def checked_series(
    prices: pd.DataFrame,
    homes: pd.DataFrame,
    unfinished: Unfinished,
    *,
    timezone: str,
    name: str,
    currency: str,
    equipment: Sequence[Home],
    notes: Sequence[str],
    sources: tuple[str, str],
    step_minutes: int | None,
) -> LiveData:
    price_source, home_source = sources
    prices = _with_utc_times(prices, PRICE_COLUMNS, price_source)
    homes = _with_utc_times(homes, HOME_COLUMNS, home_source)
    step_minutes = _step_of_prices(prices["time"], step_minutes, price_source)
    steps = _whole_days(prices["time"], timezone, step_minutes, price_source)
    by_home = _by_home(homes, home_source)
    names = sorted(by_home)
    described = {home.name: home for home in map(_checked_sizes, equipment)}
    if unknown := sorted(described.keys() - by_home.keys()):
        raise InputError(
            f"Sizes are given for {', '.join(unknown)}, but {home_source} has only {', '.join(names)}. "
            "Spell the names alike."
        )

    frames = [(prices, ("da_price", "rt_price"), price_source)]
    frames += [(by_home[home], ENERGY_COLUMNS, f"{home_source}, home {home}") for home in names]
    ends = [[_end(rows, column, steps) for column in columns] for rows, columns, _ in frames]
    is_live = unfinished == "keep" or (unfinished == "leave out" and _stops_at_the_present(ends))
    if not is_live:
        ends = [[steps[-1] + step_minutes * MINUTE] * 2] * len(frames)
    (da_price, rt_price), *energy = (
        _from_first_step(rows, dict(zip(columns, own_ends, strict=True)), steps, source)
        for (rows, columns, source), own_ends in zip(frames, ends, strict=True)
    )
    metered_steps = min(len(values) for home in energy for values in home)
    load_kwh, pv_kwh = (frozen([home[channel][:metered_steps] for home in energy]) for channel in (0, 1))
    steps_per_day = MINUTES_PER_DAY // step_minutes
    days = min(len(da_price), len(rt_price), metered_steps) // steps_per_day
    whole = days * steps_per_day

    times = prices["time"].drop_duplicates()
    if left_out := int((times < steps[0]).sum()) if is_live else len(times) - len(steps):
        counted = f"{left_out} {steps_in_words(step_minutes)}"
        notes = [*notes, f"{counted} outside whole days of local standard time are left out."]
    if is_live and unfinished == "leave out":
        notes = [
            *notes,
            f"The unfinished day, {steps[0] + days * DAY:%Y-%m-%d}, and all after it are left out.",
        ]
    past = Dataset(
        name=name,
        timezone=timezone,
        currency=currency,
        start=steps[0].to_pydatetime(),
        homes=tuple(described.get(home, Home(home)) for home in names),
        da_price=frozen(da_price[:whole].reshape(days, -1)),
        rt_price=frozen(rt_price[:whole].reshape(days, -1)),
        load_kwh=frozen(load_kwh[:, :whole].reshape(len(names), days, -1)),
        pv_kwh=frozen(pv_kwh[:, :whole].reshape(len(names), days, -1)),
        notes=tuple(notes),
    )
    return LiveData(
        past, frozen(da_price[whole:]), frozen(rt_price[whole:]), load_kwh[:, whole:], pv_kwh[:, whole:]
    )


def _end(rows: pd.DataFrame, column: str, steps: pd.DatetimeIndex) -> pd.Timestamp:
    """When a series stops. The first day counts as part of it, so that a shorter series is an error."""
    known: pd.Series = rows["time"][rows[column].notna().to_numpy()]
    first_day_end = steps[0] + DAY
    return max(known.max() + (steps[1] - steps[0]), first_day_end) if len(known) else first_day_end


def _stops_at_the_present(ends: Sequence[Sequence[pd.Timestamp]]) -> bool:
    """Whether DA prices run ahead of the RT price and the meters as they do in a market, and no further."""
    (da_end, rt_end), *meter_ends = ends
    is_metered = all(abs(end - rt_end) < DAY for home in meter_ends for end in home)
    return is_metered and rt_end < da_end <= rt_end + 2 * DAY


def _with_utc_times(frame: pd.DataFrame, columns: Sequence[str], source: str) -> pd.DataFrame:
    if "time" not in frame.columns and isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.rename_axis("time").reset_index()
    if missing := [column for column in columns if column not in frame.columns]:
        raise InputError(f"{source} has no column {', '.join(missing)}. It needs {', '.join(columns)}.")
    if frame.empty:
        raise InputError(f"{source} has no rows. It needs one for each step.")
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
    if not all(size is None or 0 <= size <= AMOUNT for size in sizes):
        raise InputError(f"{home} has an impossible size. Give pv_kw and battery_kwh from 0 to {AMOUNT:g}.")
    return Home(tidy_name(home.name), *sizes)


def _spacing_minutes(times: pd.Series) -> float | None:
    """The commonest distance between neighbours, so that a stray or a missing row does not change it."""
    distances = times.drop_duplicates().sort_values().diff().dropna()
    return float(distances.mode().iloc[0] / MINUTE) if len(distances) else None


def _step_of_prices(times: pd.Series, asked_minutes: int | None, source: str) -> int:
    if asked_minutes is not None:
        asked_minutes = checked_step_minutes(asked_minutes)
    spacing = _spacing_minutes(times) or asked_minutes or MINUTES_PER_HOUR
    if spacing not in STEP_MINUTES:
        raise InputError(
            f"{source} has a row every {spacing:g} minutes. Give one every 60, 30 or 15 minutes; "
            "`twosettle import` makes them from other intervals."
        )
    if asked_minutes not in (None, spacing):
        raise InputError(
            f"{source} has a row every {spacing:g} minutes, and step_minutes is {asked_minutes}. "
            f"Set step_minutes to {spacing:g} (a folder has it in dataset.toml), "
            f"or give a row every {asked_minutes} minutes."
        )
    return int(spacing)


def _whole_days(times: pd.Series, timezone: str, step_minutes: int, source: str) -> pd.DatetimeIndex:
    clock, step = standard_clock(timezone, times.min().year), step_minutes * MINUTE
    first = times.min().tz_convert(clock).ceil("D")
    end = (times.max() + step).tz_convert(clock).floor("D")
    if end <= first:
        raise InputError(f"{source} holds no whole day of standard time in {timezone}. Give a longer period.")
    return pd.date_range(first, end, freq=step, inclusive="left")


def _from_first_step(
    rows: pd.DataFrame, ends: dict[str, pd.Timestamp], steps: pd.DatetimeIndex, source: str
) -> list[Floats]:
    """The value of each column at every step up to its own end."""
    step = steps[1] - steps[0]
    counts = {column: (end - steps[0]) // step for column, end in ends.items()}
    wanted = pd.date_range(steps[0], periods=max(counts.values()), freq=step)
    rows = _row_for_each_step(rows, wanted, step // MINUTE, source)
    return [_numbers(rows.iloc[:count], column, source) for column, count in counts.items()]


def _row_for_each_step(
    rows: pd.DataFrame, steps: pd.DatetimeIndex, step_minutes: int, source: str
) -> pd.DataFrame:
    times = pd.DatetimeIndex(rows["time"])
    if (off_step := np.flatnonzero((times - steps[0]) % (step_minutes * MINUTE) != pd.Timedelta(0))).size:
        _require_spacing(rows["time"], step_minutes, source)
        step = "an hour" if step_minutes == MINUTES_PER_HOUR else f"a step of {step_minutes} minutes"
        raise InputError(
            f"{_place(source, rows, off_step[0])}: {_spelled(times[off_step[0]])} is not the start of "
            f"{step}. Give a row every {step_minutes} minutes from local midnight; "
            "`twosettle import` makes them from other intervals."
        )
    if times.has_duplicates:
        again = int(times.duplicated().argmax())
        raise InputError(
            f"{_place(source, rows, again)}: {_spelled(times[again])} appears twice. Keep one row."
        )
    row_of_step = times.get_indexer(steps.tz_convert("UTC"))
    if (missing := steps[row_of_step < 0]).size:
        _require_spacing(rows["time"], step_minutes, source)
        raise InputError(
            f"{source}: no row for {len(missing)} of {len(steps)} {steps_in_words(step_minutes)}, "
            f"first {_spelled(missing[0])}. Add the rows; `twosettle import` fills short gaps."
        )
    return rows.iloc[row_of_step]


def _require_spacing(times: pd.Series, step_minutes: int, source: str) -> None:
    """A home on other steps than the prices' has stray or missing rows, but those are not the cause."""
    if (spacing := _spacing_minutes(times)) not in (None, step_minutes):
        raise InputError(
            f"{source} has a row every {spacing:g} minutes, and the prices one every {step_minutes}. "
            f"Give the kWh of every {step_minutes} minutes; `twosettle import` sums or spreads readings."
        )


def _numbers(rows: pd.DataFrame, column: str, source: str) -> Floats:
    values = pd.to_numeric(rows[column], errors="coerce").to_numpy(dtype=np.float64, na_value=np.nan)
    checks = (
        (~np.isfinite(values), "Give a finite number."),
        (np.abs(values) > AMOUNT, f"The limit is {AMOUNT:g}. Check the value and its unit."),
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
