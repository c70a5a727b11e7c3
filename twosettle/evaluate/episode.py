"""What a backtest runs on."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from twosettle.data import DataLike, Dataset, load_dataset
from twosettle.data.split import tested_days
from twosettle.errors import InputError, argument
from twosettle.market import History, Rules, RulesLike, Timeline, load_rules


@dataclass(frozen=True, eq=False)
class Episode:
    """One unbroken run of test days."""

    name: str
    data: Dataset
    rules: Rules
    train_days: int
    days: range
    alone: bool = False
    """Each home trades by itself: for all agents, for `idle` and for the bound."""
    without: tuple[str, ...] = ()
    """The names of agents that sit this episode out."""
    varied: Mapping[str, float | bool | None] = field(default_factory=dict)
    """In a sweep, the rules' keys that set this episode apart."""

    @classmethod
    def of(
        cls,
        data: DataLike,
        rules: RulesLike,
        train_days: int,
        days: int | None = None,
        start_day: int | None = None,
        *,
        name: str = "test",
        alone: bool = False,
    ) -> "Episode":
        data, rules = load_dataset(data), load_rules(rules)
        episode = cls(name, data, rules, train_days, tested_days(data, train_days, days, start_day), alone)
        if train_days <= episode.timeline.lead_days:
            raise InputError(
                f"With a gate, the first bids are made on the last training day, and need a day before it. "
                f"Give {argument('train_days', 2)} or more."
            )
        return episode

    @property
    def timeline(self) -> Timeline:
        return Timeline.of(self.rules, self.data.step_minutes)

    @property
    def times(self) -> pd.DatetimeIndex:
        """The start of each test step, in UTC."""
        steps = self.timeline.steps_per_day
        return self.data.times[self.days.start * steps : self.days.stop * steps]

    @property
    def battery_kwh(self) -> list[float]:
        """The capacity of each home."""
        return [
            self.rules.battery_kwh if home.battery_kwh is None else home.battery_kwh
            for home in self.data.homes
        ]

    def truth(self) -> History:
        """All of the pool's data, the future included."""
        return self.data.pooled(self.rules)

    def training(self) -> History:
        """What `fit` gets. With a gate, the last training day is under way when the first bids are due."""
        return self.data.first_days(self.train_days - self.timeline.lead_days).pooled(self.rules)

    def pools(self, alone: bool = False) -> list["Episode"]:
        """An episode for each group of homes that trades as one."""
        return self._each_home if alone or self.alone else [self]

    @cached_property
    def typical_day(self) -> int:
        """The day that plots show: its RT prices have the median range. No agent's luck picks it."""
        ranges = np.ptp(self.data.rt_price[self.days.start : self.days.stop], axis=1)
        return self.days[int(np.argsort(ranges, kind="stable")[len(ranges) // 2])]

    @cached_property
    def identity(self) -> str:
        """Of a pool: all that its results depend on."""
        return repr((self.data.fingerprint(), self.rules.model_dump(), self.train_days, self.days))

    @cached_property
    def _each_home(self) -> list["Episode"]:
        return [
            replace(self, data=self.data.select_homes([home.name]), alone=False) for home in self.data.homes
        ]
