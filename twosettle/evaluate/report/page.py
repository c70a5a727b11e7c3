"""`report.html`: one file, with no scripts and no links to anywhere else."""

import base64
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from twosettle.evaluate import plots
from twosettle.evaluate.plots.style import image_bytes
from twosettle.evaluate.report.templates import render
from twosettle.evaluate.scoring.claims import PAPER_FILES, paper_claims
from twosettle.evaluate.scoring.findings import Findings
from twosettle.evaluate.scoring.gains import sweep_gains
from twosettle.evaluate.scoring.overall import overall_scores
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
    if results.setup.overall:
        write_csv(overall_scores(results), folder / "overall.csv")
    if results.setup.command == "sweep":
        write_csv(sweep_gains(results), folder / "sweep.csv")
    if results.setup.command == "paper":
        claims, *figures = PAPER_FILES
        write_csv(paper_claims(results), folder / claims)
        for name, picture in zip(figures, _paper_figures(results), strict=False):
            write_file(folder / name, image_bytes(picture, "png"))


def render_page(results: Findings) -> str:
    setup, overview, by_episode = results.setup, [], {}
    if setup.command == "sweep" and not results.summary.empty:
        caption = f"What each agent costs less than with {setup.episode().name}. Lines are 95 % intervals."
        overview = [Picture.of("Gain", caption, plots.sweep_gains(results))]
    elif setup.command != "sweep":
        finished = [episode for episode in setup.episodes if not results.ranking(episode.name).empty]
        by_episode = {episode.name: list(_pictures(results, episode)) for episode in finished}
    return render("page.html", results, pictures={"overview": overview, "by_episode": by_episode})


def _paper_figures(results: Findings) -> list[Figure]:
    if "case 1" not in plots.agents_with_scenarios(results):
        return []
    return [plots.pv_scenarios(results, agent="case 1"), plots.one_day(results, agents=["case 1"])]


def _pictures(results: Findings, episode: EpisodeRecord) -> Iterator[Picture]:
    name = episode.name
    typical = f"{episode.typical_day} is a typical day: its real-time prices have the median range."
    yield Picture.of(
        "Ranking",
        "Lines are 95 % intervals. Agents whose lines overlap may still differ: see the table's ties. The "
        "battery's part is what its moves would save with no bids, and the spread's is what the bids add to "
        "that.",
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
    if len(episode.homes) > 1 and not results.members.empty:
        yield Picture.of("Who gains what", "Each home's share of the bill.", plots.members(results, name))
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
