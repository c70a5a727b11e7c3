"""The rules applied to a pool of homes (the paper's eq. 2)."""

from collections.abc import Sequence
from typing import NamedTuple

from twosettle.market.rules import Rules


class Fleet(NamedTuple):
    """Every number that the market's equations need. A named tuple, so compiled code takes it too."""

    homes: int
    capacity_kwh: float
    min_stored_kwh: float
    max_stored_kwh: float
    max_battery_kwh: float
    """The most that can pass the terminals in an hour. Finite even where the rules set no power limit."""
    bid_limit_kwh: float
    charge_factor: float
    discharge_factor: float
    wear_per_kwh2: float
    """`wear / capacity`: currency per squared kWh of change in stored energy."""
    network_fee: float
    imbalance_fee: float

    @classmethod
    def pool(cls, rules: Rules, battery_kwh: Sequence[float | None]) -> "Fleet":
        """Pool homes with these battery capacities. `None` stands for the rules' own."""
        capacity_kwh = float(sum(rules.battery_kwh if own is None else own for own in battery_kwh))
        share_that_fills = (rules.max_charge - rules.min_charge) / rules.charge_factor
        return cls(
            homes=len(battery_kwh),
            capacity_kwh=capacity_kwh,
            min_stored_kwh=rules.min_charge * capacity_kwh,
            max_stored_kwh=rules.max_charge * capacity_kwh,
            max_battery_kwh=min(rules.power_limit, share_that_fills) * capacity_kwh,
            bid_limit_kwh=rules.bid_limit_kwh * len(battery_kwh),
            charge_factor=rules.charge_factor,
            discharge_factor=rules.discharge_factor,
            wear_per_kwh2=rules.wear / capacity_kwh if capacity_kwh else 0.0,
            network_fee=rules.network_fee,
            imbalance_fee=rules.imbalance_fee,
        )
