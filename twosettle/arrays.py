"""Array types shared by the whole package."""

from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

Quantity = TypeVar("Quantity", float, Floats)
"""One number or an array of them. The market's equations take either."""

HOURS_PER_DAY = 24
KWH_PER_MWH = 1000.0


def frozen(values: ArrayLike) -> Floats:
    """A read-only copy. Unlike a slice, it has no `base` that leads to the rest of the data."""
    array = np.array(values, dtype=np.float64, order="C")
    array.flags.writeable = False
    return array
