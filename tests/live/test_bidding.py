import warnings
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from tests.evaluate.agents import Steady
from tests.toys import noisy_dataset
from twosettle import (
    BidCurves,
    bid_tomorrow,
    compare,
    dataset_from_frames,
    live_data_from_frames,
    load_rules,
    make_agent,
    save_dataset,
    view_now,
)
from twosettle.errors import InputError, TwosettleWarning

ZONE = "Europe/Berlin"
TOY = noisy_dataset(14)


def frames(today):
    """Eleven days before `today` and two after it."""
    first = pd.Timestamp(today, tz="Etc/GMT-1") - timedelta(days=11)
    times = pd.date_range(first, periods=TOY.da_price.size, freq="h").tz_convert("UTC")
    prices = pd.DataFrame({"time": times, "da_price": TOY.da_price.ravel(), "rt_price": TOY.rt_price.ravel()})
    homes = pd.concat(
        pd.DataFrame({"time": times, "home": name, "pv_kwh": pv.ravel(), "load_kwh": load.ravel()})
        for name, pv, load in zip("ab", TOY.pv_kwh, TOY.load_kwh, strict=True)
    )
    return prices, homes


def up_to(today, hour=10, priced_days=1, rt_hour=None):
    """What is known at `hour` on the wall clock."""

    def at(days=0, hour=0):
        return (pd.Timestamp(today) + timedelta(days=days, hours=hour)).tz_localize(ZONE)

    prices, homes = frames(today)
    prices.loc[prices["time"] >= at(hour=rt_hour or hour), "rt_price"] = np.nan
    return live_data_from_frames(
        prices[prices["time"] < at(priced_days)], homes[homes["time"] < at(hour=hour)], timezone=ZONE
    )


def backtest(agent):
    data = dataset_from_frames(*frames("2030-01-20"), timezone=ZONE)
    ledger = compare(agent, data, "realistic", train_days=10, workers=1).ledger
    return (ledger.iloc[24 * day : 24 * (day + 1)].reset_index() for day in (1, 2))


class Hours(Steady):
    def bid(self, view):
        self.view = view
        return np.arange(24.0) / 10


class Curves(Steady):
    def bid(self, view):
        return BidCurves(np.tile([0.0, 1000.0], (24, 1)), np.tile([1.0, 2.0], (24, 1)))


@pytest.mark.parametrize("agent", ["adaptive", "persistence"])
def test_on_a_winter_day_the_live_bid_is_the_backtests(agent):
    today, tomorrow = backtest(agent)
    made = bid_tomorrow(up_to("2030-01-20"), today["stored_kwh"][9], agent, bids=today, train_days=10)
    assert list(made.bids["time"]) == list(tomorrow["time"]) and made.bids["bid_kwh"].any()
    np.testing.assert_allclose(made.bids["bid_kwh"], tomorrow["bid_kwh"], atol=1e-9)


def test_the_view_of_the_present_step_gives_the_backtests_move():
    today, tomorrow = backtest("adaptive")
    moves = []
    for hour in range(15, 22):
        data = up_to("2030-01-20", hour + 1, priced_days=2, rt_hour=hour)
        view = view_now(data, today["stored_kwh"][hour - 1], bids=today, tomorrows_bids=tomorrow)
        assert (view.hour, len(view.rt_price)) == (hour, hour)
        moves.append(make_agent("adaptive").dispatch(view))
    assert any(moves) and moves == pytest.approx(list(today["battery_kwh"][15:22]), abs=1e-6)


@pytest.mark.parametrize(
    ("today", "hours", "first", "last"),
    [
        ("2030-03-30", 23, "2030-03-31T00:00+01:00", "2030-03-31T23:00+02:00"),
        ("2030-03-31", 24, "2030-04-01T00:00+02:00", "2030-04-01T23:00+02:00"),
        ("2030-07-01", 24, "2030-07-02T00:00+02:00", "2030-07-02T23:00+02:00"),
        ("2030-10-26", 25, "2030-10-27T00:00+02:00", "2030-10-27T23:00+01:00"),
        ("2030-10-27", 24, "2030-10-28T00:00+01:00", "2030-10-28T23:00+01:00"),
    ],
)
def test_bids_cover_the_day_on_the_wall_clock(today, hours, first, last, tmp_path):
    bid_tomorrow(up_to(today), 4.0, agent := Hours()).save(tmp_path / "bids.csv")
    bids = pd.read_csv(tmp_path / "bids.csv")
    assert (list(bids), len(bids), *bids["time"].iloc[[0, -1]]) == (["time", "bid_kwh"], hours, first, last)
    np.testing.assert_allclose(bids["bid_kwh"][:23], np.arange(23) / 10)
    past = agent.view.history
    assert past.start + timedelta(days=past.days + 1) == pd.Timestamp(first)


def test_curves_get_a_row_for_each_point():
    made = bid_tomorrow(up_to("2030-01-20"), 4.0, Curves())
    assert made.bids[["price", "bid_kwh"]].to_numpy().tolist() == [[0, 1], [1000, 2]] * 24
    assert made.expected["bid_kwh"].between(1, 2).all()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"hour": 9}, {}, r"must run up to 2030-01-20T10:00\+01:00, and end at 2030-01-20T09:00"),
        ({"rt_hour": 9}, {}, "rt_price must run up to"),
        ({}, {"day": "2030-01-22"}, "too old for the bids of 2030-01-22: da_price"),
        ({}, {"day": "tomorrow"}, "Give a date"),
        ({}, {"stored_kwh": 99.0}, "all 2 homes together"),
        ({}, {"stored_kwh": np.nan}, "all 2 homes together"),
        ({}, {"bids": frames("2030-01-01")[0].assign(bid_kwh=1.0)}, "no bid_kwh for 2030-01-20T00:00"),
    ],
)
def test_what_is_stale_or_missing_is_named(data, options, message):
    with pytest.raises(InputError, match=message):
        bid_tomorrow(up_to("2030-01-20", **data), agent="idle", **{"stored_kwh": 4.0} | options)


def test_data_past_the_gate_gets_a_warning_and_does_not_change_the_bids():
    with warnings.catch_warnings(action="error"):
        at_the_gate = bid_tomorrow(up_to("2030-01-20"), 4.0).bids
    with pytest.warns(TwosettleWarning, match="due at 2030-01-20T10:00.* the charge then"):
        pd.testing.assert_frame_equal(bid_tomorrow(up_to("2030-01-20", 17), 4.0).bids, at_the_gate)
    with pytest.warns(TwosettleWarning, match="bids of 2030-01-20 were due .* rules with a gate"):
        bid_tomorrow(up_to("2030-01-20"), 4.0, "idle", "standard")


def test_awards_beyond_the_limit_get_a_warning():
    in_wh = frames("2030-01-20")[0].assign(bid_kwh=-2000.0)
    with pytest.warns(TwosettleWarning, match="an award of 2000 kWh, and the bid limit is 10"):
        bid_tomorrow(up_to("2030-01-20"), 4.0, "idle", bids=in_wh)


def test_the_cost_at_rest_is_that_of_homes_with_no_battery():
    made = bid_tomorrow(up_to("2030-01-20"), 4.0, "idle")
    without = bid_tomorrow(up_to("2030-01-20"), 0.0, "idle", load_rules("realistic").replace(battery_kwh=0))
    assert made.cost_at_rest == pytest.approx(without.expected_cost)
    assert made.expected_cost < made.cost_at_rest - 0.1


def test_the_command_prints_and_writes_bids_that_serve_as_the_next_days_awards(command, tmp_path):
    for today, awards in (("2030-01-20", ()), ("2030-01-21", ("--bids", tmp_path / "2030-01-20.csv"))):
        save_dataset(up_to(today), tmp_path / today)
        arguments = "bid", "--data", tmp_path / today, "--stored-kwh", 4, *awards, "--out"
        outcome = command(*arguments, tmp_path / f"{today}.csv")
        assert outcome.status == 0 and "expected cost of the day" in outcome.out
    assert "2030-01-22T23:00+01:00" in outcome.out
    refused = command(*arguments, tmp_path / today / "prices.csv")
    assert refused.status == 1 and "is not a file of bids" in refused.err
