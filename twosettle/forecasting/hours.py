"""Between steps and hours, for forecasters that work by the hour. Prices average, and energy adds up."""

import numpy as np

from twosettle.arrays import Floats
from twosettle.market.timeline import Timeline, in_groups


def whole_hours(by_step: Floats, series: str, timeline: Timeline) -> Floats:
    """Along the last axis. An hour that is not over is left out."""
    if (steps := timeline.steps_per_hour) == 1:
        return by_step
    sums: Floats = in_groups(by_step[..., : by_step.shape[-1] // steps * steps], steps).sum(axis=-1)
    return sums if series.endswith("_kwh") else sums / steps


def over_steps(by_hour: Floats, series: str, timeline: Timeline) -> Floats:
    if (steps := timeline.steps_per_hour) == 1:
        return by_hour
    return np.repeat(by_hour / steps if series.endswith("_kwh") else by_hour, steps, axis=-1)
