"""`report.html`: one file, with no scripts and no links to anywhere else."""

import base64
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import jinja2
from matplotlib.figure import Figure

from twosettle.evaluate import plots
from twosettle.evaluate.plots.style import image_bytes
from twosettle.evaluate.report import sentences, tables
from twosettle.evaluate.scoring.claims import PAPER_FILES, paper_claims
from twosettle.evaluate.scoring.findings import Findings
from twosettle.evaluate.scoring.setup import EpisodeRecord
from twosettle.files.atomic import write_file
from twosettle.files.spreadsheet import write_csv


class Picture(NamedTuple):
    title: str
    caption: str
    address: str

    @classmethod
    def of(cls, title: str, caption: str, figure: Figure) -> "Picture":
        content = base64.b64encode(image_bytes(figure, "svg")).decode()
        return cls(title, caption, f"data:image/svg+xml;base64,{content}")


def write_report(results: Findings, folder: Path) -> None:
    write_file(folder / "report.html", render_page(results).encode(errors="replace"))
    if results.setup.command == "paper":
        claims, *figures = PAPER_FILES
        write_csv(paper_claims(results), folder / claims)
        for name, picture in zip(figures, _paper_figures(results), strict=False):
            write_file(folder / name, image_bytes(picture, "png"))


def render_page(results: Findings) -> str:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = templates.get_template("page.html").render(
        results=results, setup=results.setup, tables=tables, sentences=sentences, pictures=_pictures
    )
    return page.replace(" %", "\N{NO-BREAK SPACE}%")


def _paper_figures(results: Findings) -> list[Figure]:
    if "case 1" not in plots.agents_with_scenarios(results):
        return []
    return [plots.pv_scenarios(results, agent="case 1"), plots.one_day(results, agents=["case 1"])]


def _pictures(results: Findings, episode: EpisodeRecord) -> Iterator[Picture]:
    name = episode.name
    typical = f"{episode.typical_day} is a typical day: its real-time prices have the median range."
    yield Picture.of(
        "Ranking",
        "Lines are 95 % intervals. Agents whose lines overlap may still differ: see the table's ties.",
        plots.ranking(results, name),
    )
    yield Picture.of(
        "Saving over time",
        "A steady slope is more likely to last than a step.",
        plots.cumulative_saving(results, name),
    )
    yield Picture.of(
        "Cost breakdown",
        "The five parts sum to the total, and a negative cost is income. A bet on the spread shows as "
        "day-ahead and real-time parts of opposite sign.",
        plots.cost_breakdown(results, name),
    )
    yield Picture.of("One day", typical, plots.one_day(results, name))
    if with_scenarios := plots.agents_with_scenarios(results, name):
        yield Picture.of(
            "Scenarios against what happened",
            f"What {with_scenarios[0]} bid on for that day. A heavier line is more likely."
            + (" Homes trade alone, and this is the first one." if episode.alone else ""),
            plots.scenario_fan(results, name),
        )
    if results.setup.command == "paper" and name == results.setup.episode().name:
        titles = ("The paper's figure of PV scenarios", "The paper's figure of one day")
        for title, figure in zip(titles, _paper_figures(results), strict=False):
            yield Picture.of(title, "Case 1 on that day, with the first seed.", figure)
