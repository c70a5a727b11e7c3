import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from twosettle.errors import ActionError
from twosettle.market import PAPER, STANDARD, Fleet, accept_bids, battery_for_change, move_battery, settle

HOME = Fleet.pool(STANDARD, [None])
fleets = st.builds(
    Fleet.pool,
    st.sampled_from([STANDARD, PAPER]),
    st.lists(st.sampled_from([None, 0.0, 3.3]), min_size=1, max_size=3),
)


def test_an_hour_billed_on_paper():
    # Export 3 - 1 - 4 = -2 against a bid of 5, so 7 are bought back. The battery gains 3.8.
    bill = settle(50.0, 80.0, 3.0, 1.0, 5.0, 4.0, HOME)
    assert (bill.export_kwh, bill.trade_kwh) == (-2, -7)
    parts = bill.da_cost, bill.rt_cost, bill.network_cost, bill.imbalance_cost, bill.wear_cost
    assert parts == pytest.approx((-0.25, 0.56, 0.02, 0.07, 0.01444))
    assert bill.cost == pytest.approx(0.41444)


@pytest.mark.parametrize(
    ("request_kwh", "stored_kwh", "expected"),
    [(9.0, 1.0, (5, 5.75)), (9.0, 8.05, (1, 9)), (-9.0, 3.0, (-1.9, 1)), (-1.0, 1.0, (0, 1))],
)
def test_a_request_is_cut_to_what_is_possible(request_kwh, stored_kwh, expected):
    assert move_battery(request_kwh, stored_kwh, HOME) == pytest.approx(expected)


def test_under_paper_rules_one_hour_fills_the_battery_and_a_round_trip_loses_nothing():
    fleet = Fleet.pool(PAPER, [None])
    charged_kwh, stored_kwh = move_battery(99.0, 0.5, fleet)
    assert stored_kwh == pytest.approx(4.5)
    assert move_battery(-99.0, stored_kwh, fleet) == pytest.approx((-charged_kwh, 0.5))


def test_pooling_does_not_change_the_wear_of_the_same_moves():
    pool = Fleet.pool(STANDARD, [None] * 6)
    one, six = (settle(0.0, 0.0, 0.0, 0.0, 0.0, 2.0 * f.homes, f).wear_cost for f in (HOME, pool))
    assert six == pytest.approx(6 * one)


@given(fleets, st.lists(st.floats(-40, 40), min_size=1, max_size=30))
def test_limits_hold_and_arrays_equal_single_numbers(fleet, requests):
    stored = [fleet.min_stored_kwh]
    applied = []
    for request_kwh in requests:
        battery_kwh, after_kwh = move_battery(request_kwh, stored[-1], fleet)
        assert fleet.min_stored_kwh <= after_kwh <= fleet.max_stored_kwh
        assert abs(battery_kwh) <= min(abs(request_kwh), fleet.max_battery_kwh)
        assert battery_for_change(after_kwh - stored[-1], fleet) == pytest.approx(battery_kwh, abs=1e-9)
        stored.append(after_kwh)
        applied.append(battery_kwh)
    together = move_battery(np.array(requests), np.array(stored[:-1]), fleet)
    np.testing.assert_array_equal(together, [applied, stored[1:]])


def test_bids_are_cut_to_the_limit():
    assert accept_bids([-9, 2, 9] * 8, HOME).tolist() == [-5, 2, 5] * 8


@pytest.mark.parametrize("bids", [[0] * 23, [np.nan] * 24, [np.inf] * 24, None, ["1"] * 24, [[1], [1, 2]]])
def test_unusable_bids_are_an_error(bids):
    with pytest.raises(ActionError, match="24 finite values"):
        accept_bids(bids, HOME)
