from dataclasses import replace
from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.evaluate.agents import Gambler, Steady
from tests.toys import LOSSLESS, noisy_dataset, toy_dataset
from twosettle import compare
from twosettle.agents import BUILT_IN
from twosettle.evaluate import plots
from twosettle.evaluate.report.outline import outline_of
from twosettle.evaluate.report.tables import sources_table, tie_letters

PREMIUM = toy_dataset(30, 60, 50, battery_kwh=(0.0,))


def run(agents, data=PREMIUM, days=10):
    return compare(agents, data, LOSSLESS, train_days=8, days=days, workers=1)


@pytest.mark.parametrize(
    ("agents", "days", "parts"),
    [
        (
            {"big": Steady(2.0), "small": Steady(1.0), "seer": "oracle"},
            10,
            ["big saved most: 4.80 USD in 10 days", "more than luck, and so is its lead over small"],
        ),
        ({"one": Steady(2.0), "twin": Steady(2.0)}, 10, ["its lead over twin could be luck"]),
        ({"one": Steady(2.0)}, 3, ["one saved 1.44 USD", "It takes 7 days to tell"]),
        ({"one": Steady(-2.0)}, 10, ["No agent saved anything"]),
    ],
)
def test_the_verdict_says_who_saved_most_and_whether_that_is_luck(agents, days, parts):
    (verdict,) = outline_of(run(agents, days=days)).verdicts
    assert [part for part in parts if part not in verdict] == []


def test_a_saving_within_its_interval_is_called_luck():
    data = toy_dataset(18, 50, [[40]] * 13 + [[59]] * 5, battery_kwh=(0.0,))
    assert "could be luck: its 95 % interval includes zero" in outline_of(run(Steady(1.0), data)).verdicts[0]


@given(st.sets(st.sampled_from(list(combinations("ABCDE", 2)))))
def test_two_agents_share_a_letter_exactly_if_they_are_tied(pairs):
    letters = dict(zip("ABCDE", tie_letters("ABCDE", pairs | {pair[::-1] for pair in pairs}), strict=True))
    assert {(a, b) for a, b in combinations("ABCDE", 2) if set(letters[a]) & set(letters[b]) - {"."}} == pairs


def test_only_notes_that_touch_the_days_are_shown():
    notes = ("Made up.", *(f"rt_price filled at 2030-01-{day} 05:00 UTC." for day in ("02", "10", "25")))
    shown = outline_of(run("idle", replace(PREMIUM, notes=notes))).notes
    assert [note for note in notes if note in shown] == [notes[0], notes[2]]


def test_cvar_needs_more_than_a_few_days():
    short, long = (sources_table(run(Gambler(), noisy_dataset(30), days)).headings for days in (7, 21))
    assert set(long) - set(short) == {"daily CVaR"}


def test_a_notebook_shows_the_ranking_and_the_plots():
    results = run({"<b>": Steady(2.0)})
    assert "<table" in results._repr_html_() and "&lt;b&gt; saved 4.80" in results._repr_html_()
    assert plots.ranking(results)._repr_png_().startswith(b"\x89PNG")


def test_the_help_describes_every_built_in_agent(command):
    lines = [line.strip(" │") for line in command("evaluate", "--help").out.splitlines()]
    assert [
        name for name in BUILT_IN if not any(line.startswith((f"{name}:", f"{name} ")) for line in lines)
    ] == []
