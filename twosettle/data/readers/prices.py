"""The prices of one place, from the downloads of any operator."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from twosettle.data.readers.intervals import intervals_of
from twosettle.data.readers.layouts import ERCOT, NUMBERED_ROLES, price_layouts
from twosettle.data.readers.nodes import NodeChoice
from twosettle.data.readers.row_times import read_row_times
from twosettle.data.readers.step_means import Readings, StepMeans, step_means
from twosettle.data.readers.units import currency_of, per_mwh
from twosettle.data.standard_time import find_zone
from twosettle.data.steps import checked_step_minutes
from twosettle.data.tables.files import Sources, described, each_source
from twosettle.data.tables.numbers import read_numbers
from twosettle.data.tables.reading import read_tables
from twosettle.data.tables.request import FileOptions, Layout, Request, file_option
from twosettle.data.tables.stamps import MINUTE_S
from twosettle.data.tables.table import Mask, Table
from twosettle.errors import InputError, argument

DAY_AHEAD, REAL_TIME = "day-ahead", "real-time"

_MARKET_NAMES = {
    DAY_AHEAD: r"(^|[^a-z])(dam?|damlbmp|day.?ahead)($|[^a-z])",
    REAL_TIME: r"(^|[^a-z])(rt(m|pd|d|lbmp)?|real.?time)($|[^a-z])",
}
_EXPECTED = (
    "Give prices from CAISO OASIS, NYISO, ERCOT, PJM Data Miner or gridstatus, "
    "or a table with the columns time and price."
)


@dataclass(frozen=True)
class Prices:
    """Prices per MWh, and what their files say about them."""

    means: StepMeans
    layout: Layout
    nodes: list[str]
    asked_nodes_found: set[str]
    markets: set[str]
    currency: str | None
    shortest_s: int


def read_prices(
    files: Sources,
    *,
    node: str | Sequence[str] = (),
    timezone: str | None = None,
    market: str | None = None,
    options: FileOptions | None = None,
    step_minutes: int = 60,
) -> pd.Series:
    """Prices per MWh, indexed by the start of the step in UTC. Steps with no reading are absent.

    Args:
        files: A path, a DataFrame, or several.
        node: The name or number of the node, where the files have several, or all of its names.
        timezone: The market's, as an IANA name. It is needed for a plain table without offsets.
        market: `"day-ahead"` or `"real-time"`, where a table has both.
        options: What the files leave open, such as the order of their dates.
        step_minutes: 60, 30 or 15. Shorter prices become time-weighted means, and longer ones repeat.
    """
    step_s = checked_step_minutes(step_minutes) * MINUTE_S
    return gather_prices(files, node, timezone, market, options or FileOptions(), step_s).means.series(
        "price"
    )


def gather_prices(
    files: Sources,
    node: str | Sequence[str],
    timezone: str | None,
    market: str | None,
    options: FileOptions,
    step_s: int,
) -> Prices:
    _check_choices(timezone, market, options)
    request = Request(price_layouts(market), _EXPECTED, options, "price", NUMBERED_ROLES)
    choice = NodeChoice([node] if isinstance(node, str) else node)
    parts: list[Readings] = []
    nodes: dict[str, None] = {}
    markets, sources, last = set(), each_source(files), None
    for source in sources:
        for table in read_tables(source, request, lambda rows: choice.rows_in(rows) & _is_total(rows)):
            last = _of_market(table, market)
            markets |= _markets_named(last)
            for name, readings in _readings(last, timezone):
                nodes[name] = None
                parts.append(readings)
    choice.check(described(sources))
    if last is None:
        raise InputError(f"There are no prices in {described(sources)}. {_EXPECTED}")
    cure = "Give only one of them."
    if len(nodes) > 1:
        cure = f"Give {argument('node')} only for nodes that share no hour."
    subject = f"the {market} price" if market else "the price"
    means = step_means(parts, timezone or "UTC", step_s, subject=subject, cure=cure)
    currency = currency_of(last)
    shortest_s = min(part.usual_s for part in parts)
    return Prices(means, last.layout, list(filter(None, nodes)), choice.found, markets, currency, shortest_s)


def _check_choices(timezone: str | None, market: str | None, options: FileOptions) -> None:
    find_zone(timezone or "UTC")
    if market not in (None, DAY_AHEAD, REAL_TIME):
        raise InputError(f"There is no market {market!r}. Give {DAY_AHEAD} or {REAL_TIME}.")
    if (options.unit or "mwh").lower() not in ("mwh", "kwh"):
        raise InputError(
            f"Prices cannot be per {options.unit!r}. Set {file_option('price', 'unit')} to MWh or kWh."
        )


def _is_total(table: Table) -> Mask:
    """False for rows that hold a part of the price, another weighting of it, or a version since corrected."""
    if "component" in table:
        return table["component"].holds("^lmp$")
    if "node type" in table:  # ERCOT lists each load zone a second time, weighted by energy
        return ~table["node type"].holds("ew$")
    if "current" in table:
        return ~table["current"].holds("^(false|falsch|faux|0)$")
    return np.ones(len(table), dtype=np.bool_)


def _of_market(table: Table, market: str | None) -> Table:
    if market and "market" in table and (rows := table["market"].holds(_MARKET_NAMES[market])).any():
        return table.take(rows)
    return table


def _markets_named(table: Table) -> set[str]:
    """Which markets the table says it is of: by its cells, else its heading, else its file's name."""
    if table.layout is ERCOT:
        return {REAL_TIME if "quarter" in table else DAY_AHEAD}
    cells = " ".join(table["market"].distinct().texts.to_pylist()) if "market" in table else ""
    for text in (cells, table["price"].heading, table.file_name):
        if named := {market for market, name in _MARKET_NAMES.items() if re.search(name, text.lower())}:
            return named
    return set()


def _readings(table: Table, timezone: str | None) -> Iterator[tuple[str, Readings]]:
    times = read_row_times(table, table.layout.timezone or timezone)
    prices = per_mwh(table, *read_numbers(table, ["price"]))
    groups = table.rows_by_name("node") if "node" in table else {"": np.arange(len(table))}
    for node, rows in groups.items():
        intervals = intervals_of(times, rows, np.isnan(prices[rows]))
        yield node, intervals.readings(times, prices[intervals.rows])
