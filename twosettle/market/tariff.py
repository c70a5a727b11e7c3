"""The terms of a step's cost, stated once. The bill and every solver read them here."""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from twosettle.arrays import KWH_PER_MWH, Quantity
from twosettle.market.fleet import Fleet

COST_PARTS = ("da_cost", "rt_cost", "network_cost", "imbalance_cost", "wear_cost")


class Fee(NamedTuple):
    """Currency per MWh on the export, or on the trade, which is the export less the bid.

    It is `rate` either way, plus `tilt` on what is sold and less `tilt` on what is bought.
    """

    on_trade: bool
    rate: float
    tilt: float = 0.0

    @classmethod
    def each_way(cls, on_trade: bool, selling: float, buying: float) -> "Fee":
        return cls(on_trade, (selling + buying) / 2, (selling - buying) / 2)


class Algebra(NamedTuple):
    """The operations that NumPy and cvxpy spell differently."""

    product: Callable[[Any, Any], Any]
    weighted_size: Callable[[float, Any], Any]
    weighted_square: Callable[[float, Any], Any]


NUMBERS = Algebra(operator.mul, lambda weight, x: weight * abs(x), lambda weight, x: weight * x * x)


class Tariff(NamedTuple):
    fees: tuple[Fee, ...]
    """In the order of their `COST_PARTS`."""
    wear_per_kwh2: float

    def costs(
        self,
        da_price: Quantity,
        rt_price: Quantity,
        bid_kwh: Quantity,
        export_kwh: Quantity,
        change_kwh: Quantity,
        algebra: Algebra = NUMBERS,
    ) -> list[Quantity]:
        """The `COST_PARTS` of a step, in currency."""
        product, weighted_size, weighted_square = algebra
        trade_kwh = export_kwh - bid_kwh
        parts = [product(da_price, bid_kwh) / -KWH_PER_MWH, product(rt_price, trade_kwh) / -KWH_PER_MWH]
        for on_trade, rate, tilt in self.fees:
            kwh = trade_kwh if on_trade else export_kwh
            cost = weighted_size(rate, kwh)
            parts.append((cost + tilt * kwh if tilt else cost) / KWH_PER_MWH)
        parts.append(weighted_square(self.wear_per_kwh2, change_kwh))
        return parts


def tariff_of(fleet: Fleet) -> Tariff:
    network = Fee.each_way(False, fleet.network_fee + fleet.export_fee, fleet.network_fee + fleet.import_fee)
    return Tariff((network, Fee(True, fleet.imbalance_fee)), fleet.wear_per_kwh2)
