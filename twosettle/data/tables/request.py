"""What a reader asks of a table: the layouts it knows, and what the user has said about the files."""

import codecs
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from twosettle.errors import InputError, argument, names_flags

DateOrder = Literal["day-first", "month-first"]
Side = Literal["price", "home"]
"""Whose files are read. Each side has flags of its own, such as `--price-clock` and `--home-clock`."""

_CHOICES = {
    "dates": ("day-first", "month-first"),
    "stamps": ("start", "end"),
    "clock": ("wall", "standard", "utc"),
    "decimal": ("point", "comma"),
}
_FOR_BOTH_SIDES = ("decimal", "encoding")


def file_option(side: Side | None, name: str, value: str | None = None) -> str:
    """A field of `FileOptions` as the user gives it: `FileOptions(clock='utc')`, or `--home-clock utc`."""
    if not names_flags():
        return f"FileOptions.{name}" if value is None else f"FileOptions({argument(name, value)})"
    has_own_flag = side is not None and name not in _FOR_BOTH_SIDES
    return argument(name, value, flag=f"--{side}-{name}" if has_own_flag else None)


def check_choice(side: Side | None, name: str, value: str | None) -> None:
    """Raise unless `value` is one of the words that this field of `FileOptions` takes."""
    if value not in (None, *_CHOICES[name]):
        raise InputError(
            f"{file_option(side, name)} cannot be {value!r}. Give {' or '.join(_CHOICES[name])}."
        )


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """Settles what files leave open. `None` leaves it to the file.

    Args:
        dates: `"day-first"` or `"month-first"`, for tables whose dates could be either.
        stamps: Whether a time marks the `"start"` or the `"end"` of its interval.
        clock: For times without an offset: the `"wall"` clock, `"standard"` time or `"utc"`.
        unit: Prices per `"MWh"` or `"kWh"`; homes in `"Wh"`, `"kWh"`, `"W"` or `"kW"`.
        decimal: `"point"` or `"comma"`, for numbers such as 1,234.
        encoding: The code page of text that is not Unicode, such as `"cp1251"`.
    """

    dates: str | None = None
    stamps: str | None = None
    clock: str | None = None
    unit: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        for name in _CHOICES:
            check_choice(None, name, getattr(self, name))
        try:
            codecs.lookup(self.encoding or "utf-8")
            "".encode(self.encoding or "utf-8")
        except (LookupError, UnicodeError):
            raise InputError(f"There is no encoding {self.encoding!r}. Give one such as cp1251.") from None


def heading_key(heading: str) -> str:
    """A heading without case, spaces and punctuation: `LBMP ($/MWHr)` is `lbmpmwhr`."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", heading).casefold())


@dataclass(frozen=True)
class Layout:
    """A kind of table. Each role lists patterns for its column's `heading_key`, the best first."""

    name: str
    required: Mapping[str, Sequence[str]]
    """Every layout has the role `time`."""
    optional: Mapping[str, Sequence[str]] = field(default_factory=dict)
    timezone: str | None = None
    dates: DateOrder | None = None
    """The order in which the publisher writes dates."""

    def match(self, headings: Sequence[str], place: str) -> dict[str, int] | None:
        """The position of each role's column, or `None` if this is not the layout's header."""
        free = {position: heading_key(heading) for position, heading in enumerate(headings)}
        found: dict[str, list[int]] = {}
        for role, patterns in {**self.required, **self.optional}.items():
            fits = ([at for at, key in free.items() if re.fullmatch(pattern, key)] for pattern in patterns)
            if positions := next(filter(None, fits), None):
                found[role] = positions
                del free[positions[0]]
            elif role in self.required:
                return None
        for role, positions in found.items():
            if len(positions) > 1:
                names = " and ".join(repr(headings[position]) for position in positions)
                raise InputError(
                    f"{place}: the columns {names} could each be the {role}. Name the right one {role}, "
                    "and no other."
                )
        return {role: positions[0] for role, positions in found.items()}


@dataclass(frozen=True)
class Request:
    layouts: Sequence[Layout]
    expected: str
    """What the table should have been, for the error when no layout fits."""
    options: FileOptions = field(default_factory=FileOptions)
    side: Side | None = None
    """`None` for a dataset folder, which takes no options."""
    numbered_roles: Collection[str] = ()
    """Columns in which 7.0 is a label that passed through floats, and means 7."""
    timezone_argument: str = "timezone"
    """The argument that gives the timezone of these files."""

    def option(self, name: str, *values: str) -> str:
        """A field of `FileOptions` as the user gives it for these files, with any of `values`."""
        if not values:
            return file_option(self.side, name)
        return " or ".join(file_option(self.side, name, value) for value in values)

    def cure(self, name: str, *, without_options: str) -> str:
        """How to settle a doubt that the option `name` is for."""
        return f"Give {self.option(name, *_CHOICES[name])}." if self.side else without_options
