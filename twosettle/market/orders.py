"""Checking what an aggregator hands in."""

import reprlib

import numpy as np

from twosettle.arrays import HOURS_PER_DAY, Floats, frozen
from twosettle.errors import ActionError
from twosettle.market.fleet import Fleet


def finite_numbers(values: object, shape: tuple[int, ...], expected: str) -> Floats:
    """`values` as an array of this shape, or an `ActionError` that says what was `expected`."""
    try:
        array = np.asarray(values)
    except (TypeError, ValueError, RuntimeError):
        array = np.asarray(None)
    if array.dtype.kind not in "fiu":
        raise ActionError(f"expected {expected}, got {reprlib.repr(values)}")
    if array.shape != shape and not (shape == () and array.size == 1):
        raise ActionError(f"expected {expected}, got the shape {array.shape}")
    if not np.isfinite(array).all():
        raise ActionError(f"expected {expected}, got NaN or infinity")
    return array.astype(np.float64).reshape(shape)


def accept_bids(bid_kwh: object, fleet: Fleet) -> Floats:
    """A day's bids, cut to the limit."""
    requested_kwh = finite_numbers(bid_kwh, (HOURS_PER_DAY,), "24 finite values of bid_kwh")
    return frozen(requested_kwh.clip(-fleet.bid_limit_kwh, fleet.bid_limit_kwh))
