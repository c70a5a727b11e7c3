"""What a reader asks of a table: the layouts it knows, and what the user has said about the files."""

import codecs
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from twosettle.errors import InputError

DateOrder = Literal["day-first", "month-first"]

_CHOICES = {
    "dates": ("day-first", "month-first"),
    "stamps": ("start", "end"),
    "clock": ("wall", "standard", "utc"),
    "decimal": ("point", "comma"),
}


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """Settles what files leave open. `None` leaves it to the file."""

    dates: str | None = None
    """`"day-first"` or `"month-first"`, for tables whose dates could be either."""
    stamps: str | None = None
    """Whether a time marks the `"start"` or the `"end"` of its interval."""
    clock: str | None = None
    """For times without an offset: the `"wall"` clock, `"standard"` time or `"utc"`."""
    unit: str | None = None
    """Prices per `"MWh"` or `"kWh"`; homes in `"Wh"`, `"kWh"`, `"W"` or `"kW"`."""
    decimal: str | None = None
    """`"point"` or `"comma"`, for numbers such as 1,234."""
    encoding: str | None = None
    """The code page of text that is not Unicode, such as `"cp1251"`."""

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise InputError(f"{name} cannot be {getattr(self, name)!r}. Give {' or '.join(choices)}.")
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
    flag_prefix: str | None = None
    """How the flags for these files begin, as in `--price`. A dataset folder has no flags."""
    numbered_roles: Collection[str] = ()
    """Columns in which 7.0 is a label that passed through floats, and means 7."""
