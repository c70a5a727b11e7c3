"""The pool's one connection to the network: what it exports, and how it keeps its limit."""

import math

from twosettle.arrays import Quantity, clip
from twosettle.market.fleet import Fleet


def export_of(
    pv_kwh: Quantity, load_kwh: Quantity, battery_kwh: Quantity | float, curtailed_kwh: Quantity | float
) -> Quantity:
    return pv_kwh - curtailed_kwh - load_kwh - battery_kwh


def within_export_limit(
    pv_kwh: Quantity, load_kwh: Quantity, battery_kwh: Quantity, curtail_kwh: Quantity, fleet: Fleet
) -> tuple[Quantity, Quantity]:
    """The battery's move and the curtailed PV. Over the limit, discharge is cut first, and then more PV."""
    curtailed_kwh = clip(curtail_kwh, 0.0, pv_kwh if fleet.curtailment else 0.0)
    export_kwh = export_of(pv_kwh, load_kwh, battery_kwh, curtailed_kwh)
    excess_kwh = clip(export_kwh - fleet.export_limit_kwh, 0.0, math.inf)
    held_back_kwh = clip(-battery_kwh, 0.0, excess_kwh)
    return battery_kwh + held_back_kwh, clip(curtailed_kwh + (excess_kwh - held_back_kwh), 0.0, pv_kwh)
