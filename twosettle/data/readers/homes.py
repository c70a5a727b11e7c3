"""Load and PV of homes, from the downloads of meters."""

import re
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from twosettle.arrays import Floats
from twosettle.data.dataset import Home, tidy_name
from twosettle.data.readers.ausgrid import CONTROLLED_LOAD, ausgrid_pv_sizes, ausgrid_readings
from twosettle.data.readers.intervals import intervals_of
from twosettle.data.readers.layouts import AUSGRID, HOME_LAYOUTS, NUMBERED_ROLES
from twosettle.data.readers.message_parts import listing
from twosettle.data.readers.row_times import read_row_times
from twosettle.data.readers.step_means import DECIMALS, Readings, StepMeans, step_means
from twosettle.data.readers.units import IN_KILO, home_unit
from twosettle.data.standard_time import find_zone, standard_offset_s
from twosettle.data.steps import checked_step_minutes
from twosettle.data.tables import limits
from twosettle.data.tables.files import Sources, described, each_source
from twosettle.data.tables.numbers import read_numbers
from twosettle.data.tables.reading import read_tables
from twosettle.data.tables.request import FileOptions, Request
from twosettle.data.tables.stamps import DAY_S, HOUR_S, MINUTE_S
from twosettle.data.tables.table import Table
from twosettle.errors import InputError, TwosettleWarning, did_you_mean
from twosettle.market.timeline import HOURS_PER_DAY

NIGHT_HOURS = [22, 23, 0, 1, 2, 3]
STANDBY_KW = 0.1
"""An idle inverter draws less than this, which its meter shows as negative PV."""
MOST_GLITCHES = 0.01
"""The share of readings that may be more negative still, before the column counts as net energy."""
EMPTY_NIGHTS = 0.75
"""PV cells that are empty for more of the night than this stand for no PV, and not for gaps."""

_AT_THE_GRID = r"(?<!off.)grid|import|export|feed.?in"
_EXPECTED = (
    "Give an Enphase report with consumption, Ausgrid's solar home data, "
    "or a table with the columns time, load_kwh, pv_kwh and, for several homes, home."
)
_DISAGREEMENT_CURE = "Give only one of them, or, if they are different homes, give each a name of its own."


@dataclass(frozen=True)
class MeteredHome:
    home: Home
    timezone: str
    """Where the home is."""
    load_kw: StepMeans
    pv_kw: StepMeans


@dataclass
class _Collected:
    timezone: str
    pv_kw: float | None = None
    channels: defaultdict[str, list[Readings]] = field(default_factory=lambda: defaultdict(list))


def read_homes(
    files: Sources, *, timezone: str | None = None, options: FileOptions | None = None, step_minutes: int = 60
) -> pd.DataFrame:
    """The columns of `homes.csv`: time, home, load_kwh and pv_kwh. Steps with no reading are absent.

    Args:
        files: A path, a DataFrame, or several.
        timezone: Where the homes are, as an IANA name. It is needed for times without an offset.
        options: What the files leave open, such as their unit.
        step_minutes: 60, 30 or 15. Energy is kWh in the step, and longer readings are spread evenly.
    """
    step_s = checked_step_minutes(step_minutes) * MINUTE_S
    frames = []
    for metered in gather_homes(files, options or FileOptions(), step_s, timezone=timezone):
        columns = [metered.load_kw.series("load_kwh"), metered.pv_kw.series("pv_kwh")]
        energy_kwh = pd.concat(columns, axis=1, sort=True) * metered.load_kw.step_hours
        frames.append(energy_kwh.assign(home=metered.home.name).reset_index())
    return pd.concat(frames, ignore_index=True)[["time", "home", "load_kwh", "pv_kwh"]]


def gather_homes(
    files: Sources,
    options: FileOptions,
    step_s: int,
    *,
    timezone: str | None,
    market_timezone: str | None = None,
    on_market_steps: bool = False,
    skip: Collection[str] = (),
) -> list[MeteredHome]:
    """The homes in order of name. They are in `timezone`, else where their layout is, else at the market."""
    find_zone(timezone or "UTC")
    timezone_argument = "home_timezone" if market_timezone else "timezone"
    request = Request(HOME_LAYOUTS, _EXPECTED, options, "home", NUMBERED_ROLES, timezone_argument)
    if (options.unit or "kwh").lower() not in IN_KILO:
        raise InputError(
            f"Homes cannot be in {options.unit!r}. Set {request.option('unit')} to Wh, kWh, W or kW."
        )
    sources, homes = each_source(files), dict[str, _Collected]()
    for source in sources:
        for table in read_tables(source, request):
            if "home" in table:
                limits.enforce(limits.HOMES, len(table["home"].distinct().texts), "homes", table.source)
            zone = timezone or table.layout.timezone or market_timezone
            read = ausgrid_readings if table.layout is AUSGRID else _readings
            for name, channel, readings in read(table, zone):
                homes.setdefault(name, _Collected(zone or "UTC")).channels[channel].append(readings)
            for name, pv_kw in ausgrid_pv_sizes(table).items():
                homes[name].pv_kw = pv_kw
    for name in dict.fromkeys(map(tidy_name, skip)):
        if homes.pop(name, None) is None:
            raise InputError(
                f"There is no home {name} to skip.{did_you_mean(name, homes)} "
                f"The homes are {listing(sorted(homes), 20)}."
            )
    if not homes:
        raise InputError(f"There is no home left to read in {described(sources)}. {_EXPECTED}")
    if without_pv := sorted(name for name, home in homes.items() if "pv" not in home.channels):
        message = f"No PV was found for {listing(without_pv)}, so it is zero. A column pv_kwh would give it."
        warnings.warn(message, TwosettleWarning, stacklevel=3)
    steps_of = market_timezone if on_market_steps else None
    return [_metered(name, homes.pop(name), steps_of, step_s) for name in sorted(homes)]


def _readings(table: Table, timezone: str | None) -> Iterator[tuple[str, str, Readings]]:
    """The name, the channel and the power in kW of each home in a table with a row for each interval."""
    times = read_row_times(table, timezone)
    channels = [channel for channel in ("load", "pv") if channel in table]
    units = [home_unit(table, channel) for channel in channels]
    for channel in channels:
        _warn_if_at_the_grid(table, channel)
    columns = read_numbers(table, channels)
    homes = table.rows_by_name("home") if "home" in table else {_name_of_file(table): np.arange(len(table))}
    for name, rows in homes.items():
        is_blank = np.all([np.nan_to_num(column[rows]) == 0 for column in columns], axis=0)
        intervals = intervals_of(times, rows, is_blank)
        found = {}
        for channel, unit, column in zip(channels, units, columns, strict=True):
            power_kw = column[intervals.rows] * IN_KILO[unit]
            if unit.endswith("h"):
                power_kw *= HOUR_S / (intervals.end_s - intervals.start_s)
            found[channel] = intervals.readings(times, power_kw)
        if "pv" in found:
            found["pv"] = _with_dark_nights(found["pv"], found["load"], timezone or "UTC")
        yield from ((name, channel, readings) for channel, readings in found.items())


def _name_of_file(table: Table) -> str:
    """Enphase starts the name of each report with the system's number, so its reports make one home."""
    system = re.match(r"(\d+)_.*report", table.file_name)
    return system[1] if system else tidy_name(table.file_name) or "home"


def _warn_if_at_the_grid(table: Table, channel: str) -> None:
    if re.search(_AT_THE_GRID, table[channel].heading.lower()):
        warnings.warn(
            f"{table.source}: the column {table[channel].heading!r} is read as the {channel}, but may hold "
            "only what passes to or from the grid. Give all that the home uses and all that its PV makes.",
            TwosettleWarning,
            stacklevel=2,
        )


def _is_empty_at_night(readings: Readings, timezone: str) -> bool:
    """Some inverters write nothing while they make nothing."""
    is_empty = np.isnan(readings.values)
    if is_empty.all() or not is_empty.any():
        return False
    local_s = readings.start_s + standard_offset_s(timezone, int(readings.start_s[0]))
    at_night = np.isin(local_s // HOUR_S % HOURS_PER_DAY, NIGHT_HOURS)
    metered_s = local_s[~is_empty]  # PV that came late or went early leaves whole days empty
    at_night &= (local_s > metered_s.min() - DAY_S // 2) & (local_s < metered_s.max() + DAY_S // 2)
    return bool(at_night.any() and is_empty[at_night].mean() > EMPTY_NIGHTS)


def _with_dark_nights(pv: Readings, load: Readings, timezone: str) -> Readings:
    """The two come from the same rows, and a row that lacks its load too stays a gap."""
    is_dark = np.isnan(pv.values) & ~np.isnan(load.values)
    if not is_dark.any() or not _is_empty_at_night(pv, timezone):
        return pv
    message = f"{pv.where.rpartition(',')[0]} has no PV readings at night, so empty PV cells count as zero."
    warnings.warn(message, TwosettleWarning, stacklevel=2)
    return replace(pv, values=np.where(is_dark, 0.0, pv.values))


def _metered(name: str, collected: _Collected, steps_of: str | None, step_s: int) -> MeteredHome:
    def means(channel: str) -> StepMeans:
        parts = [_without_negatives(part, channel, name) for part in collected.channels[channel]]
        subject = f"the {'PV' if channel == 'pv' else channel} of home {name}"
        return step_means(
            parts, steps_of or collected.timezone, step_s, subject=subject, cure=_DISAGREEMENT_CURE
        )

    load = means("load")
    pv = means("pv") if "pv" in collected.channels else replace(load, values=np.zeros_like(load.values))
    if CONTROLLED_LOAD in collected.channels:
        load = replace(load, values=_sum(load, means(CONTROLLED_LOAD)))
    return MeteredHome(Home(name, collected.pv_kw), collected.timezone, load, pv)


def _sum(general: StepMeans, controlled: StepMeans) -> Floats:
    """Homes gain and lose their controlled load, so its missing steps count as zero."""
    _, here, there = np.intersect1d(general.start_s, controlled.start_s, return_indices=True)
    total = general.values.copy()
    total[here] += controlled.values[there]
    return total.round(DECIMALS)


def _without_negatives(readings: Readings, channel: str, name: str) -> Readings:
    is_glitch = readings.values < -STANDBY_KW
    if is_glitch.any():
        fault = (
            f"{readings.where} {readings.lines[is_glitch][0]}: the {channel} of home {name} is negative, "
            f"in {is_glitch.sum():,} of {len(is_glitch):,} readings."
        )
        if is_glitch.mean() > MOST_GLITCHES:
            raise InputError(f"{fault} Give load and PV apart, each as zero or more, and not net energy.")
        warnings.warn(f"{fault} They count as missing.", TwosettleWarning, stacklevel=2)
    return replace(readings, values=np.where(is_glitch, np.nan, np.maximum(readings.values, 0)))
