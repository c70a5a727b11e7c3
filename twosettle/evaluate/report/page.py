"""`report.html`: one file, with no scripts and no links to anywhere else."""

from pathlib import Path

from twosettle.evaluate.report.pictures import episode_pictures, overview_pictures, paper_figures
from twosettle.evaluate.report.templates import render
from twosettle.evaluate.scoring.claims import PAPER_FILES, paper_claims
from twosettle.evaluate.scoring.findings import Findings
from twosettle.evaluate.scoring.gains import sweep_gains
from twosettle.evaluate.scoring.overall import overall_scores
from twosettle.files.atomic import write_file
from twosettle.files.spreadsheet import write_csv


def write_report(results: Findings, folder: Path) -> None:
    write_file(folder / "report.html", render_page(results).encode(errors="replace"))
    if results.setup.overall:
        write_csv(overall_scores(results), folder / "overall.csv")
    if results.setup.command == "sweep":
        write_csv(sweep_gains(results), folder / "sweep.csv")
    if results.setup.command == "paper":
        from twosettle.evaluate.plots.style import image_bytes

        claims, *figures = PAPER_FILES
        write_csv(paper_claims(results), folder / claims)
        for name, picture in zip(figures, paper_figures(results), strict=False):
            write_file(folder / name, image_bytes(picture, "png"))


def render_page(results: Findings) -> str:
    by_episode = {episode.name: episode_pictures(results, episode) for episode in results.setup.episodes}
    pictures = {"overview": overview_pictures(results), "by_episode": by_episode}
    return render("page.html", results, pictures=pictures)
