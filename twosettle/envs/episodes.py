"""Which days an episode may cover."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from numbers import Integral
from typing import Any, Literal, NamedTuple

import numpy as np

from twosettle.arrays import Ints
from twosettle.data import DataLike, load_dataset
from twosettle.data.rule_warnings import rule_warnings
from twosettle.errors import InputError, warn, whole_number
from twosettle.market import History, RulesLike, load_rules
from twosettle.market.simulator import draw_seed, draw_seeds

Split = Literal["train", "test", "all"]


def listed(data: DataLike | Sequence[DataLike]) -> Sequence[DataLike]:
    return data if isinstance(data, Sequence) and not isinstance(data, str) else [data]


class Start(NamedTuple):
    """Of one episode, or of each in a batch."""

    day: int | Ints
    seed: int | Ints
    market: int | Ints


class Episodes:
    """The markets, and the days on which an episode can start and stay inside its split.

    With `day_after`, drawn episodes leave a day of the split after their end, wherever that is possible.
    """

    def __init__(
        self,
        data: DataLike | Sequence[DataLike],
        rules: RulesLike,
        split: Split,
        train_days: int,
        days: int,
        day_after: bool = False,
    ) -> None:
        datasets = [load_dataset(one) for one in listed(data)]
        if len({dataset.step_minutes for dataset in datasets}) != 1:
            steps = "".join(f" {one.name} has steps of {one.step_minutes} minutes." for one in datasets)
            raise InputError(f"data must be one dataset, or several with steps of the same length.{steps}")
        self.names, self.rules = [dataset.name for dataset in datasets], load_rules(rules)
        self.markets = [dataset.pooled(self.rules) for dataset in datasets]
        self.timeline = self.markets[0].timeline
        self.train_days = whole_number("train_days", train_days, least=1 + self.timeline.lead_days)
        self.days = whole_number("episode_days", days)
        self.spans = [self._days_of(split, market) for market in self.markets]
        self.start_days = [range(span.start, span.stop - days + 1) for span in self.spans]
        self._drawn_days = [(own[:-1] if day_after else own) or own for own in self.start_days]
        self._drawn = [(day, market) for market, own in enumerate(self._drawn_days) for day in own]
        self._drawn_array = np.array(self._drawn).T
        for message in dict.fromkeys(text for one in datasets for text in rule_warnings(one, self.rules)):
            warn(message)

    def training(self, market: int) -> History:
        """What a bidder or a source of forecasts is fitted on."""
        return self.markets[market].before(self.train_days - self.timeline.lead_days)

    def draw(self, rng: np.random.Generator, options: Mapping[str, Any]) -> Start:
        seed, draw = draw_seed(rng)
        day, market = self._chosen(draw, options.get("start_day"), options.get("dataset"))
        return Start(day, seed, market)

    def draw_batch(self, rng: np.random.Generator, options: Mapping[str, Any], size: int) -> Start:
        """What `size` calls of `draw` would give. An option may also have a value for each."""
        seeds, draws = draw_seeds(rng, size)
        if options.get("start_day") is None and options.get("dataset") is None:
            days, markets = self._drawn_array.take(draws % len(self._drawn), axis=1)
            return Start(days, seeds, markets)
        choices = []
        for name, noun in (("start_day", "day"), ("dataset", "dataset")):
            values = np.asarray(options.get(name), dtype=object)
            if values.shape not in ((), (size,)):
                raise InputError(f"{name} has the shape {values.shape}. Give one {noun}, or {size} of them.")
            choices.append(np.broadcast_to(values, size))
        days, markets = np.array(list(map(self._chosen, draws.tolist(), *choices))).T
        return Start(days, seeds, markets)

    def _chosen(self, draw: int, day: object, dataset: object) -> tuple[int, int]:
        if day is None and dataset is None:
            return self._drawn[draw % len(self._drawn)]
        market = self._market(0 if dataset is None else dataset)
        days = self._drawn_days[market]
        return days[draw % len(days)] if day is None else self._day(day, market), market

    def _days_of(self, split: Split, market: History) -> range:
        first = 1 + self.timeline.lead_days  # the first bids need a day before them
        splits = {
            "train": range(first, min(self.train_days, market.days)),
            "test": range(self.train_days, market.days),
            "all": range(first, market.days),
        }
        if not isinstance(split, str) or split not in splits:
            raise InputError(f"There is no split {split!r}. Give one of: {', '.join(splits)}.")
        if len(splits[split]) < self.days:
            raise InputError(
                f"With train_days={self.train_days}, the {split} split of these {market.days} days has "
                f"{len(splits[split])} days, too few for an episode of {self.days}. "
                "Change train_days or episode_days."
            )
        return splits[split]

    def _market(self, choice: object) -> int:
        if isinstance(choice, str) and choice in self.names:
            return self.names.index(choice)
        if not isinstance(choice, Integral) or int(choice) not in range(len(self.names)):
            raise InputError(
                f"dataset is {choice!r}. Give one of {', '.join(self.names)}, or its place from 0."
            )
        return int(choice)

    def _day(self, choice: object, market: int) -> int:
        """A date, or a number that counts from the dataset's first day."""
        allowed, history = self.start_days[market], self.markets[market]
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
