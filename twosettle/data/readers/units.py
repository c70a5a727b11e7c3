"""The units and the currency that a table's headings name, or that the user gives."""

import re
import warnings

import numpy as np

from twosettle.arrays import KWH_PER_MWH, Floats
from twosettle.data.tables.request import heading_key
from twosettle.data.tables.table import Table
from twosettle.errors import InputError, TwosettleWarning

LOWEST_USUAL_PRICE = 2.0
"""Per MWh. No market stays below this for nineteen hours in twenty."""
IN_KILO = {"wh": 0.001, "kwh": 1.0, "mwh": 1000.0, "w": 0.001, "kw": 1.0, "mw": 1000.0}

_CURRENCIES = {"EUR": "eur|€", "GBP": "gbp|£|pence|(?<![a-z])p/kwh", "USD": "usd"} | {
    code: code.lower() for code in ("AUD", "CAD", "CHF", "CZK", "DKK", "JPY", "NOK", "NZD", "PLN", "SEK")
}
_HUNDREDTHS = (
    r"¢|(?<![a-z])((euro?|us)?(cts?|cents?|centimes?)|pence|[oöø]re|rp|rappen|snt)(?![a-z])"
    r"|(?<![a-z])(c|ct|p|cents?)(\W?[])]|(eur|per|[\W_])*kwh)"
)
_ENERGY_OR_POWER = re.compile(
    r"(?P<watts>kw|mw|w(?=h)|(?<![a-z])w(?!/)|(?<![a-z])watts?)"
    r"(?P<hours>[-\s_.*·⋅]?h(?:rs?|ours?)?)?(?P<hourly>/h)?(?![a-z])"
)


def looks_per_kwh(prices: Floats) -> bool:
    return bool(np.nanquantile(np.abs(prices), 0.95) < LOWEST_USUAL_PRICE)


def currency_of(table: Table) -> str | None:
    label = _price_label(table)
    return next((code for code, sign in _CURRENCIES.items() if re.search(sign, label)), None)


def per_mwh(table: Table, prices: Floats) -> Floats:
    """The table's prices, converted if they are per kWh."""
    label = _price_label(table)
    unit = heading_key(table.request.options.unit or label)
    if table.layout.timezone or "kwh" not in unit or np.isnan(prices).all():
        return prices
    if "mwh" in label and not looks_per_kwh(prices):  # the user speaks of another file
        return prices
    if re.search(_HUNDREDTHS, label):
        return prices * (KWH_PER_MWH / 100)
    if not currency_of(table) and (usual := np.nanmedian(prices)) > LOWEST_USUAL_PRICE:
        _warn(
            f"{table.source}: {usual:.3g} is a high price for a kWh. If the prices are in cents, "
            "head their column price (ct/kWh)."
        )
    return prices * KWH_PER_MWH


def home_unit(table: Table, channel: str) -> str:
    """One of `IN_KILO`."""
    heading, given = table[channel].heading, table.request.options.unit
    named, option = _unit_in(heading), table.request.option("unit")
    if given and named and given.lower() != named:
        _warn(
            f"{table.source}: the column {heading!r} is read in {given}, as {option} says. "
            "If the files differ in their units, name each in its heading and leave that option out."
        )
    if unit := given or named:
        return unit.lower()
    raise InputError(f"{table.source}: the column {heading!r} has no unit. Set {option} to Wh, kWh, W or kW.")


def _price_label(table: Table) -> str:
    """The price's heading in lower case, and what a column of units adds to it."""
    cells = table["unit"].texts.to_pylist() if "unit" in table else []
    if len(units := {cell.lower() for cell in cells if "wh" in cell.lower()}) > 1:
        raise InputError(
            f"{table.source} has prices in {' and '.join(sorted(units)[:5])}. Give a file for each unit."
        )
    return " ".join([re.sub(r"(?<=[a-z])(?=[A-Z][a-gi-z])", " ", table["price"].heading).lower(), *units])


def _unit_in(heading: str) -> str | None:
    if not (found := _ENERGY_OR_POWER.search(heading.lower())):
        return None
    return found["watts"].partition("w")[0] + ("wh" if found["hours"] and not found["hourly"] else "w")


def _warn(message: str) -> None:
    warnings.warn(message, TwosettleWarning, stacklevel=3)
