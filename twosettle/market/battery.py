"""The battery's step (the paper's eq. 1), for one number or for arrays of them."""

import numpy as np

from twosettle.arrays import Quantity
from twosettle.market.fleet import Fleet


def stored_change(battery_kwh: Quantity, fleet: Fleet) -> Quantity:
    """The change in stored energy when `battery_kwh` passes the terminals."""
    return battery_kwh * _factor(battery_kwh, fleet)


def battery_for_change(change_kwh: Quantity, fleet: Fleet) -> Quantity:
    """The inverse of `stored_change`."""
    return change_kwh / _factor(change_kwh, fleet)


def move_battery(request_kwh: Quantity, stored_kwh: Quantity, fleet: Fleet) -> tuple[Quantity, Quantity]:
    """Cut a request to what is possible. Returns the applied move and the stored energy after it."""
    to_empty_kwh = (fleet.min_stored_kwh - stored_kwh) / fleet.discharge_factor
    to_full_kwh = (fleet.max_stored_kwh - stored_kwh) / fleet.charge_factor
    within_power_kwh = _clip(request_kwh, -fleet.max_battery_kwh, fleet.max_battery_kwh)
    battery_kwh = _clip(within_power_kwh, to_empty_kwh, to_full_kwh)
    after_kwh = stored_kwh + stored_change(battery_kwh, fleet)
    # Rounding can overshoot a limit in the last digit.
    return battery_kwh, _clip(after_kwh, fleet.min_stored_kwh, fleet.max_stored_kwh)


def _factor(direction: Quantity, fleet: Fleet) -> Quantity:
    if isinstance(direction, np.ndarray):
        return np.where(direction > 0, fleet.charge_factor, fleet.discharge_factor)
    return fleet.charge_factor if direction > 0 else fleet.discharge_factor


def _clip(value: Quantity, low: Quantity | float, high: Quantity | float) -> Quantity:
    # On one number, a NumPy call costs more than all the arithmetic of an hour.
    if isinstance(value, np.ndarray):
        return np.minimum(np.maximum(value, low), high)
    return low if value < low else high if value > high else value
