"""What every file format offers to the table reader."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import pyarrow as pa

from twosettle.arrays import Ints


class Header(NamedTuple):
    """A row that may be the header."""

    cells: list[str]
    line: int
    below: Sequence[str] = ()
    """The next row, which may hold units."""
    separator: str = ""


class Block(NamedTuple):
    """Some rows of some columns."""

    lines: Ints
    columns: list[pa.Array]


class Sheet(Protocol):
    source: str
    """Names the sheet in errors."""
    row_word: str

    def headers(self) -> Iterator[Header]: ...

    def blocks(self, header: Header, positions: Sequence[int]) -> Iterator[Block]:
        """The rows below `header`, a few at a time, so that rows of no interest never pile up."""
