"""Which days an episode may cover."""

from collections.abc import Mapping
from datetime import datetime
from numbers import Integral
from typing import Any, Literal

import numpy as np

from twosettle.arrays import Ints
from twosettle.data import DataLike, load_dataset
from twosettle.errors import InputError, whole_number
from twosettle.market import RulesLike, load_rules

Split = Literal["train", "test", "all"]


class Episodes:
    """The market, and the days on which an episode can start and stay inside its split."""

    def __init__(self, data: DataLike, rules: RulesLike, split: Split, train_days: int, days: int) -> None:
        self.rules = load_rules(rules)
        self.history = load_dataset(data).pooled(self.rules)
        self.train_days, self.days = (
            whole_number("train_days", train_days),
            whole_number("episode_days", days),
        )
        span = self._days_of(split)
        if len(span) < days:
            raise InputError(
                f"With train_days={train_days}, the {split} split of these {self.history.days} days has "
                f"{len(span)} days, too few for an episode of {days}. Change train_days or episode_days."
            )
        self.start_days = range(span.start, span.stop - days + 1)

    def draw(self, rng: np.random.Generator, options: Mapping[str, Any]) -> tuple[int, int]:
        """The start day, and the seed of the views."""
        seed, draw = divmod(int(rng.integers(2**62)), 2**31)
        choice = options.get("start_day")
        return self.start_days[draw % len(self.start_days)] if choice is None else self._day(choice), seed

    def draw_batch(
        self, rng: np.random.Generator, options: Mapping[str, Any], size: int
    ) -> tuple[Ints, Ints]:
        """What `size` calls of `draw` would give. `start_day` may also be a day for each."""
        seeds, draws = np.divmod(rng.integers(2**62, size=size), 2**31)
        choice = options.get("start_day")
        if choice is None:
            return self.start_days.start + draws % len(self.start_days), seeds
        choices = np.asarray(choice, dtype=object)
        if choices.shape not in ((), (size,)):
            raise InputError(f"start_day has the shape {choices.shape}. Give one day, or {size} of them.")
        return np.array([self._day(day) for day in np.broadcast_to(choices, size)]), seeds

    def _days_of(self, split: Split) -> range:
        last = self.history.days
        splits = {  # day 0 only serves as a yesterday
            "train": range(1, min(self.train_days, last)),
            "test": range(self.train_days, last),
            "all": range(1, last),
        }
        if not isinstance(split, str) or split not in splits:
            raise InputError(f"There is no split {split!r}. Give one of: {', '.join(splits)}.")
        return splits[split]

    def _day(self, choice: object) -> int:
        """A date, or a number that counts from the dataset's first day."""
        allowed, history = self.start_days, self.history
        try:
            day = datetime.fromisoformat(str(choice)).toordinal() - history.start.toordinal()
        except ValueError:
            day = int(choice) if isinstance(choice, Integral) else -1
        if day not in allowed:
            raise InputError(
                f"start_day is {choice!r}. Episodes of this split start from day {allowed[0]} "
                f"({history.date_of(allowed[0])}) to day {allowed[-1]} ({history.date_of(allowed[-1])})."
            )
        return day
