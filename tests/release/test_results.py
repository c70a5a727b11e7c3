"""Published scores and the `-v0` environments never move."""

import numpy as np
import pytest

from tests.release.pins import AGENTS, ENVIRONMENTS, WEEKS, pinned, trajectory, v1_costs, week_cost
from twosettle.evaluate.suites import load_suite


@pytest.mark.parametrize("agent", AGENTS)
def test_an_agent_costs_what_it_did_on_weeks_of_v0(agent):
    costs = {week: week_cost(agent, week) for week in WEEKS}
    assert costs == pytest.approx(pinned("costs")[agent], abs=1e-4)


@pytest.mark.parametrize("kind", ["single", "batched"])
@pytest.mark.parametrize("name", ENVIRONMENTS)
def test_a_seeded_trajectory_is_what_it_was(name, kind):
    now, released = trajectory(name, kind == "batched"), pinned("trajectories")[f"{name} {kind}"]
    assert now["keys"] == released["keys"]
    for part in ("sums", "steps"):
        np.testing.assert_allclose(now[part], released[part], rtol=0, atol=1e-5)


def test_the_suite_v1_is_what_it_was():
    suite = load_suite("v1")
    assert (list(suite.seeds), suite.overall) == ([0, 1, 2], True)
    assert [
        (one.name, one.data.fingerprint()[:8], one.rules.name, one.train_days, one.days)
        for one in suite.episodes
    ] == [
        (f"{rules}-{months}", data, rules, days.start, days)
        for rules in ("realistic", "standard")
        for months, data, days in (
            ("feb-jul", "21c8a92a", range(184, 364)),
            ("aug-dec", "62c3537a", range(181, 334)),
        )
    ]
    for episode in suite.episodes:
        assert v1_costs(episode) == pytest.approx(pinned("v1")[episode.name], abs=1e-3)
