"""A joint Gaussian of a day's forecast errors, and its update on the hours seen (the paper's lemma 1)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from twosettle.arrays import Floats

NEGLIGIBLE_VARIANCE = 1e-8
"""Relative to the largest. PV at night has none, and inverting its rounding noise would wreck the update."""

DAYS_PER_HOUR = 7
"""With fewer days than this for each hour, the inverse of a sample covariance mostly amplifies its noise."""


@dataclass(frozen=True, eq=False)
class Gaussian:
    mean: Floats
    factor: Floats
    """A square root of the covariance. It exists where a Cholesky factor does not."""

    @property
    def covariance(self) -> Floats:
        return self.factor.T @ self.factor

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return self.mean + rng.standard_normal((count, len(self.mean))) @ self.factor


class _Update(NamedTuple):
    gain: Floats
    factor: Floats


class GaussianErrors:
    """All of lemma 1 that does not depend on the values seen is worked out once, here.

    Args:
        mean: Of each hour's error, in the unit of the series.
        covariance: Between the hours' errors.
    """

    def __init__(self, mean: Floats, covariance: Floats) -> None:
        self.mean, self.covariance = np.asarray(mean, dtype=float), np.asarray(covariance, dtype=float)
        self._updates = [_update(self.covariance, seen) for seen in range(len(self.mean) + 1)]

    @classmethod
    def fit(cls, errors: Floats) -> "GaussianErrors":
        """`errors` has a row for each day. With under 24 weeks of them, the covariance is shrunk."""
        (days, hours), mean = errors.shape, errors.mean(axis=0)
        covariance = (errors - mean).T @ (errors - mean) / max(days - 1, 1)
        if (trust := (days / (DAYS_PER_HOUR * hours)) ** 3) < 1:
            covariance = trust * covariance + (1 - trust) * _chain(errors - mean, covariance.diagonal())
        return cls(mean, covariance)

    def given(self, seen_errors: Floats) -> Gaussian:
        """The errors of the remaining hours, given the `seen_errors` of the first hours."""
        seen = len(seen_errors)
        gain, factor = self._updates[seen]
        return Gaussian(self.mean[seen:] + gain @ (seen_errors - self.mean[:seen]), factor)


def _chain(deviations: Floats, variances: Floats) -> Floats:
    """The covariance if each error hangs on the one before alone, by a correlation that few days can tell."""
    days, hours = deviations.shape
    varies = variances > NEGLIGIBLE_VARIANCE * variances.max()
    if not varies.any():
        return np.zeros((hours, hours))
    # An hour that happened to be calm must not make its next error look enormous.
    pooled = (days * variances + DAYS_PER_HOUR * variances[varies].mean()) / (days + DAYS_PER_HOUR)
    standard = np.where(varies, deviations / np.sqrt(pooled), 0.0)
    by_day = (standard[:, 1:] * standard[:, :-1]).sum(axis=1) / (standard**2).sum()
    correlation, noise = float(by_day.sum()), days * by_day.var() + 1 / (days * hours)
    believed = correlation - 2 * noise / correlation if correlation > np.sqrt(2 * noise) else 0.0
    sizes, apart = (
        np.where(varies, np.sqrt(pooled), 0.0),
        np.abs(np.arange(hours) - np.arange(hours)[:, None]),
    )
    return np.asarray(np.outer(sizes, sizes) * believed**apart)


def _update(covariance: Floats, seen: int) -> _Update:
    s11, s12, s22 = covariance[:seen, :seen], covariance[:seen, seen:], covariance[seen:, seen:]
    variances, axes = np.linalg.eigh(s11)
    real = variances > NEGLIGIBLE_VARIANCE * covariance.diagonal().max()
    s11_inverse = (axes[:, real] / variances[real]) @ axes[:, real].T
    gain = s12.T @ s11_inverse
    # The paper prints a plus here. Seeing part of a day can only narrow the rest.
    variances, axes = np.linalg.eigh(s22 - gain @ s12)
    # The symmetric root is unique, so samples do not depend on the signs that LAPACK gives its axes.
    return _Update(gain, (axes * np.sqrt(variances.clip(min=0))) @ axes.T)
