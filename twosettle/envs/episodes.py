"""Which days an episode may cover."""

from datetime import date, datetime
from numbers import Integral
from typing import Literal

from twosettle.errors import InputError
from twosettle.market import History

Split = Literal["train", "test", "all"]


def start_days(days: int, split: Split, train_days: int, episode_days: int) -> range:
    """The days on which an episode can start and stay inside its split. Day 0 only serves as a yesterday."""
    for name, value in (("train_days", train_days), ("episode_days", episode_days)):
        if not isinstance(value, Integral) or value < 1:
            raise InputError(f"{name} is {value!r}. Give a whole number of days, 1 or more.")
    splits = {
        "train": range(1, min(train_days, days)),
        "test": range(train_days, days),
        "all": range(1, days),
    }
    if split not in splits:
        raise InputError(f"There is no split {split!r}. Give one of: {', '.join(splits)}.")
    span = splits[split]
    if len(span) < episode_days:
        raise InputError(
            f"With train_days={train_days}, the {split} split of these {days} days has {len(span)} days, "
            f"too few for an episode of {episode_days}. Change train_days or episode_days."
        )
    return range(span.start, span.stop - episode_days + 1)


def chosen_day(choice: int | str | date, allowed: range, history: History) -> int:
    """A start day given as a date, or as a number that counts from the dataset's first day."""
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
