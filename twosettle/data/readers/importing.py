"""Making a dataset of downloads."""

import warnings
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from datetime import timezone as fixed_offset

import numpy as np

from twosettle.arrays import Floats, frozen
from twosettle.data.catalog import load_dataset
from twosettle.data.dataset import Dataset, tidy_name
from twosettle.data.readers.days import EPOCH, Days, moved_days, moving_note, price_days, shared_days
from twosettle.data.readers.gaps import GapFiller
from twosettle.data.readers.homes import MeteredHome, gather_homes
from twosettle.data.readers.hourly import Hourly
from twosettle.data.readers.plausibility import home_warnings, price_warnings
from twosettle.data.readers.prices import DAY_AHEAD, REAL_TIME, Prices, gather_prices
from twosettle.data.standard_time import find_zone, standard_offset_s
from twosettle.data.tables import limits
from twosettle.data.tables.files import Sources
from twosettle.data.tables.request import FileOptions
from twosettle.errors import InputError, TwosettleWarning, argument
from twosettle.market.timeline import HOURS_PER_DAY

SHIPPED_HOMES_NOTE = (
    "Homes and prices come from different places: the homes are the shipped ones, metered in Fontana, "
    "California, in 2016-17, and are moved to the same season and weekday of the prices."
)


def import_dataset(
    day_ahead: Sources,
    real_time: Sources,
    *,
    timezone: str,
    node: str | Sequence[str] = (),
    homes: Sources | None = None,
    home_timezone: str | None = None,
    move_homes: bool = False,
    skip_homes: Sequence[str] = (),
    start: date | str | None = None,
    end: date | str | None = None,
    max_gap_hours: int = 6,
    name: str = "imported",
    currency: str | None = None,
    price_options: FileOptions | None = None,
    home_options: FileOptions | None = None,
) -> Dataset:
    """What `twosettle import` does, short of saving. Likely mistakes raise a `TwosettleWarning`.

    The dataset has the whole days that all files cover, from `start` to `end` inclusive. With no `homes`,
    the shipped homes are moved to the prices' season and weekday; `move_homes` does so with your own.
    """
    find_zone(timezone)
    first_day, last_day = _as_date(start, "start"), _as_date(end, "end")
    nodes = [node] if isinstance(node, str) else list(node)
    prices = {
        market: gather_prices(files, nodes, timezone, market, price_options or FileOptions())
        for market, files in ((DAY_AHEAD, day_ahead), (REAL_TIME, real_time))
    }
    _check_markets(prices[DAY_AHEAD], prices[REAL_TIME], nodes)
    hourly = {market: found.hourly for market, found in prices.items()}
    offset_s = standard_offset_s(timezone, max(int(series.start_s[0]) for series in hourly.values()))
    days = price_days(hourly, offset_s, first_day, last_day)

    if homes is None:
        metered = _shipped_homes(skip_homes)
    else:
        metered = gather_homes(
            homes,
            home_options or FileOptions(),
            timezone=home_timezone,
            market_timezone=timezone,
            on_market_hours=not move_homes,
            skip=skip_homes,
        )
    notes = [" ".join(_origin(market, found) for market, found in prices.items())]
    if homes is None or move_homes:
        days, home_days = moved_days(days, metered, timezone)
        notes.append(SHIPPED_HOMES_NOTE if homes is None else moving_note(metered, home_days, timezone))
    else:
        days = shared_days(days, metered, offset_s)
        home_days = [Days(np.array(days), offset_s)] * len(metered)
    limits.enforce(limits.HOME_HOURS, len(metered) * len(days) * HOURS_PER_DAY, "home-hours", "The dataset")

    filler, hours_s = GapFiller(max_gap_hours), Days(np.array(days), offset_s).hours_s()
    da_price, rt_price = (
        filler.values(series, hours_s, f"{market} price") for market, series in hourly.items()
    )
    load_kwh, pv_kwh = _energy(metered, home_days, filler)
    filler.refuse_long_gaps()
    dataset = Dataset(
        name=tidy_name(name),
        timezone=timezone,
        currency=tidy_name(currency or prices[DAY_AHEAD].currency or prices[REAL_TIME].currency or "USD"),
        start=datetime.combine(EPOCH + timedelta(days[0]), time(), fixed_offset(timedelta(seconds=offset_s))),
        homes=tuple(home.home for home in metered),
        da_price=frozen(da_price.reshape(-1, HOURS_PER_DAY)),
        rt_price=frozen(rt_price.reshape(-1, HOURS_PER_DAY)),
        load_kwh=load_kwh,
        pv_kwh=pv_kwh,
        notes=(*notes, filler.note()),
    )
    doubts = list(price_warnings(dataset, *prices.values()))
    if homes is not None:
        doubts += home_warnings(dataset)
    for doubt in doubts:
        warnings.warn(doubt, TwosettleWarning, stacklevel=2)
    return dataset


def _as_date(day: date | str | None, name: str) -> date | None:
    if not isinstance(day, str):
        return day.date() if isinstance(day, datetime) else day
    try:
        return date.fromisoformat(day)
    except ValueError:
        raise InputError(f"{argument(name)} cannot be {day!r}. Give a date such as 2024-01-31.") from None


def _check_markets(day_ahead: Prices, real_time: Prices, asked: Sequence[str]) -> None:
    found = day_ahead.asked_nodes_found | real_time.asked_nodes_found
    if found and (unused := [node for node in asked if node.casefold() not in map(str.casefold, found)]):
        raise InputError(f"No price file has the node {', '.join(unused)}. Check {argument('node')}.")
    if not asked and day_ahead.nodes and real_time.nodes and day_ahead.nodes != real_time.nodes:
        warnings.warn(
            f"The day-ahead prices are for {day_ahead.nodes[0]}, and the real-time prices for "
            f"{real_time.nodes[0]}. If that is one place, give {argument('node')} for each name.",
            TwosettleWarning,
            stacklevel=3,
        )


def _origin(market: str, prices: Prices) -> str:
    nodes = f", node {' and '.join(prices.nodes)}" if prices.nodes else ""
    return f"The {market} prices are from {prices.layout.name}{nodes}".removesuffix(".") + "."


def _shipped_homes(skip: Sequence[str]) -> list[MeteredHome]:
    shipped = load_dataset()
    names = [home.name for home in shipped.homes]
    if not set(skip) < set(names):
        raise InputError(f"Cannot skip {', '.join(skip)}. Keep at least one of the homes {', '.join(names)}.")
    hours_s = shipped.times.tz_convert(None).as_unit("s").to_numpy().view(np.int64)
    is_whole = np.ones(len(hours_s), dtype=np.bool_)
    return [
        MeteredHome(home, shipped.timezone, *(Hourly(hours_s, values.ravel(), is_whole) for values in energy))
        for home, *energy in zip(shipped.homes, shipped.load_kwh, shipped.pv_kwh, strict=True)
        if home.name not in skip
    ]


def _energy(homes: Sequence[MeteredHome], days: Sequence[Days], filler: GapFiller) -> tuple[Floats, Floats]:
    """Load and PV, indexed by home, day and hour."""
    load_kwh, pv_kwh = [], []
    for home, own_days in zip(homes, days, strict=True):
        hours_s, subject = own_days.hours_s(), f"home {home.home.name}"
        load_kwh.append(filler.values(home.load_kwh, hours_s, subject).reshape(-1, HOURS_PER_DAY))
        pv_kwh.append(filler.values(home.pv_kwh, hours_s, subject).reshape(-1, HOURS_PER_DAY))
    return frozen(load_kwh), frozen(pv_kwh)
