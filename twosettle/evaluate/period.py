"""Which days a backtest trains and tests on."""

from twosettle.data import Dataset
from twosettle.errors import InputError, whole_number


def tested_days(
    data: Dataset, train_days: int, days: int | None = None, start_day: int | None = None
) -> range:
    """`days` days from `start_day`. By default, all that follow the training days."""
    whole_number("--train-days", train_days)
    if days is not None:
        whole_number("--days", days)
    first = train_days if start_day is None else start_day
    if first < train_days:
        raise InputError(f"Day {first} is a training day. Start the test on day {train_days} or later.")
    if first >= data.days:
        raise InputError(
            f"{data.name} has {data.days} days, so none is left to test after the first {first}. "
            f"Give fewer --train-days, such as {max(data.days // 2, 1)}, or a longer dataset."
        )
    if days is not None and first + days > data.days:
        raise InputError(
            f"{data.name} has {data.days - first} days after the first {first}, and --days asks for {days}. "
            "Give fewer --days or fewer --train-days."
        )
    return range(first, data.days if days is None else first + days)
