"""What charge is worth at midnight."""

import numpy as np

from twosettle.agents.programs import CarryValue
from twosettle.agents.programs.curves import KWH, PRICE
from twosettle.agents.programs.storage import rooms_with_foresight
from twosettle.arrays import Floats
from twosettle.market import BidView
from twosettle.market.timeline import HOURS_PER_DAY

TOMORROWS = 14
LEVELS = np.linspace(0.05, 0.95, 10)


def worth_for_tomorrow(view: BidView) -> CarryValue:
    """Plan the battery through several likely tomorrows, and fit a line to the worth of its first charge."""
    # Tomorrow's bids are not yet made and can follow the plan, so it pays no imbalance fee.
    fleet = view.fleet._replace(imbalance_fee=0.0)
    if fleet.max_battery_kwh == 0:
        return CarryValue()
    days, lowest_price = min(TOMORROWS, view.history.days), float(view.da_price.min())
    surplus_kwh = view.history.pv_kwh[-days:] - view.history.load_kwh[-days:]
    rooms, sizes = rooms_with_foresight(
        _prices_tomorrow(view, days),
        surplus_kwh,
        np.zeros(HOURS_PER_DAY),
        CarryValue(lowest_price, lowest_price),
        fleet,
    )
    room_kwh = (1 - LEVELS) * (fleet.max_stored_kwh - fleet.min_stored_kwh)
    worth = [
        np.interp(room_kwh, room[:size, KWH], room[:size, PRICE])
        for room, size in zip(rooms, sizes, strict=True)
    ]
    slope, when_empty = np.polyfit(LEVELS, np.mean(worth, axis=0), deg=1).tolist()
    return CarryValue(when_empty, when_empty + min(slope, 0.0))


def _prices_tomorrow(view: BidView, days: int) -> Floats:
    """Recent days' DA prices, shifted to start from tonight's price and to drift halfway to today's level."""
    recent = np.vstack([view.history.da_price[-days:], view.da_price])
    eves, fading = recent[:-1], 0.9 ** np.arange(1, HOURS_PER_DAY + 1)
    at_midnight = view.da_price[-1] - eves[:, -1:]
    in_level = (view.da_price.mean() - eves.mean(axis=1, keepdims=True)) / 2
    prices: Floats = recent[1:] + fading * at_midnight + (1 - fading) * in_level
    return prices
