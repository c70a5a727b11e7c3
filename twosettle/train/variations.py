"""Made-up variations of the training days, so that a policy does not learn just one market and season."""

from dataclasses import replace

import numpy as np

from twosettle.arrays import frozen
from twosettle.data import Dataset
from twosettle.market.timeline import timeline_of


def variation_of(data: Dataset, rng: np.random.Generator) -> Dataset:
    """Other levels of prices and of PV, and a spread with other size, memory and spikes."""
    from scipy.signal import lfilter  # takes half a second to load

    shape, step_hours = data.da_price.shape, timeline_of(data.da_price).step_hours
    level = np.abs(data.da_price).mean(axis=1, keepdims=True)
    memory = rng.uniform(0.1, 0.85) ** step_hours
    drift = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_t(3, data.da_price.size)).reshape(
        shape
    )
    is_spike = rng.random(data.da_price.size) < rng.uniform(0, 0.02)
    spikes = lfilter([1], [1, -memory / 2], is_spike * rng.exponential(3, is_spike.size)).reshape(shape)
    noise = level * (rng.uniform(0, 0.4) * drift + spikes - spikes.mean())
    # Each day gets the spreads of another, which leaves a policy nothing to learn by heart.
    of_other_days = np.roll(data.rt_price - data.da_price, rng.integers(data.days), axis=0)
    spread = rng.uniform(0, 1.5) * of_other_days + noise
    price_factor = np.exp(rng.uniform(np.log(0.2), np.log(2)))
    return replace(
        data,
        da_price=frozen(price_factor * data.da_price),
        rt_price=frozen(price_factor * (data.da_price + spread)),
        pv_kwh=frozen(rng.uniform(0.7, 2.2) * data.pv_kwh),
    )
