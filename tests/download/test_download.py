"""`twosettle download`, through the real gridstatus and entsoe-py. `make test-download` installs those."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.download.operators import prices_at
from twosettle import download_dataset, import_dataset, load_dataset
from twosettle.errors import InputError, TwosettleError, TwosettleWarning

pytest.importorskip("gridstatus")
pytest.importorskip("entsoe")
pytestmark = pytest.mark.filterwarnings("error::twosettle.errors.TwosettleWarning")

AMERICAN = {"node": "here", "start": "2024-10-31", "end": "2024-11-03"}
EUROPEAN = {"node": "NL", "start": "2024-03-31", "end": "2024-04-01"}
"""Each has a change of the clock and of the month."""


def flags(arguments):
    return [part for name, value in arguments.items() for part in (f"--{name}", value)]


def assert_prices(dataset, real_time_step, premium=0):
    step = pd.Timedelta(minutes=dataset.step_minutes)
    times = pd.date_range(dataset.times[0], dataset.times[-1] + step, freq=real_time_step, inclusive="left")
    np.testing.assert_allclose(dataset.da_price.ravel(), prices_at(dataset.times, False))
    np.testing.assert_allclose(
        dataset.rt_price.ravel(), prices_at(times, True).resample(step).mean() + premium
    )


@pytest.mark.parametrize(
    ("operator", "arguments", "step_minutes", "real_time_step", "days", "currency"),
    [
        ("nyiso", AMERICAN, 60, "h", 4, "USD"),
        ("nyiso", AMERICAN | {"start": "2026-03-07", "end": "2026-03-08"}, 15, "5min", 2, "USD"),
        ("caiso", AMERICAN, 30, "5min", 4, "USD"),
        ("ercot", AMERICAN, 15, "15min", 4, "USD"),
        ("entsoe", EUROPEAN, 15, "15min", 2, "EUR"),
    ],
)
def test_one_command_writes_the_days_asked_for_and_a_second_fetches_nothing(
    command, operators, operator, arguments, step_minutes, real_time_step, days, currency
):
    line = ["download", operator, *flags(arguments), "--step-minutes", step_minutes, "--out", "mine"]
    outcome = command(*line)
    assert outcome.status == 0, outcome.err
    assert all(line.startswith("[") and line.endswith("fetching") for line in outcome.err.splitlines())
    dataset = load_dataset("mine")
    assert (f"{dataset.start:%F}", dataset.days, dataset.currency) == (arguments["start"], days, currency)
    assert dataset.notes[0].startswith("The prices were downloaded from")
    assert dataset.notes[-1].endswith("filled: 0.")
    assert_prices(dataset, real_time_step)
    operators.requests.clear()
    assert "already fetched" in command(*line, "--replace").err
    assert operators.requests == []


@pytest.mark.parametrize(
    ("operator", "november"), [("nyiso", "202411"), ("caiso", "startdatetime': '202411")]
)
def test_a_download_that_fails_writes_no_dataset_and_resumes(command, operators, operator, november):
    line = ["download", operator, *flags(AMERICAN), "--out", "mine"]
    operators.failing = november
    outcome = command(*line)
    assert (outcome.status, outcome.out, Path("mine").exists()) == (1, "", False)
    assert "prices of 2024-11" in outcome.err.splitlines()[-1]
    assert "try again later" in outcome.err
    operators.failing, operators.requests = "(?!)", []
    assert command(*line).status == 0
    assert all(november in request for request in operators.requests)


def test_a_passing_failure_is_tried_again(operators):
    operators.failing, operators.failures = "rtlbmp", 2
    assert_prices(download_dataset("nyiso", **AMERICAN), "h")
    assert operators.failures == 0


def test_days_that_were_not_yet_published_are_named_and_fetched_later(operators):
    operators.published_until = pd.Timestamp("2024-11-03T04:00Z")
    with pytest.warns(TwosettleWarning, match="only 2 of the 4 days"):
        download_dataset("nyiso", **AMERICAN)
    operators.published_until += pd.Timedelta(days=9)
    assert download_dataset("nyiso", **AMERICAN).days == 4


def test_the_kept_files_can_be_imported_and_a_damaged_one_is_fetched_again():
    dataset = download_dataset("nyiso", **AMERICAN)
    files = [sorted(Path("twosettle-downloads").rglob(f"{market}*")) for market in ("day-ahead", "real-time")]
    assert import_dataset(*files, timezone=dataset.timezone).fingerprint() == dataset.fingerprint()
    files[0][0].write_text("nonsense")
    assert download_dataset("nyiso", **AMERICAN).fingerprint() == dataset.fingerprint()


@pytest.mark.parametrize(
    ("operator", "arguments", "message"),
    [
        ("pjm", AMERICAN, "no operator 'pjm'"),
        ("nyiso", AMERICAN | {"node": "HEER"}, r"no node HEER. Did you mean HERE\?"),
        ("caiso", AMERICAN | {"node": "HEER"}, "no prices. It does so for an unknown node"),
        ("ercot", AMERICAN | {"start": "2023-12-30"}, "no workbook for that year"),
        ("entsoe", EUROPEAN | {"node": "DK1"}, r"Did you mean DK_1\?"),
        ("nyiso", AMERICAN | {"end": "2024-01-01"}, "Give days in that order"),
        ("nyiso", AMERICAN | {"end": "2099-01-01"}, "before today"),
        ("nyiso", AMERICAN | {"imbalance_price": "long"}, "only for entsoe"),
    ],
)
def test_bad_requests(operator, arguments, message):
    with pytest.raises(TwosettleError, match=message):
        download_dataset(operator, **arguments)


@pytest.mark.parametrize(("operator", "arguments"), [("nyiso", AMERICAN), ("entsoe", EUROPEAN)])
def test_an_empty_reply_is_named_and_not_kept(operators, operator, arguments):
    operators.published_until = pd.Timestamp("2020-01-01T00:00Z")
    with pytest.raises(TwosettleError, match="the reply has no prices"):
        download_dataset(operator, **arguments)
    assert list(Path().iterdir()) == []


def test_two_imbalance_prices_need_a_choice(operators):
    operators.short_premium = 5
    with pytest.raises(InputError, match="imbalance_price='long' or imbalance_price='short'"):
        download_dataset("entsoe", **EUROPEAN)
    assert_prices(download_dataset("entsoe", **EUROPEAN, imbalance_price="short"), "15min", premium=5)


def test_imbalance_prices_in_another_currency_are_refused(operators):
    operators.imbalance_currency = "PLN"
    with pytest.raises(InputError, match="day-ahead prices in EUR and the real-time prices in PLN"):
        download_dataset("entsoe", **EUROPEAN)


def test_the_token_is_in_no_file_message_or_log(command, operators, caplog, monkeypatch):
    caplog.set_level(logging.DEBUG)
    operators.failing = "A85"
    with pytest.raises(TwosettleError, match=r"503 .*securityToken=\[token\]") as failure:
        download_dataset("entsoe", **EUROPEAN)
    assert failure.value.__context__ is None
    operators.failing = "(?!)"
    outcome = command("download", "entsoe", *flags(EUROPEAN), "--out", "mine")
    files = [path.read_text() for path in Path().rglob("*.*")]
    assert len(files) == 7
    assert operators.token not in " ".join([*files, outcome.out, outcome.err, caplog.text])
    for token, message in (("another", "does not accept the token"), ("", "needs your token")):
        monkeypatch.setenv("ENTSOE_API_KEY", token)
        with pytest.raises(InputError, match=message) as failure:
            download_dataset("entsoe", **EUROPEAN, cache="elsewhere")
        assert failure.value.__context__ is None
