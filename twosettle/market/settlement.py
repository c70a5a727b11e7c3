"""The bill of a step, for one step or for arrays of them."""

from typing import Generic, NamedTuple

from twosettle.arrays import Quantity
from twosettle.market.battery import stored_change
from twosettle.market.fleet import Fleet
from twosettle.market.site import export_of
from twosettle.market.tariff import Tariff, tariff_of


class Settlement(NamedTuple, Generic[Quantity]):
    """A step's bill. Costs are in currency, and negative when money is earned.

    Args:
        export_kwh: Into the network.
        trade_kwh: Sold in real time: the export less the bid.
        da_cost: Of the bid, at the DA price.
        rt_cost: Of the trade, at the RT price.
        network_cost: The network, import and export fees.
        imbalance_cost: The fee on the trade.
        wear_cost: Of the battery.
        cost: The sum of the five.
    """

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
    curtailed_kwh: Quantity | float = 0.0,
) -> Settlement[Quantity]:
    """Bill a step.

    Args:
        da_price: Currency per MWh.
        rt_price: Currency per MWh.
        pv_kwh: What the PV could make.
        load_kwh: What the homes use.
        bid_kwh: Sold day-ahead for this step, or bought if negative.
        battery_kwh: Into the battery: the applied move, as `move_battery` returns it.
        fleet: The fees, losses and wear.
        curtailed_kwh: How far the PV was turned down.

    Example:
        >>> from twosettle import Rules
        >>> home = Fleet.pool(Rules(), [10.0])
        >>> step = settle(50.0, 80.0, 3.0, 1.0, bid_kwh=2.0, battery_kwh=0.0, fleet=home)
        >>> step.da_cost, step.network_cost
        (-0.1, 0.02)
    """
    export_kwh = export_of(pv_kwh, load_kwh, battery_kwh, curtailed_kwh)
    change_kwh = stored_change(battery_kwh, fleet)
    return Settlement(
        export_kwh, *bill(da_price, rt_price, bid_kwh, export_kwh, change_kwh, tariff_of(fleet))
    )


def bill(
    da_price: Quantity,
    rt_price: Quantity,
    bid_kwh: Quantity,
    export_kwh: Quantity,
    change_kwh: Quantity,
    tariff: Tariff,
) -> tuple[Quantity, Quantity, Quantity, Quantity, Quantity, Quantity, Quantity]:
    """The fields of a `Settlement` after the export. A plain tuple keeps an environment's step quick."""
    da_cost, rt_cost, network_cost, imbalance_cost, wear_cost = tariff.costs(
        da_price, rt_price, bid_kwh, export_kwh, change_kwh
    )
    cost = da_cost + rt_cost + network_cost + imbalance_cost + wear_cost
    return export_kwh - bid_kwh, da_cost, rt_cost, network_cost, imbalance_cost, wear_cost, cost
