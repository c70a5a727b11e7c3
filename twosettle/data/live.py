"""Data that stops at the present, from which tomorrow's bid is made."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import pandas as pd

from twosettle.data.catalog import ALL_SHIPPED_HOMES, load_dataset
from twosettle.data.dataset import Dataset, Home, LiveData, without_tails
from twosettle.data.folder import read_series
from twosettle.data.frames import checked_series
from twosettle.defaults import DEFAULT_DATA

__all__ = ["LiveData", "live_data_from_frames", "load_live_data"]


def load_live_data(data: LiveData | Dataset | str | PathLike[str]) -> LiveData:
    """Load a dataset folder whose series may stop within a day. A complete one has nothing after `past`.

    Args:
        data: A folder, the name of shipped data or a `Dataset`. A `LiveData` is returned as it is.
    """
    if isinstance(data, LiveData):
        return data
    if isinstance(data, Dataset) or data in (DEFAULT_DATA, ALL_SHIPPED_HOMES) or not Path(data).is_dir():
        return without_tails(load_dataset(data))
    return read_series(Path(data), "keep")


def live_data_from_frames(
    prices: pd.DataFrame,
    homes: pd.DataFrame,
    *,
    timezone: str,
    name: str = "custom",
    currency: str = "USD",
    equipment: Sequence[Home] = (),
    notes: Sequence[str] = (),
    sources: tuple[str, str] = ("prices", "homes"),
    step_minutes: int | None = None,
) -> LiveData:
    """As `dataset_from_frames`, but each series may stop at any step after the first whole day.

    A series stops with its last value. A missing row or an empty cell before that is an error.

    Args:
        prices: `time`, `da_price` and `rt_price`, in currency per MWh, and empty where not yet known.
        homes: `time`, `home`, `load_kwh` and `pv_kwh`, in kWh in the step.
        timezone: The market's, as an IANA name.
        name: What reports call the dataset.
        currency: That of the prices.
        equipment: The PV and battery sizes of any of the homes.
        notes: What a reader of the results must know about the data.
        sources: What errors call the two frames.
        step_minutes: 60, 30 or 15. By default it is the spacing of the prices.
    """
    return checked_series(
        prices,
        homes,
        "keep",
        timezone=timezone,
        name=name,
        currency=currency,
        equipment=equipment,
        notes=notes,
        sources=sources,
        step_minutes=step_minutes,
    )
