import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from twosettle.files.spreadsheet import guarded, unguarded, write_csv


def test_times_are_utc_numbers_exact_and_formulas_text(tmp_path):
    times = pd.date_range("2021-08-02", periods=2, freq="h", tz="Europe/London")
    write_csv(
        pd.DataFrame({"time": times, "=name": ["+cmd", None], "cost": [0.1 + 0.2, -1]}), tmp_path / "a.csv"
    )
    assert (tmp_path / "a.csv").read_text().splitlines() == [
        "time,'=name,cost",
        "2021-08-01T23:00Z,'+cmd,0.30000000000000004",
        "2021-08-02T00:00Z,,-1.0",
    ]


@given(st.text("'=+-@ \ta1", max_size=4))
def test_the_guard_disarms_and_can_be_undone(text):
    assert not guarded(text).lstrip().startswith(tuple("=+-@"))
    assert unguarded(guarded(text)) == text
