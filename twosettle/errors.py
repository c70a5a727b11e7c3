"""Errors whose message is meant for the user: each names the cause and the cure."""

import difflib
from collections.abc import Iterable
from numbers import Integral


class TwosettleError(Exception):
    """The command prints these without a traceback."""


class InputError(TwosettleError, ValueError):
    """A file, an option or an argument cannot be used."""


class ActionError(TwosettleError, ValueError):
    """A bid or a battery move has the wrong shape or is not a finite number."""


class AgentError(TwosettleError):
    """An agent raised, or returned something that the market cannot take."""


class SolveError(TwosettleError):
    """A solver found no optimum."""


class TwosettleWarning(UserWarning):
    """The work goes on, but the user should know."""


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence to append to a message, or nothing if no choice comes close."""
    by_folded = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[close[0]]}?" if close else ""


def whole_number(name: str, value: object, least: int = 1) -> int:
    """`value`, or an `InputError` that calls it `name`."""
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}. Give a whole number, {least} or more.")
    return int(value)
