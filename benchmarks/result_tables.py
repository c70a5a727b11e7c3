"""Measure the tables of docs/results.md and docs/paper.md, print them, and put them in place.

    python benchmarks/result_tables.py [NAME...]

With no names it runs all. Each replaces what lies between `<!-- NAME -->` and `<!-- end -->` on its page,
and may save a plot in docs/images. Those that need the US datasets in markets/ are skipped without them.
"""

import re
import subprocess
import sys
import time
from pathlib import Path

from twosettle import Results
from twosettle.evaluate import plots
from twosettle.evaluate.plots.style import image_bytes
from twosettle.evaluate.report import notes, tables, verdicts

ROOT = Path(__file__).parents[1]
MARKETS = ("caiso-2017", "ercot-2021", "nyiso-2024")
COMMANDS = {
    "v1": "benchmark v1",
    "v0": "benchmark",
    **{market: f"evaluate --data markets/{market} --seeds 5" for market in MARKETS},
    "paper": "paper",
    "paper-caiso-2017": "paper --data markets/caiso-2017",
}
IMAGES = {
    "v1": {"saving.png": plots.cumulative_saving, "members.png": plots.members},
    "paper": {
        "pv-scenarios.png": lambda results: plots.pv_scenarios(results, agent="case 1"),
        "one-day.png": lambda results: plots.one_day(results, agents=["case 1"]),
    },
}


def markdown(table):
    alignment = ["---" if place < table.labels else "--:" for place in range(len(table.headings))]
    return "\n".join(f"| {' | '.join(row)} |" for row in (table.headings, alignment, *table.rows))


def paragraphs(results):
    first, *others = results.setup.episodes
    if results.setup.command == "paper":
        for episode in (first, *others):
            yield notes.conditions(episode)
            yield markdown(tables.cases_table(results, episode.name))
            yield "\n".join(f"- {sentence}" for sentence in verdicts.claim_sentences(results, episode))
        return
    if results.setup.overall:
        every = dict.fromkeys(episode.rules for episode in results.setup.episodes)
        for rules, verdict in zip(every, verdicts.verdicts(results), strict=True):
            yield from (verdict, markdown(tables.overall_table(results, rules)))
        return
    yield " ".join([notes.conditions(first), *notes.cautions(results)])
    yield markdown(tables.ranking_table(results))
    yield markdown(tables.sources_table(results))
    if others:
        yield "The score in each episode:"
        yield markdown(tables.scores_table(results))


def refresh(name):
    command, started = f"twosettle {COMMANDS[name]} --out results/{name}", time.perf_counter()
    subprocess.run([sys.executable, "-m", *command.split()], cwd=ROOT, stdout=subprocess.DEVNULL, check=True)
    print(f"{name} took {time.perf_counter() - started:.0f} s", file=sys.stderr)
    results = Results.load(ROOT / "results" / name)

    section = "\n\n".join(
        [f"<!-- {name} -->", f"```sh\n{command}\n```", *paragraphs(results), "<!-- end -->"]
    )
    print(section, end="\n\n")
    page = ROOT / "docs" / ("paper.md" if results.setup.command == "paper" else "results.md")
    text = re.sub(f"(?s)<!-- {name} -->.*?<!-- end -->", lambda _: section, page.read_text(encoding="utf-8"))
    page.write_text(text, encoding="utf-8")
    for image, draw in IMAGES.get(name, {}).items():
        (ROOT / "docs" / "images" / image).write_bytes(image_bytes(draw(results), "png"))


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(COMMANDS):
        sys.exit(f"There is no table {unknown.pop()}. Give some of {', '.join(COMMANDS)}.")
    for name in sys.argv[1:] or COMMANDS:
        if "markets/" in COMMANDS[name] and not (ROOT / "markets").is_dir():
            print(f"{name} is skipped: it needs the US datasets in markets/.", file=sys.stderr)
        else:
            refresh(name)
