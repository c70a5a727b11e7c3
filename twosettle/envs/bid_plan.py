"""A day's bids as a `Bidding` environment makes them, one DA interval a step."""

from collections.abc import Sequence
from typing import Generic

from twosettle.arrays import Quantity, clip
from twosettle.market import Fleet, move_battery


class BidPlan(Generic[Quantity]):
    """The bids so far, and the charge that delivering them would leave on a day of usual surplus.

    `usual_kwh` has a value for each interval, and `fleet` is one `over_an_interval`.
    """

    def __init__(self, stored_kwh: Quantity, usual_kwh: Sequence[Quantity], fleet: Fleet) -> None:
        self.fleet = fleet
        self.planned_kwh: Quantity = stored_kwh
        self.usual_kwh: Sequence[Quantity] = usual_kwh
        self.bid_kwh: list[Quantity] = []

    @property
    def is_complete(self) -> bool:
        return len(self.bid_kwh) == len(self.usual_kwh)

    def place(self, share: Quantity) -> Quantity:
        """Bid this share of the limit for the next interval. Returns the battery's move that delivers it."""
        usual_kwh = self.usual_kwh[len(self.bid_kwh)]
        self.bid_kwh.append(clip(share, -1.0, 1.0) * self.fleet.bid_limit_kwh)
        battery_kwh, self.planned_kwh = move_battery(
            usual_kwh - self.bid_kwh[-1], self.planned_kwh, self.fleet
        )
        return battery_kwh


def over_an_interval(fleet: Fleet, steps: int) -> Fleet:
    """As if `steps` steps were one."""
    return fleet._replace(
        max_battery_kwh=fleet.max_battery_kwh * steps,
        discharge_limit_kwh=fleet.max_discharge_kwh * steps,
        export_limit_kwh=fleet.export_limit_kwh * steps,
        wear_per_kwh2=fleet.wear_per_kwh2 / steps,
    )
