"""The lengths that a dataset's steps may have, and what messages call them."""

from twosettle.errors import InputError, argument
from twosettle.market.timeline import MINUTES_PER_HOUR, STEP_MINUTES


def checked_step_minutes(step_minutes: int) -> int:
    if step_minutes not in STEP_MINUTES:
        raise InputError(f"{argument('step_minutes')} cannot be {step_minutes!r}. Give 60, 30 or 15.")
    return int(step_minutes)


def steps_in_words(step_minutes: int) -> str:
    return "hours" if step_minutes == MINUTES_PER_HOUR else f"steps of {step_minutes} minutes"
