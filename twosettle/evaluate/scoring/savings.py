"""Where a saving comes from."""

import numpy as np
import pandas as pd

from twosettle.arrays import Floats
from twosettle.market import Fleet, settle, stored_change
from twosettle.market.site import within_export_limit
from twosettle.market.views import SERIES


def with_savings(ledger: pd.DataFrame, fleet: Fleet) -> pd.DataFrame:
    """Bill each step twice more: with no bid, and as `idle` would have it.

    The battery is credited with what its moves and the curtailment would save if nothing were bid, and the
    bets on the spread with what the bids add to that. The two sum to the saving over `idle`.
    """
    da_price, rt_price, pv_kwh, load_kwh = (ledger[name].to_numpy() for name in SERIES)
    battery_kwh, curtailed_kwh = ledger["battery_kwh"].to_numpy(), ledger["curtailed_kwh"].to_numpy()
    no_bid = np.zeros(len(ledger))
    with_no_bid = settle(da_price, rt_price, pv_kwh, load_kwh, no_bid, battery_kwh, fleet, curtailed_kwh).cost
    idle_cost = cost_when_idle(rt_price, pv_kwh, load_kwh, fleet)
    return ledger.assign(
        idle_cost=idle_cost,
        spread_saving=with_no_bid - ledger["cost"],
        battery_saving=idle_cost - with_no_bid,
        drawn_kwh=np.maximum(-stored_change(battery_kwh, fleet), 0.0),
    )


def cost_when_idle(rt_price: Floats, pv_kwh: Floats, load_kwh: Floats, fleet: Fleet) -> Floats:
    """Of each step, with no bid, no battery, and no more curtailment than the export limit forces."""
    nothing = np.zeros_like(pv_kwh)
    _, forced_kwh = within_export_limit(pv_kwh, load_kwh, nothing, nothing, fleet)
    return settle(nothing, rt_price, pv_kwh, load_kwh, nothing, nothing, fleet, forced_kwh).cost
