"""Results in the terminal."""

from rich import box
from rich.console import Console
from rich.table import Column
from rich.table import Table as RichTable

from twosettle.evaluate import Results
from twosettle.evaluate.report import sentences, tables


def print_results(results: Results) -> None:
    console, setup = Console(markup=False, highlight=False, emoji=False), results.setup

    def say(*paragraphs: str) -> None:
        for paragraph in filter(None, paragraphs):
            console.print(paragraph)

    def show(table: tables.Table) -> None:
        console.print(_as_rich(table, console.width))
        console.line()

    for episode in setup.episodes:
        if heading := sentences.heading(setup, episode):
            console.print(heading, style="bold")
        say(sentences.conditions(episode))
        if results.ranking(episode.name).empty:
            say("No agent finished.\n")
            continue
        console.line()
        if setup.command == "paper":
            show(tables.cases_table(results, episode.name))
            say(*(f"{sentence}\n" for sentence in sentences.claim_sentences(results, episode)))
        show(tables.ranking_table(results, episode.name))
        show(tables.sources_table(results, episode.name))
        say(*(f"{caution}\n" for caution in sentences.cautions(results, episode)))
    if not results.summary.empty:
        if setup.command == "benchmark" and len(setup.episodes) > 1:
            console.print("Score in each episode\n", style="bold")
            show(tables.scores_table(results))
        say(sentences.LEGEND, sentences.seeds_remark(setup))
        say(*(f"Note: {note}" for note in sentences.data_notes(setup)))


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
