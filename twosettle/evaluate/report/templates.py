"""Filling in the HTML templates. Users' text stays text."""

from pathlib import Path

import jinja2

from twosettle.evaluate.report import notes
from twosettle.evaluate.report.outline import outline_of
from twosettle.evaluate.scoring.findings import Findings


def render(template: str, results: Findings, **more: object) -> str:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = templates.get_template(template).render(
        results=results, setup=results.setup, outline=outline_of(results), notes=notes, **more
    )
    return page.replace(" %", "\N{NO-BREAK SPACE}%")
