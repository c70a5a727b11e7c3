"""A day's bids as `Bidding-v0` makes them, one hour a step."""

from collections.abc import Sequence
from typing import Generic

from twosettle.arrays import Ints, Quantity, clip
from twosettle.envs.observations import Observation, Observer
from twosettle.market import Fleet, move_battery
from twosettle.market.simulator import Entry


class BidPlan(Generic[Quantity]):
    """The bids so far, and the charge that delivering them would leave on a day of usual surplus."""

    def __init__(
        self,
        observer: Observer,
        day: int | Ints,
        stored_kwh: Quantity,
        usual_kwh: Sequence[Quantity],
        fleet: Fleet,
    ) -> None:
        self._observer, self._day, self._fleet = observer, day, fleet
        self._planned_kwh: Quantity = stored_kwh
        self._usual_kwh: Sequence[Quantity] = usual_kwh
        self.bid_kwh: list[Quantity] = []

    @property
    def is_complete(self) -> bool:
        return len(self.bid_kwh) == len(self._usual_kwh)

    def observation(self) -> Observation:
        hour = len(self.bid_kwh)
        return self._observer.bidding(self._day, hour, self._planned_kwh, self._usual_kwh[hour])

    def place(self, share: Quantity) -> Entry[Quantity]:
        """Bid this share of the limit for the next hour."""
        usual_kwh, limit_kwh = self._usual_kwh[len(self.bid_kwh)], self._fleet.bid_limit_kwh
        self.bid_kwh.append(clip(share, -1.0, 1.0) * limit_kwh)
        battery_kwh, self._planned_kwh = move_battery(
            usual_kwh - self.bid_kwh[-1], self._planned_kwh, self._fleet
        )
        return {
            "requested_kwh": share * limit_kwh,
            "bid_kwh": self.bid_kwh[-1],
            "planned_battery_kwh": battery_kwh,
        }
