"""Prices and homes over the same whole days."""

import hashlib
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import pandas as pd

from twosettle.arrays import Floats, frozen
from twosettle.errors import InputError
from twosettle.market import Fleet, History, Rules
from twosettle.market.timeline import MINUTES_PER_HOUR, Timeline, timeline_of


def tidy_name(text: str) -> str:
    """One spelling for a name, however it was typed, and nothing in it that could steer a terminal."""
    text = re.sub(r"\x1b\[[0-9;]*m|[\ud800-\udfff]", "", unicodedata.normalize("NFC", text))
    return re.sub(r"[\s\x00-\x1f\x7f-\x9f]+", " ", text).strip()


@dataclass(frozen=True)
class Home:
    """A home's name and equipment.

    Args:
        name: As in the `home` column of the readings.
        pv_kw: The rated power of its PV in kW, or `None` if that is not known.
        battery_kwh: The capacity of its battery in kWh, and 0 for no battery. `None` takes the rules'.
    """

    name: str
    pv_kw: float | None = None
    battery_kwh: float | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """Prices and homes over the same whole days.

    Made by `load_dataset`, `dataset_from_frames` or `import_dataset`, which check what goes in.

    Args:
        name: What reports call it.
        timezone: The market's, as an IANA name.
        currency: That of the prices.
        start: Midnight of the first day, in local standard time.
        homes: In the order of the rows of `load_kwh` and `pv_kwh`.
        da_price: Day-ahead prices in currency per MWh, indexed by day and step.
        rt_price: Real-time prices in currency per MWh, indexed by day and step.
        load_kwh: What each home uses, in kWh in the step, indexed by home, day and step.
        pv_kwh: What its PV makes, in kWh in the step, indexed by home, day and step.
        notes: What a reader of the results must know about the data. Reports repeat these.
    """

    name: str
    timezone: str
    currency: str
    start: datetime
    homes: tuple[Home, ...]
    da_price: Floats
    rt_price: Floats
    load_kwh: Floats
    pv_kwh: Floats
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Dataset {self.name}: {len(self.homes)} homes, {self.days} days from {self.start.date()}>"

    @property
    def days(self) -> int:
        """The number of days."""
        return len(self.da_price)

    @property
    def step_minutes(self) -> int:
        """The length of a step: 60, 30 or 15."""
        return timeline_of(self.da_price).step_minutes

    @property
    def times(self) -> pd.DatetimeIndex:
        """The start of each step, in UTC."""
        step = pd.Timedelta(minutes=self.step_minutes)
        return pd.date_range(self.start, periods=self.da_price.size, freq=step).tz_convert("UTC")

    def fleet(self, rules: Rules) -> Fleet:
        """The limits and fees of all homes together.

        Args:
            rules: The market's rules, which also size the battery of a home that gives none.
        """
        capacities_kwh = [home.battery_kwh for home in self.homes]
        return Fleet.pool(rules, capacities_kwh, Timeline.of(rules, self.step_minutes))

    def pooled(self, rules: Rules) -> History:
        """All days of all homes as one price taker (the paper's eq. 2).

        Args:
            rules: The market's rules, which set the fleet's limits and fees, and the timeline.
        """
        return History(
            self.start,
            self.fleet(rules),
            frozen(self.da_price),
            frozen(self.rt_price),
            frozen(self.pv_kwh.sum(axis=0)),
            frozen(self.load_kwh.sum(axis=0)),
            Timeline.of(rules, self.step_minutes),
        )

    def select_homes(self, names: Sequence[str]) -> "Dataset":
        """The same days with fewer homes.

        Args:
            names: The homes to keep, in the order that they get.
        """
        known = [home.name for home in self.homes]
        if not names or not set(names) <= set(known):
            raise InputError(f"Cannot select {list(names)}: choose among the homes {', '.join(known)}.")
        rows = [known.index(name) for name in names]
        return replace(
            self,
            homes=tuple(self.homes[row] for row in rows),
            load_kwh=frozen(self.load_kwh[rows]),
            pv_kwh=frozen(self.pv_kwh[rows]),
        )

    def first_days(self, days: int) -> "Dataset":
        """The same homes over a shorter period.

        Args:
            days: How many days to keep, from the start.
        """
        return replace(
            self,
            da_price=self.da_price[:days],
            rt_price=self.rt_price[:days],
            load_kwh=self.load_kwh[:, :days],
            pv_kwh=self.pv_kwh[:, :days],
        )

    def price_frame(self) -> pd.DataFrame:
        """The columns of `prices.csv`."""
        return pd.DataFrame(
            {"time": self.times, "da_price": self.da_price.ravel(), "rt_price": self.rt_price.ravel()}
        )

    def home_frame(self) -> pd.DataFrame:
        """The columns of `homes.csv`."""
        return _home_frame(self.times, self.homes, self.load_kwh, self.pv_kwh)

    def fingerprint(self) -> str:
        """A SHA-256 hash of all that results depend on. How the files were spelled does not enter it."""
        homes = [(home.name, home.pv_kw, home.battery_kwh) for home in self.homes]
        digest = hashlib.sha256(repr((self.start.isoformat(), homes)).encode())
        if self.step_minutes != MINUTES_PER_HOUR:  # or four days of hours could pass for one of quarters
            digest.update(f"step_minutes={self.step_minutes}".encode())
        for values in (self.da_price, self.rt_price, self.load_kwh, self.pv_kwh):
            digest.update((values + 0.0).astype("<f8").tobytes())  # adding zero turns -0.0 into 0.0
        return digest.hexdigest()


@dataclass(frozen=True, eq=False, repr=False)
class LiveData:
    """Whole days, and what is known after them.

    Made by `load_live_data`, `live_data_from_frames` or `import_dataset`. Each array starts with the step
    after `past`, is as long as it is known, and may be empty.

    Args:
        past: The whole days on which every series is complete.
        da_price: Day-ahead prices in currency per MWh, indexed by step.
        rt_price: Real-time prices in currency per MWh, indexed by step.
        load_kwh: What each home uses, in kWh in the step, by home and step, until the first home ends.
        pv_kwh: What its PV makes, in kWh in the step, with the shape of `load_kwh`.
    """

    past: Dataset
    da_price: Floats
    rt_price: Floats
    load_kwh: Floats
    pv_kwh: Floats

    def __repr__(self) -> str:
        return (
            f"<LiveData {self.past.name}: {self.past.days} days from {self.past.start.date()}, then "
            f"{len(self.da_price)} DA, {len(self.rt_price)} RT and {self.load_kwh.shape[1]} metered steps>"
        )

    def price_frame(self) -> pd.DataFrame:
        """The columns of `prices.csv`, with NaN for a price that is not yet known."""
        frame = pd.DataFrame({"time": self._times(max(len(self.da_price), len(self.rt_price)))})
        frame["da_price"] = pd.Series(np.append(self.past.da_price, self.da_price))
        frame["rt_price"] = pd.Series(np.append(self.past.rt_price, self.rt_price))
        return frame

    def home_frame(self) -> pd.DataFrame:
        """The columns of `homes.csv`."""
        load_kwh, pv_kwh = (
            np.hstack([days.reshape(len(days), -1), tail])
            for days, tail in ((self.past.load_kwh, self.load_kwh), (self.past.pv_kwh, self.pv_kwh))
        )
        return _home_frame(self._times(self.load_kwh.shape[1]), self.past.homes, load_kwh, pv_kwh)

    def _times(self, later_steps: int) -> pd.DatetimeIndex:
        steps, step = self.past.da_price.size + later_steps, pd.Timedelta(minutes=self.past.step_minutes)
        return pd.date_range(self.past.start, periods=steps, freq=step).tz_convert("UTC")


def without_tails(dataset: Dataset) -> LiveData:
    no_prices, no_energy = frozen(np.empty(0)), frozen(np.empty((len(dataset.homes), 0)))
    return LiveData(dataset, no_prices, no_prices, no_energy, no_energy)


def _home_frame(
    times: pd.DatetimeIndex, homes: Sequence[Home], load_kwh: Floats, pv_kwh: Floats
) -> pd.DataFrame:
    names = pd.Index([home.name for home in homes])
    return pd.DataFrame(
        {
            "time": times.repeat(len(names)),
            "home": pd.Categorical.from_codes(np.tile(np.arange(len(names)), len(times)), names),
            "load_kwh": load_kwh.reshape(len(names), -1).T.ravel(),
            "pv_kwh": pv_kwh.reshape(len(names), -1).T.ravel(),
        }
    )
