import math

import numpy as np
import pytest

from twosettle.evaluate.scoring.bootstrap import total_interval

TRIALS = 400


def lingering(rng, days):
    noise = rng.normal(size=days + 1)
    return noise[1:] + 0.6 * noise[:-1]


@pytest.mark.parametrize(
    ("days", "noise"),
    [
        (7, lambda rng, days: rng.normal(size=days)),
        (28, lambda rng, days: rng.standard_t(3, days)),
        (180, lingering),
        (28, lambda rng, days: rng.normal(size=(5, days))),
        (28, lambda rng, days: rng.normal(size=(5, days)) + rng.normal(size=(5, 1))),
    ],
    ids=["a week", "heavy tails", "correlated days", "luck of the day", "luck of the seed"],
)
def test_intervals_cover_a_known_difference_about_as_often_as_they_claim(days, noise):
    rng, truth = np.random.default_rng(0), 0.3
    intervals = [total_interval(np.atleast_2d(truth + noise(rng, days))) for _ in range(TRIALS)]
    covered = np.mean([low <= truth * days <= high for _, low, high in intervals])
    assert 0.91 <= covered <= 0.985


def test_a_saving_on_every_day_is_never_called_doubtful():
    interval = total_interval(np.array([[1.0, 2, 1, 90, 1, 3, 1]]))
    assert 0 < interval.low < interval.total == 99 < interval.high
    assert interval.excludes_zero


def test_no_difference_and_under_a_week_tell_nothing_apart():
    assert not total_interval(np.zeros((1, 30))).excludes_zero
    six_days = total_interval(np.full((1, 6), 5.0))
    assert six_days.total == 30 and math.isnan(six_days.low)
    assert not (six_days.excludes_zero or six_days.includes_zero)
