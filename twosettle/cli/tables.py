"""Results in the terminal."""

import textwrap

from rich import box
from rich.console import Console
from rich.table import Column
from rich.table import Table as RichTable

from twosettle.evaluate.report import tables
from twosettle.evaluate.report.outline import outline_of
from twosettle.evaluate.scoring.findings import Findings

LONGEST_NOTE = 300


def print_results(results: Findings) -> None:
    console, outline = Console(markup=False, highlight=False, emoji=False), outline_of(results)
    for verdict in outline.verdicts:
        console.print(verdict, style="bold")
    for place, section in enumerate(outline.sections):
        if section.heading:
            console.print(f"\n{section.heading}", style="bold")
        # Where the answer stands above, an episode's ranking is enough. The report has the rest.
        for part in section.parts if place < outline.leading else section.parts[:2]:
            console.line()
            console.print(part if isinstance(part, str) else _as_rich(part, console.width))
    if results.summary.empty:
        return
    descriptions = RichTable.grid(Column(overflow="fold"), Column(overflow="fold"), padding=(0, 2))
    for name, description in outline.agents.items():
        descriptions.add_row(name, description)
    console.line()
    console.print(descriptions)
    console.line()
    for note in outline.notes:
        console.print(
            textwrap.shorten(note, LONGEST_NOTE, placeholder=" ... (the report has the rest)"), style="dim"
        )


def _as_rich(table: tables.Table, width: int) -> RichTable:
    """Where room is short, headings wrap first and then names. A figure is never cut."""
    cells = list(zip(table.headings, *table.rows, strict=True))
    roomy = sum(max(map(len, column)) + 2 for column in cells) <= width
    columns = [Column(heading, overflow="fold") for heading in table.headings[: table.labels]]
    for heading, *figures in cells[table.labels :]:
        unbroken = [*([heading] if roomy else heading.split()), *figures]
        columns.append(Column(heading, justify="right", width=max(map(len, unbroken)), overflow="fold"))
    rich_table = RichTable(
        *columns, box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0), pad_edge=False
    )
    for row in table.rows:
        rich_table.add_row(*row)
    return rich_table
