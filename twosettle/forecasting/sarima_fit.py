"""Estimating a SARIMA model with statsmodels, once for each series."""

import hashlib
import io
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from twosettle.arrays import Floats
from twosettle.files.cache import Cached
from twosettle.market.timeline import HOURS_PER_DAY

LEAST_DAYS = 7
REMEMBERED_FITS = 4096


class SarimaOrder(NamedTuple):
    """Lags of a SARIMA(ar, 0, ma)(seasonal_ar, 1, seasonal_ma) with a season of one day.

    Args:
        ar: Autoregressive lags, in hours.
        ma: Moving-average lags, in hours.
        seasonal_ar: Autoregressive lags, in days.
        seasonal_ma: Moving-average lags, in days.
    """

    ar: int = 1
    ma: int = 1
    seasonal_ar: int = 1
    seasonal_ma: int = 1


@dataclass(frozen=True, eq=False)
class SarimaFit:
    """The model of the day-to-day differences, in statsmodels' state-space form with unit noise."""

    parameters: Floats
    ar_column: Floats
    """The first column of the transition matrix. The rest of it shifts the state up by one."""
    noise_loading: Floats
    initial_covariance: Floats


FitOutcome = SarimaFit | str
"""A fit, or the reason why there is none."""

_outcomes: dict[str, FitOutcome] = {}


@dataclass(frozen=True, eq=False)
class FitRequest:
    days: Floats
    order: SarimaOrder

    @property
    def key(self) -> str:
        return f"{tuple(self.order)} {hashlib.sha256(self.days.tobytes()).hexdigest()}"

    def known_outcome(self) -> FitOutcome | None:
        """That of this process, of `remember_fits`, or of an earlier run."""
        if self.key not in _outcomes and (content := self._cached().read()):
            remember_fits({self.key: SarimaFit(**np.load(io.BytesIO(content), allow_pickle=False))})
        return _outcomes.get(self.key)

    def outcome(self) -> FitOutcome:
        """Estimate the model, unless the outcome is known."""
        if (outcome := self.known_outcome()) is None:
            remember_fits({self.key: (outcome := estimate(self.days, self.order))})
            if isinstance(outcome, SarimaFit):
                np.savez(content := io.BytesIO(), **vars(outcome))
                self._cached().write(content.getvalue())
        return outcome

    def _cached(self) -> Cached:
        return Cached([self.key], ["statsmodels", "scipy", "numpy"])


def remember_fits(outcomes: Mapping[str, FitOutcome]) -> None:
    if len(_outcomes) > REMEMBERED_FITS:
        _outcomes.clear()
    _outcomes.update(outcomes)


def estimate(days: Floats, order: SarimaOrder) -> FitOutcome:
    if len(days) < LEAST_DAYS:
        return f"it needs {LEAST_DAYS} training days and has {len(days)}"
    if not np.diff(days, axis=0).any():
        # Every day is the same, as for a home without PV. Differences of white noise say just that.
        return SarimaFit(np.empty(0), np.zeros(1), np.ones(1), np.ones((1, 1)))

    from statsmodels.tsa.statespace.sarimax import SARIMAX

    # One thread, so that the last digits do not depend on which process fits.
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore")
        try:
            model = SARIMAX(
                days.ravel(),
                order=(order.ar, 0, order.ma),
                seasonal_order=(order.seasonal_ar, 1, order.seasonal_ma, HOURS_PER_DAY),
                simple_differencing=True,
                concentrate_scale=True,
            )
            parameters = model.fit(disp=False, low_memory=True, return_params=True)
            model.update(parameters)
            _, _, covariance = model.initialization(model=model.ssm)
        except (ValueError, ArithmeticError) as error:  # NumPy's LinAlgError is a ValueError
            return str(error)
    if not (np.isfinite(parameters).all() and np.isfinite(covariance).all()):
        return "its parameters are not finite"
    return SarimaFit(
        parameters, model["transition"][:, 0].copy(), model["selection"][:, 0].copy(), covariance
    )
