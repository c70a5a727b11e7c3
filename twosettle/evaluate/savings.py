"""Where a saving comes from."""

import numpy as np
import pandas as pd

from twosettle.arrays import Floats
from twosettle.market import Fleet, settle, stored_change

MARKET_COLUMNS = ("da_price", "rt_price", "pv_kwh", "load_kwh")


def with_savings(ledger: pd.DataFrame, fleet: Fleet) -> pd.DataFrame:
    """Bill each hour twice more: with no bid, and with neither a bid nor a battery move.

    The battery is credited with what its moves would save if nothing were bid, and the bets on the spread
    with what the bids add to that. The two sum to the saving over `idle`.
    """
    idle_cost, battery_only_cost = cost_when_idle(ledger, fleet), _cost_with_no_bid(ledger, fleet)
    return ledger.assign(
        idle_cost=idle_cost,
        spread_saving=battery_only_cost - ledger["cost"],
        battery_saving=idle_cost - battery_only_cost,
        drawn_kwh=np.maximum(-stored_change(ledger["battery_kwh"].to_numpy(), fleet), 0.0),
    )


def cost_when_idle(hours: pd.DataFrame, fleet: Fleet) -> Floats:
    """`hours` has the `MARKET_COLUMNS`."""
    return _cost_with_no_bid(hours.assign(battery_kwh=0.0), fleet)


def _cost_with_no_bid(hours: pd.DataFrame, fleet: Fleet) -> Floats:
    da_price, rt_price, pv_kwh, load_kwh = (hours[column].to_numpy() for column in MARKET_COLUMNS)
    no_bid, battery_kwh = np.zeros(len(hours)), hours["battery_kwh"].to_numpy()
    return settle(da_price, rt_price, pv_kwh, load_kwh, no_bid, battery_kwh, fleet).cost
