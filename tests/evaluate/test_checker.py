import inspect
import itertools

import numpy as np
import pytest

from tests.toys import noisy_dataset
from twosettle import check_agent, load_dataset
from twosettle.agents import Idle
from twosettle.errors import AgentError

TOY = noisy_dataset(days=7)
CALLS = itertools.count()


class Forgetful(Idle):
    def dispatch(self, view):
        return next(CALLS) / 1e6


class Seeded(Idle):
    uses_seed = True

    def dispatch(self, view):
        return view.rng().normal()


class Undeclared(Seeded):
    uses_seed = False


class Short(Idle):
    def bid(self, view):
        return np.zeros(23)


class NanAtFive(Idle):
    def dispatch(self, view):
        return np.nan if view.hour == 5 else 0.0


class Raises(Idle):
    def dispatch(self, view):
        return view.rt_price[view.hour + 1]


class Scribbles(Idle):
    def bid(self, view):
        view.history.rt_price[0] = 0


class PeeksAnHourAhead(Idle):
    def dispatch(self, view):
        data = next(call.frame.f_locals["data"] for call in inspect.stack(0) if call.function == "backtest")
        return data.rt_price[view.history.days, min(view.hour + 1, 23)]


class AlwaysSells(Idle):
    def bid(self, view):
        return np.full(24, view.fleet.bid_limit_kwh)


class LoadsTheData(Idle):
    def bid(self, view):
        spread = view.da_price - load_dataset().rt_price[view.history.days]
        return np.sign(spread) * view.fleet.bid_limit_kwh


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        (Forgetful, "Forgetful is not repeatable"),
        (Undeclared, "Set uses_seed = True"),
        (Short, r"Short failed in bid at 2030-01-04T00:00.*24 finite values.*shape \(23,\)"),
        (NanAtFive, r"NanAtFive failed in dispatch at 2030-01-04T05:00.*one finite value.*NaN"),
        (Raises, r"IndexError.*test_checker.py, line \d+"),
        (Scribbles, "read-only"),
        (PeeksAnHourAhead, "looks ahead"),
        ("oracle", "looks ahead"),
    ],
)
def test_each_fault_is_found(agent, message):
    with pytest.raises(AgentError, match=message):
        check_agent(agent, TOY)


def test_an_agent_that_loads_the_data_is_found():
    with pytest.raises(AgentError, match="LoadsTheData looks ahead"):
        check_agent(LoadsTheData)


@pytest.mark.parametrize("agent", [Seeded(), AlwaysSells, "adaptive", "persistence"])
def test_a_sound_agent_passes(agent):
    assert check_agent(agent) is None
