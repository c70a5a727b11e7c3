import pandas as pd
import pytest

from tests.toys import noisy_dataset
from twosettle import Results, run_benchmark, save_dataset
from twosettle.evaluate.report.outline import outline_of

SUITE = """
overall = true
agents = ["idle", "self-consumption", "persistence"]
data = "toy"
train_days = 8

[episodes]
early = {days = 7}
late = {start = 2030-01-16}
gated = {rules = "realistic", days = 7}
partial = {rules = "realistic", start = 2030-01-16, without = ["persistence"]}
"""


def test_each_rule_set_ranks_by_the_mean_of_its_episodes_scores(tmp_path, monkeypatch):
    monkeypatch.setattr("twosettle.evaluate.report.page.episode_pictures", lambda *_: [])
    save_dataset(noisy_dataset(25), tmp_path / "toy")
    (tmp_path / "suite.toml").write_text(SUITE)
    results = run_benchmark(tmp_path / "suite.toml", out=tmp_path / "out", workers=1)

    overall = results.overall.set_index(["rules", "agent"])
    standard = results.summary[results.summary["episode"].isin(["early", "late"])]
    means = standard.groupby("agent")["score"].mean().sort_values(ascending=False)
    assert list(overall.loc["standard"].index) == list(means.index)
    assert overall.loc["standard", "score"].tolist() == pytest.approx(list(means))
    best = overall.loc["standard"].iloc[0]
    assert best["score_low"] < best["score"] < best["score_high"] and best["days"] == 17
    assert set(overall.loc["realistic"].index) == {"idle", "self-consumption"}

    assert outline_of(results).verdicts[0].startswith(f"Under standard rules, {means.index[0]} leads")
    pd.testing.assert_frame_equal(Results.load(tmp_path / "out").overall, results.overall)
    assert pd.read_csv(tmp_path / "out" / "overall.csv")["score"].tolist() == pytest.approx(
        list(overall["score"])
    )
