"""What is known when: the gate, the results, the late RT price, and curves."""

import numpy as np
import pytest

from tests.toys import LOSSLESS, in_steps, noisy_dataset, toy_dataset
from twosettle import BidCurves, BidView, Rules, backtest, load_rules
from twosettle.agents import Idle
from twosettle.errors import AgentError, InputError, NotYetKnownError
from twosettle.market import REALISTIC, STANDARD, Information

DATA = noisy_dataset(days=8)
WHOLE = DATA.pooled(STANDARD)


class Recording(Idle):
    def fit(self, history, rules):
        self.fitted_days, self.calls = history.days, []

    def bid(self, view):
        self.calls.append(("bid", view))
        return np.full(view.timeline.bids_per_day, float(view.day))

    def dispatch(self, view):
        self.calls.append(("dispatch", view))
        return 0.1


def recorded(rules, data=DATA):
    agent = Recording()
    ledger = backtest(agent, data, rules, train_days=5).ledger
    return (
        agent,
        ledger,
        *([view for call, view in agent.calls if call == kind] for kind in ("bid", "dispatch")),
    )


def test_realistic_is_standard_with_other_timing():
    assert load_rules("realistic") == STANDARD.replace(
        name="realistic", gate_closure_hour=10, rt_price_known=False
    )


@pytest.mark.parametrize("gate", [0, 10])
def test_bids_are_made_at_the_gate_before_that_steps_dispatch_and_from_the_eve_on(gate):
    agent, ledger, bids, _ = recorded(Rules(gate_closure_hour=gate))
    assert agent.fitted_days == 4
    assert [place for place, (call, _) in enumerate(agent.calls) if call == "bid"] == [0, 1 + gate, 26 + gate]
    assert [(view.history.days, view.date.day, view.hour) for view in bids] == [
        (d, d + 2, gate) for d in (4, 5, 6)
    ]
    assert ledger["bid_kwh"].tolist() == [5] * 24 + [6] * 24 + [7] * 24
    assert (bids[0].stored_kwh, bids[0].today.bid_kwh.any()) == (2, False)
    assert bids[2].stored_kwh == ledger["stored_kwh"][24 + gate - 1]
    assert bids[2].last_rt_price == DATA.rt_price.flat[6 * 24 + gate - 1]


def test_the_view_at_the_gate_has_today_so_far_and_no_da_price():
    view = recorded(REALISTIC)[2][1]
    assert isinstance(view, BidView)
    np.testing.assert_array_equal(view.today.da_price, WHOLE.da_price[5])
    np.testing.assert_array_equal(view.today.bid_kwh, np.full(24, 5))
    for name in ("rt_price", "pv_kwh", "load_kwh"):
        np.testing.assert_array_equal(getattr(view.today, name), getattr(WHOLE, name)[5, :10])
    assert all(array.base is None and not array.flags.writeable for array in view.today)
    with pytest.raises(
        NotYetKnownError, match=r"due at 10:00.*view.today.da_price.*WithForecasts.*with-forecasts:"
    ):
        _ = view.da_price


def test_tomorrow_appears_at_the_results_hour_and_only_with_a_gate():
    moves = recorded(REALISTIC.replace(results_hour=14))[3]
    assert [view.tomorrow is not None for view in moves] == ([False] * 14 + [True] * 10) * 2 + [False] * 24
    np.testing.assert_array_equal(moves[14].tomorrow.da_price, WHOLE.da_price[6])
    np.testing.assert_array_equal(moves[14].tomorrow.bid_kwh, np.full(24, 6))
    assert not any(view.tomorrow for view in recorded(STANDARD)[3])


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize("known", [True, False])
def test_the_clock_and_the_last_price_hold_across_midnight(known, minutes):
    data, steps = in_steps(DATA, minutes, rt_noise=5), 1440 // minutes
    moves = recorded(Rules(rt_price_known=known), data)[3]
    assert [(view.step, view.hour) for view in moves] == [(n, n * minutes // 60) for n in range(steps)] * 3
    assert {len(view.pv_kwh) - len(view.rt_price) for view in moves} == {0 if known else 1}
    first = 5 * steps - (0 if known else 1)
    assert [view.last_rt_price for view in moves] == data.rt_price.ravel()[first : first + 3 * steps].tolist()


def test_no_two_decisions_share_their_random_numbers():
    calls = recorded(REALISTIC)[0].calls
    assert len({view.rng().random() for _, view in calls}) == len(calls)


def test_views_are_made_from_data_that_ends_at_the_present():
    *_, bids, moves = recorded(REALISTIC)
    whole, now = DATA.pooled(REALISTIC), 5 * 24 + 10

    def known(rt_steps, metered_steps):
        meter = whole.pv_kwh.ravel()[:metered_steps], whole.load_kwh.ravel()[:metered_steps]
        prices = whole.da_price[:6], whole.rt_price.ravel()[:rt_steps]
        return Information(whole.start, whole.fleet, *prices, *meter, whole.timeline)

    np.testing.assert_equal(known(now, now).bid_view(5, 3.0, np.full(24, 5)).today, bids[1].today)
    np.testing.assert_equal(
        known(now, now + 1).dispatch_view(5, 10, 3.0, np.full(24, 5)).today, moves[10].today
    )
    with pytest.raises(
        InputError, match=r"rt_price ends at 2030-01-06T09:00.* needed up to 2030-01-06T10:00"
    ):
        known(now - 1, now).bid_view(5, 3.0)


class Curved(Idle):
    def __init__(self, price, kwh):
        self.curves = BidCurves(price, kwh)

    def bid(self, view):
        return self.curves


@pytest.mark.parametrize("rules", [LOSSLESS, LOSSLESS.replace(gate_closure_hour=10)])
def test_a_curve_is_awarded_its_last_point_at_or_below_the_price(rules):
    data = toy_dataset(3, [5, 10, 29.99, 30, 89, 500] * 4, 0)
    agent = Curved([[10, 30, 30, 90]] * 24, [[-2, 1, 3, 99]] * 24)
    assert backtest(agent, data, rules, train_days=2).ledger["bid_kwh"].tolist() == [-2, -2, -2, 3, 3, 5] * 4


def test_a_curve_clears_at_its_intervals_mean_price_and_is_spread_over_its_steps():
    data = in_steps(toy_dataset(2, 0, 0))
    data.da_price[1, :8] = 0, 0, 0, 100, 0.1, 0.2, 0.3, 119.4
    ledger = backtest(Curved([[0, 30]] * 24, [[-2, 4]] * 24), data, train_days=1).ledger
    assert ledger["bid_kwh"][:8].tolist() == [-0.5] * 4 + [1] * 4


@pytest.mark.parametrize(
    ("price", "kwh", "message"),
    [
        ([[2, 1]] * 24, [[0, 1]] * 24, "price that falls in row 0"),
        ([[1, 2]] * 24, [[0, 1]] * 23 + [[1, 0]], "kwh that falls in row 23"),
        ([[1, 2]] * 23, [[0, 1]] * 23, "24 rows"),
        ([[1, 2]] * 24, [[0]] * 24, r"shape \(24, 1\)"),
        ([1] * 24, [1] * 24, r"shape \(24,\)"),
        ([[]] * 24, [[]] * 24, r"shape \(24, 0\)"),
        ([[np.nan]] * 24, [[0]] * 24, "NaN"),
    ],
)
def test_unusable_curves_are_explained(price, kwh, message):
    with pytest.raises(AgentError, match=f"Curved failed in bid.*{message}"):
        backtest(Curved(price, kwh), DATA, train_days=7)


def test_a_gate_needs_a_day_before_the_eve():
    with pytest.raises(InputError, match="train_days=2 or more"):
        backtest(Idle(), DATA, "realistic", train_days=1)


def test_a_bid_interval_is_a_multiple_of_the_step():
    with pytest.raises(InputError, match="bid_minutes is 15, and the dataset has steps of 60"):
        backtest(Idle(), DATA, Rules(bid_minutes=15), train_days=5)
