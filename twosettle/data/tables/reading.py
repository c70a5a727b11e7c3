"""Finding a sheet's header, and reading the rows of data below it."""

import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from twosettle.data.dataset import tidy_name
from twosettle.data.tables import limits
from twosettle.data.tables.files import Source, explaining_damage, sheets_in
from twosettle.data.tables.request import Layout, Request, heading_key
from twosettle.data.tables.sheet import Header, Sheet
from twosettle.data.tables.table import Column, Mask, Table
from twosettle.errors import InputError, TwosettleWarning

RowFilter = Callable[[Table], Mask]

_SUMMARY = r"^(grand |sub)?(totals?|sum|summe|gesamt|totaal|average|mean)\b"
_UNIT = r"[km]?wh?|[^\W\d]{0,12}[km]wh|utc|gmt"


def read_tables(source: Source, request: Request, keep: RowFilter | None = None) -> Iterator[Table]:
    """Each table in a file or a frame. `keep` picks rows while they are read, which saves memory."""
    strangers, known = [], 0
    for file_name, sheet in sheets_in(source, request):
        with explaining_damage(sheet.source):
            if found := _find_header(sheet, request):
                known += 1
                if table := _read(sheet, file_name, request, *found, keep):
                    pa.default_memory_pool().release_unused()  # or the blocks would count for the whole run
                    yield table
            else:
                strangers.append(_describe_stranger(sheet))
    if not known:
        raise InputError(f"{strangers[0] if strangers else f'{source} is empty.'} {request.expected}")
    if strangers:
        others = f" So are {len(strangers) - 1} more." if strangers[1:] else ""
        warnings.warn(f"{strangers[0]} It is left out.{others}", TwosettleWarning, stacklevel=2)


def _find_header(sheet: Sheet, request: Request) -> tuple[Header, Layout, dict[str, int]] | None:
    for header in sheet.headers():
        for layout in request.layouts:
            if positions := layout.match(header.cells, sheet.source):
                return header, layout, positions
    return None


def _describe_stranger(sheet: Sheet) -> str:
    rows = [[cell.strip() for cell in header.cells if cell.strip()] for header in sheet.headers()]
    widest = max(rows, key=len, default=[])
    if not widest:
        return f"{sheet.source} is empty."
    text = ", ".join(widest)
    if "\0" in text or text.count("\N{REPLACEMENT CHARACTER}") > len(text) / 5:
        return f"{sheet.source} is not CSV, zip, xlsx or Parquet."
    if rows[0] and rows[0][0].startswith("<"):
        return f"{sheet.source} is XML or a web page, as a failed download leaves."
    return f"{sheet.source} has no header that twosettle knows: it has {text[:200]!r}."


def _read(
    sheet: Sheet,
    file_name: str,
    request: Request,
    header: Header,
    layout: Layout,
    positions: dict[str, int],
    keep: RowFilter | None,
) -> Table | None:
    # In a text file or a workbook, the first column is where a row of totals has its label.
    needed = sorted({*positions.values(), *([0] if header.line else [])})
    headings = {position: _heading(header, position) for position in needed}
    empty = Table(
        sheet.source, file_name, request, layout, header.separator, sheet.row_word, np.zeros(0, np.uint32), {}
    )
    parts, rows, has_data = [], 0, False
    for block in sheet.blocks(header, needed):
        cells = {
            at: Column.of(headings[at], column) for at, column in zip(needed, block.columns, strict=True)
        }
        columns = {role: cells[position] for role, position in positions.items()}
        columns |= {
            role: columns[role].without_point_zero() for role in request.numbered_roles if role in columns
        }
        part = replace(empty, lines=block.lines.astype(np.uint32), columns=columns)
        part = part.take(_is_data(part, first=cells[needed[0]]))
        has_data |= len(part) > 0
        if keep and part:
            part = part.take(keep(part))
        parts.append(part)
        rows += len(part)
        limits.enforce(limits.TABLE_ROWS, rows, "or more rows", sheet.source)
    if not has_data:
        warnings.warn(f"{sheet.source} has a header and no rows.", TwosettleWarning, stacklevel=3)
    if not rows:
        return None
    columns = {role: Column.joined([part[role] for part in parts]) for role in positions}
    return replace(empty, lines=np.concatenate([part.lines for part in parts]), columns=columns)


def _heading(header: Header, position: int) -> str:
    """The column's name, with its unit if the row below gives one."""
    name, below = tidy_name(header.cells[position]), "".join(header.below[position : position + 1])
    is_row_of_units = not re.search(r"\d", "".join(header.below))
    if is_row_of_units and re.fullmatch(_UNIT, heading_key(below)):
        return f"{name} ({tidy_name(below).strip('()[]')})"
    return name


def _is_data(table: Table, first: Column) -> Mask:
    """False for empty rows, units, totals, and the header again where files were joined."""
    time = table["time"]
    has_time = time.holds(r"\pN")
    if has_time.all():
        return has_time
    has_digits = np.any([column.holds(r"\pN") for column in table.columns.values()], axis=0)
    is_header = time.holds(f"^{re.escape(time.heading)}$")
    is_summary = time.holds(_SUMMARY) | first.holds(_SUMMARY)
    return np.asarray(has_time | (has_digits & ~is_header & ~is_summary))
