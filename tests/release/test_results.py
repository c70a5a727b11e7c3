"""Published scores and the `-v0` environments never move."""

import numpy as np
import pytest

from tests.release.pins import AGENTS, ENVIRONMENTS, WEEKS, pinned, trajectory, week_cost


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
