"""What an hour costs, for one hour or for arrays of them."""

from typing import Generic, NamedTuple

from twosettle.arrays import KWH_PER_MWH, Quantity
from twosettle.market.battery import stored_change
from twosettle.market.fleet import Fleet

COST_PARTS = ("da_cost", "rt_cost", "network_cost", "imbalance_cost", "wear_cost")


class Settlement(NamedTuple, Generic[Quantity]):
    """Costs are in currency, and negative when money is earned. `cost` is the sum of the five parts."""

    export_kwh: Quantity
    trade_kwh: Quantity
    da_cost: Quantity
    rt_cost: Quantity
    network_cost: Quantity
    imbalance_cost: Quantity
    wear_cost: Quantity
    cost: Quantity


def settle(
    da_price: Quantity,
    rt_price: Quantity,
    pv_kwh: Quantity,
    load_kwh: Quantity,
    bid_kwh: Quantity,
    battery_kwh: Quantity,
    fleet: Fleet,
) -> Settlement[Quantity]:
    """Bill an hour. `battery_kwh` is the applied move, as `move_battery` returns it."""
    export_kwh = pv_kwh - load_kwh - battery_kwh
    trade_kwh = export_kwh - bid_kwh
    change_kwh = stored_change(battery_kwh, fleet)

    da_cost = -da_price * bid_kwh / KWH_PER_MWH
    rt_cost = -rt_price * trade_kwh / KWH_PER_MWH
    network_cost = fleet.network_fee * abs(export_kwh) / KWH_PER_MWH
    imbalance_cost = fleet.imbalance_fee * abs(trade_kwh) / KWH_PER_MWH
    wear_cost = fleet.wear_per_kwh2 * change_kwh * change_kwh
    cost = da_cost + rt_cost + network_cost + imbalance_cost + wear_cost
    return Settlement(export_kwh, trade_kwh, da_cost, rt_cost, network_cost, imbalance_cost, wear_cost, cost)
