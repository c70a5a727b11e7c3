"""What a learner sees in an hour.

Prices are measured against the day's own DA prices, and energy is per home, so an observation means the
same in any market and for any size of fleet.
"""

import numpy as np
from numpy.typing import NDArray

from twosettle.arrays import HOURS_PER_DAY, Floats, Quantity
from twosettle.market import DispatchView, Fleet

Observation = NDArray[np.float32]

OBSERVATION_NAMES = (
    "charge",
    "bid",
    "idle_trade",
    "hour",
    "hour_sin",
    "hour_cos",
    "surplus",
    "da_price",
    "rt_price",
    "spread",
    "last_spread",
    "next_da_price",
    "highest_da_ahead",
    "lowest_da_ahead",
    "fee_share",
)
OWN_FEATURES = 3
"""The first entries depend on the aggregator's own decisions, and the rest on the data alone."""

OBSERVATION_LIMIT = 10.0
HOME_KWH = 5.0
LEAST_PRICE_SCALE = 5.0


def market_features(da_price: Floats, rt_price: Floats, surplus_kwh: Floats, fleet: Fleet) -> Observation:
    """Observations by day and hour, with the aggregator's own entries left at zero.

    No entry uses anything that is unknown in its hour.
    """
    level = da_price.mean(axis=1, keepdims=True)
    scale = np.maximum(da_price.std(axis=1, keepdims=True), LEAST_PRICE_SCALE)
    spread = rt_price - da_price
    last_spread = np.concatenate([[0.0], spread.ravel()[:-1]]).reshape(spread.shape)
    da_from_last_hour = da_price[:, ::-1]
    day_share = np.arange(HOURS_PER_DAY) / HOURS_PER_DAY

    def relative(price: Floats) -> Floats:
        return np.asarray(np.arcsinh((price - level) / scale))

    features = {
        "hour": day_share,
        "hour_sin": np.sin(2 * np.pi * day_share),
        "hour_cos": np.cos(2 * np.pi * day_share),
        "surplus": surplus_kwh / (fleet.homes * HOME_KWH),
        "da_price": relative(da_price),
        "rt_price": relative(rt_price),
        "spread": np.arcsinh(spread / scale),
        "last_spread": np.arcsinh(last_spread / scale),
        "next_da_price": relative(np.roll(da_price, -1, axis=1)),
        "highest_da_ahead": relative(np.maximum.accumulate(da_from_last_hour, axis=1)[:, ::-1]),
        "lowest_da_ahead": relative(np.minimum.accumulate(da_from_last_hour, axis=1)[:, ::-1]),
        "fee_share": np.arcsinh((fleet.network_fee + fleet.imbalance_fee) / scale),
    }
    table = np.zeros((*da_price.shape, len(OBSERVATION_NAMES)), dtype=np.float32)
    for name, values in features.items():
        table[..., OBSERVATION_NAMES.index(name)] = np.clip(values, -OBSERVATION_LIMIT, OBSERVATION_LIMIT)
    return table


def own_features(
    stored_kwh: Quantity, bid_kwh: Quantity, surplus_kwh: Quantity, fleet: Fleet
) -> tuple[Quantity, Quantity, Quantity]:
    """Each lies within [-1, 1], whatever the data."""
    usable_kwh = fleet.max_stored_kwh - fleet.min_stored_kwh
    idle_trade_kwh = surplus_kwh - bid_kwh
    return (
        (stored_kwh - fleet.min_stored_kwh) / (usable_kwh or 1.0),
        bid_kwh / (fleet.bid_limit_kwh or 1.0),
        idle_trade_kwh / (abs(idle_trade_kwh) + fleet.homes * HOME_KWH),
    )


def observe(view: DispatchView) -> Observation:
    """The environment's observation, made from an agent's view."""
    past, unseen = view.history, (0, HOURS_PER_DAY - view.hours_seen)
    table = market_features(
        np.vstack([past.da_price[-1:], view.da_price]),
        np.vstack([past.rt_price[-1:], np.pad(view.rt_price, unseen)]),
        np.vstack([past.pv_kwh[-1:] - past.load_kwh[-1:], np.pad(view.pv_kwh - view.load_kwh, unseen)]),
        view.fleet,
    )
    observation: Observation = table[-1, view.hour]
    bid_kwh = float(view.bid_kwh[view.hour])
    observation[:OWN_FEATURES] = own_features(view.stored_kwh, bid_kwh, view.surplus_kwh, view.fleet)
    return observation
