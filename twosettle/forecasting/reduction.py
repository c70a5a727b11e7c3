"""Simultaneous backward reduction (the paper's algorithm 3, corrected)."""

import numpy as np

from twosettle.arrays import Floats, Ints
from twosettle.compiled import compiled, inlined
from twosettle.errors import InputError


def reduce_scenarios(paths: Floats, keep: int, probability: Floats | None = None) -> tuple[Floats, Floats]:
    """Keep some rows of `paths`, and return them with their probabilities.

    Each deleted row leaves its probability to the nearest kept one.

    Args:
        paths: A row for each scenario, in any unit.
        keep: How many rows are left.
        probability: Of each row. By default they are equally likely.

    Example:
        >>> reduce_scenarios([[0.0], [0.1], [0.25], [10.0]], keep=2)[1]
        array([0.75, 0.25])
    """
    paths = np.asarray(paths, dtype=np.float64)
    if keep < 1 or paths.ndim != 2 or not len(paths) or not np.isfinite(paths).all():
        raise InputError("Reduction needs finite paths in rows, and a keep of 1 or more.")
    weights = np.full(len(paths), 1 / len(paths)) if probability is None else np.array(probability, float)
    if weights.shape != (len(paths),) or (probability is not None and not np.isfinite(weights).all()):
        raise InputError(f"{len(paths)} paths need {len(paths)} finite probabilities.")
    kept = _reduce(paths.T.copy(), weights, keep)[:keep]
    return paths.take(kept, axis=0), weights[kept]


@compiled
def _reduce(by_hour: Floats, probability: Floats, keep: int) -> Ints:
    """Deleting j raises the paper's z by j's own move, plus the further move of all that j had taken in.

    So the two nearest kept neighbours of each scenario are all that a round needs. Returns the kept
    scenarios and then the deleted ones, and adds to the `probability` of the kept.
    """
    count = len(probability)
    distance = _squared_distances(by_hour)
    order, remaining = np.empty(count, dtype=np.int64), count
    nearest, second = np.empty(count, dtype=np.int64), np.empty(count, dtype=np.int64)
    for i in range(count):
        order[i] = second[i] = i
    for i in range(count):
        nearest[i] = _nearest(distance, i, order, remaining, i)
    rise = np.empty(count)
    while remaining > keep:
        for j in range(count):
            rise[j] = probability[j] * distance[j, nearest[j]]
        for gone in range(remaining, count):
            i = order[gone]
            rise[nearest[i]] += probability[i] * (distance[i, second[i]] - distance[i, nearest[i]])
        place, least = 0, np.inf
        for other in range(remaining):
            if rise[order[other]] < least:
                place, least = other, rise[order[other]]
        victim = order[place]
        remaining -= 1
        for later in range(place, remaining):
            order[later] = order[later + 1]
        order[remaining] = victim

        for kept in range(remaining):
            i = order[kept]
            if nearest[i] == victim:
                nearest[i] = _nearest(distance, i, order, remaining, i)
        for gone in range(remaining, count):
            i = order[gone]
            if nearest[i] == victim:
                nearest[i], second[i] = second[i], victim
            if second[i] == victim or i == victim:
                second[i] = _nearest(distance, i, order, remaining, nearest[i])

    for gone in range(remaining, count):
        probability[nearest[order[gone]]] += probability[order[gone]]
    return order


@compiled
def _squared_distances(by_hour: Floats) -> Floats:
    """The paper's eq. 7, with infinity on the diagonal so that no scenario is its own neighbour."""
    hours, count = by_hour.shape
    distance = np.zeros((count, count))
    for i in range(count):
        for hour in range(hours):
            own = by_hour[hour, i]
            for j in range(count):
                distance[i, j] += (by_hour[hour, j] - own) ** 2
        distance[i, i] = np.inf
    return distance


@inlined
def _nearest(distance: Floats, i: int, order: Ints, remaining: int, but: int) -> int:
    nearest, least = but, np.inf
    for place in range(remaining):
        j = order[place]
        candidate = np.inf if j == but else distance[i, j]
        nearest = j if candidate < least else nearest
        least = min(candidate, least)
    return nearest
