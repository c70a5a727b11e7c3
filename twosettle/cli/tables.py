"""Results in the terminal."""

from rich import box
from rich.console import Console
from rich.table import Table

from twosettle.evaluate import Results


def print_results(results: Results) -> None:
    console, setup = Console(markup=False, highlight=False, emoji=False), results.setup
    console.print(
        f"{setup['data']}, {setup['rules']['name']} rules, {setup['days']} days from {setup['first_day']}, "
        f"in {setup['currency']}"
    )
    table = Table("agent", box=box.SIMPLE_HEAD)
    for heading in ("cost", "saving", "score", "decide s", "failed solves"):
        table.add_column(heading, justify="right")
    for row in results.summary.sort_values("cost").to_dict("records"):
        figures = (
            f"{row['cost']:.2f}",
            f"{row['saving']:.2f}",
            f"{row['score']:.3f}",
            f"{row['decide_seconds']:.2f}",
        )
        table.add_row(row["agent"], *figures, str(row["failed_solves"]))
    console.print(table)
