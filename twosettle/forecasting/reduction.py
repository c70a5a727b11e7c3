"""Simultaneous backward reduction (the paper's algorithm 3, corrected)."""

import numpy as np

from twosettle.arrays import Floats, Ints
from twosettle.compiled import compiled
from twosettle.errors import InputError


def reduce_scenarios(paths: Floats, keep: int, probability: Floats | None = None) -> tuple[Floats, Floats]:
    """Keep `keep` rows of `paths`. Each deleted row leaves its probability to the nearest kept one.

    Returns the kept rows and their probabilities. Rows are equally likely unless `probability` is given.
    """
    paths = np.asarray(paths, dtype=np.float64)
    weights = (
        np.full(len(paths), 1 / len(paths)) if probability is None else np.array(probability, dtype=float)
    )
    if keep < 1 or paths.ndim != 2 or weights.shape != paths.shape[:1] or not np.isfinite(paths).all():
        raise InputError(
            "Reduction needs finite paths in rows, a probability for each, and keep of 1 or more."
        )
    kept, kept_probability = _reduce(paths.T.copy(), weights, keep)
    return paths[kept], kept_probability


@compiled
def _reduce(by_hour: Floats, probability: Floats, keep: int) -> tuple[Ints, Floats]:
    """Deleting j raises the paper's z by j's own move, plus the further move of all that j had taken in.

    So the two nearest kept neighbours of each scenario are all that a round needs.
    """
    count = len(probability)
    distance = _squared_distances(by_hour)
    kept, remaining = np.arange(count), count
    deleted = np.zeros(count, dtype=np.bool_)
    nearest, second = np.zeros(count, dtype=np.int64), np.zeros(count, dtype=np.int64)
    rise = np.empty(count)
    victim = 0
    while True:
        for i in range(count):
            if nearest[i] == victim or second[i] == victim:
                nearest[i], second[i] = _two_nearest(distance, i, kept, remaining)
        if remaining <= keep:
            break
        for j in range(count):
            rise[j] = probability[j] * distance[j, nearest[j]]
        for i in range(count):
            if deleted[i]:
                rise[nearest[i]] += probability[i] * (distance[i, second[i]] - distance[i, nearest[i]])
        place = 0
        for other in range(1, remaining):
            if rise[kept[other]] < rise[kept[place]]:
                place = other
        victim = kept[place]
        deleted[victim] = True
        remaining -= 1
        for later in range(place, remaining):
            kept[later] = kept[later + 1]

    for i in range(count):
        if deleted[i]:
            probability[nearest[i]] += probability[i]
    return kept[:remaining], probability[kept[:remaining]]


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


@compiled
def _two_nearest(distance: Floats, i: int, kept: Ints, remaining: int) -> tuple[int, int]:
    nearest = second = i
    least = next_least = np.inf
    for place in range(remaining):
        j = kept[place]
        if distance[i, j] < least:
            nearest, least, second, next_least = j, distance[i, j], nearest, least
        elif distance[i, j] < next_least:
            second, next_least = j, distance[i, j]
    return nearest, second
