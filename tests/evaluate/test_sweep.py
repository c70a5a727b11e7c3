import pandas as pd
import pytest

from tests.evaluate.agents import Steady
from tests.toys import noisy_dataset
from twosettle import Results, compare, load_rules, save_dataset, sweep
from twosettle.errors import InputError
from twosettle.evaluate.report.verdicts import verdicts

DATA = noisy_dataset(16)
DAYS = {"train_days": 8, "workers": 1}


def test_each_row_is_what_compare_gives_and_gains_are_over_the_first():
    gains = sweep({"battery_kwh": [2, 8], "import_fee": [0, 90]}, "self-consumption", DATA, **DAYS).sweep
    assert list(gains)[:8] == [
        *["battery_kwh", "import_fee", "agent", "cost", "saving", "gain", "gain_low", "gain_high"]
    ]
    assert gains[["battery_kwh", "import_fee"]].to_numpy().tolist() == [[2, 0], [2, 90], [8, 0], [8, 90]]
    rules = load_rules("standard").replace(battery_kwh=8, import_fee=90)
    last = compare("self-consumption", DATA, rules, **DAYS).summary.iloc[0]
    assert gains[["cost", "saving"]].iloc[-1].tolist() == pytest.approx([last["cost"], last["saving"]])
    assert gains["gain"].tolist() == pytest.approx(list(gains["cost"].iloc[0] - gains["cost"]))
    assert gains["gain_per_home_year"].tolist() == pytest.approx(list(gains["gain"] * 365 / 8 / 2))


def test_the_interval_is_paired_by_day():
    # Costs differ much from day to day, and the fee on a fixed deviation far less.
    dearer = sweep({"imbalance_fee": [10, 11]}, Steady(-10.0), DATA, **DAYS).sweep.iloc[1]
    assert dearer["gain_low"] < dearer["gain"] < dearer["gain_high"] < 0
    assert dearer["gain_high"] - dearer["gain_low"] < 0.2 * -dearer["gain"]


def test_the_verdict_is_the_same_whichever_value_comes_first():
    first, last = (
        verdicts(sweep({"imbalance_fee": fees}, Steady(-10.0), DATA, **DAYS)) for fees in ([10, 20], [20, 10])
    )
    assert first == last
    assert "less than with imbalance_fee=20" in first[0] and "more than luck" in first[0]


def test_a_longer_sweep_runs_only_what_is_new(tmp_path, no_report):
    (log := tmp_path / "log").mkdir()
    agent = f"tests.evaluate.agents:Steady,log={log}"
    for values in ([2, 4], [2, 4, 6]):
        results = sweep({"battery_kwh": values}, agent, DATA, out=tmp_path / "out", **DAYS)
        assert len(list(log.iterdir())) == len(values)
    pd.testing.assert_frame_equal(Results.load(tmp_path / "out").sweep, results.sweep)


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({}, "needs keys of the rules"),
        ({"battery_kwh": []}, "Give a list"),
        ({"battery_kwh": [5, 5.0]}, "each once"),
        ({"battery": [5]}, "battery_kwh"),
        ({"battery_kwh": [5, -1]}, "battery_kwh"),
        ({"battery_kwh": range(1000), "wear": range(1000)}, "number of combinations"),
    ],
)
def test_bad_values_are_refused_before_anything_runs(vary, message):
    with pytest.raises(InputError, match=message):
        sweep(vary, "idle", DATA, **DAYS)


def test_the_command_shows_money_and_no_scores(command, tmp_path):
    save_dataset(DATA, tmp_path / "toy")
    outcome = command(
        *("sweep", "--data", tmp_path / "toy", "--train-days", 8, "--workers", 1, "--out", tmp_path / "out"),
        *("--agent", "self-consumption", "--vary", "battery_kwh=0,5", "--set", "import_fee=200"),
        *("--set", "battery_kwh=7"),
    )
    assert outcome.status == 0 and outcome.out.startswith("self-consumption costs least with battery_kwh=5")
    assert "gain per home-year" in outcome.out and "score" not in outcome.out.lower()
    assert "standard rules (import_fee=200)" in outcome.out and "both give battery_kwh" in outcome.err
    assert pd.read_csv(tmp_path / "out" / "sweep.csv")["gain"].iloc[1] > 0
    assert "import_fee = 200" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
