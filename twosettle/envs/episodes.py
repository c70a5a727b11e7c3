"""Which days an episode may cover."""

from datetime import datetime
from numbers import Integral
from typing import Literal

import numpy as np

from twosettle.arrays import Ints
from twosettle.data import DataLike, load_dataset
from twosettle.data.rule_warnings import rule_warnings
from twosettle.errors import InputError, warn, whole_number
from twosettle.market import Rules, RulesLike, Timeline, load_rules
from twosettle.market.rules import keys_beyond_the_paper
from twosettle.market.simulator import draw_seed, draw_seeds

Split = Literal["train", "test", "all"]


def require_the_papers_market(rules: Rules, timeline: Timeline, subject: str) -> None:
    """The `-v0` environments and their policies know hourly steps and the paper's keys only."""
    if keys := keys_beyond_the_paper(rules):
        raise InputError(
            f"{subject} was built for the paper's market, and cannot take {', '.join(keys)} of the "
            f"{rules.name} rules. Give rules without such keys, as standard or paper are."
        )
    if timeline.steps_per_hour > 1:
        raise InputError(
            f"{subject} was built for hourly steps, and the dataset has steps of {timeline.step_minutes} "
            "minutes. Give an hourly dataset."
        )


class Episodes:
    """The market, and the days on which an episode can start and stay inside its split."""

    def __init__(self, data: DataLike, rules: RulesLike, split: Split, train_days: int, days: int) -> None:
        data, self.rules = load_dataset(data), load_rules(rules)
        self.history = data.pooled(self.rules)
        require_the_papers_market(self.rules, self.history.timeline, "A -v0 environment")
        self.train_days = whole_number("train_days", train_days)
        self.days = whole_number("episode_days", days)
        span = self._days_of(split)
        if len(span) < days:
            raise InputError(
                f"With train_days={train_days}, the {split} split of these {self.history.days} days has "
                f"{len(span)} days, too few for an episode of {days}. Change train_days or episode_days."
            )
        self.start_days = range(span.start, span.stop - days + 1)
        for message in rule_warnings(data, self.rules):
            warn(message)

    def draw(self, rng: np.random.Generator, choice: object) -> tuple[int, int]:
        """The start day, unless `choice` gives it, and the seed of the views."""
        seed, draw = draw_seed(rng)
        return self.start_days[draw % len(self.start_days)] if choice is None else self._day(choice), seed

    def draw_batch(self, rng: np.random.Generator, choice: object, size: int) -> tuple[Ints, Ints]:
        """What `size` calls of `draw` would give. `choice` may also be a day for each."""
        seeds, draws = draw_seeds(rng, size)
        if choice is None:
            return self.start_days.start + draws % len(self.start_days), seeds
        choices = np.asarray(choice, dtype=object)
        if choices.shape not in ((), (size,)):
            raise InputError(f"start_day has the shape {choices.shape}. Give one day, or {size} of them.")
        return np.array([self._day(day) for day in np.broadcast_to(choices, size)]), seeds

    def _days_of(self, split: Split) -> range:
        days = range(1, self.history.days)  # day 0 only serves as a yesterday
        splits = {"train": days[: self.train_days - 1], "test": days[self.train_days - 1 :], "all": days}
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
