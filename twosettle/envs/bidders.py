"""Where the bids of `Aggregator-v0` come from: the options of `reset`, or an agent."""

from contextlib import suppress
from copy import deepcopy
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from twosettle.arrays import HOURS_PER_DAY, Floats
from twosettle.envs.episodes import Episodes
from twosettle.envs.run import MarketRun
from twosettle.errors import ActionError, InputError
from twosettle.market import BidView, History, Rules, accept_bids


class Bidder(Protocol):
    """The part of an agent that the environment uses."""

    def fit(self, history: History, rules: Rules) -> None: ...
    def bid(self, view: BidView) -> ArrayLike: ...


def given_bids(bid_kwh: Any, episodes: Episodes, num_envs: int | None) -> Floats:
    """The option `bid`, cut to the limit, by day and hour, and in a batch by environment."""
    expected = f"24 values of bid_kwh, or a row of them for each of up to {episodes.days} days"
    if num_envs:
        expected += f", for each of the {num_envs} environments"
    try:
        bids = np.asarray(bid_kwh)
    except ValueError:
        raise ActionError(f"expected {expected}, got rows of different lengths") from None
    batch = (num_envs,) if num_envs else ()
    one_day = (*batch, HOURS_PER_DAY)
    if bids.shape in (one_day, (HOURS_PER_DAY,)):
        bids = np.broadcast_to(bids, one_day)[..., None, :]
    if (
        bids.ndim < 2
        or bids.shape[:-2] + bids.shape[-1:] != one_day
        or not 0 < bids.shape[-2] <= episodes.days
    ):
        raise ActionError(f"expected {expected}, got the shape {bids.shape}")
    accepted = np.apply_along_axis(accept_bids, -1, bids, episodes.history.fleet)
    return np.moveaxis(accepted, 0, -1) if num_envs else accepted


class Bidders:
    """Fits an agent, and asks it for the bids of one environment, or a copy of it for each of a batch.

    Each episode finds the agent as it was after fitting, so that no episode depends on the ones before.
    """

    def __init__(self, bidder: Bidder, episodes: Episodes, num_envs: int | None) -> None:
        if isinstance(bidder, type) or not (hasattr(bidder, "fit") and hasattr(bidder, "bid")):
            raise InputError(f"bidder is {bidder!r}. Give an agent, such as twosettle.make_agent('mpc').")
        bidder.fit(episodes.history.before(episodes.train_days), episodes.rules)
        self._bidder, self._num_envs = bidder, num_envs
        self._by_day_alone = getattr(bidder, "bids_by_day_alone", False)
        self._known_kwh = np.full((episodes.history.days, HOURS_PER_DAY), np.nan)
        self._in_episode: list[Bidder] = []
        self._fitted_state: dict[str, Any] | None = None
        if self._by_day_alone:
            return
        if num_envs:
            self._bidder = _copy_of(bidder)
        else:
            with suppress(Exception):  # one that holds a lock or an open file must keep its memory
                self._fitted_state = self._copied(vars(bidder))

    def start_episode(self) -> None:
        if self._by_day_alone:
            return
        if self._num_envs:
            self._in_episode = [_copy_of(self._bidder) for _ in range(self._num_envs)]
            return
        if self._in_episode and self._fitted_state is not None:
            # In place, because the caller may hold the same agent to dispatch with.
            self._bidder.__dict__ = self._copied(self._fitted_state)
        self._in_episode = [self._bidder]

    def bids(self, run: MarketRun) -> Floats:
        """Today's bids by hour, and in a batch by environment."""
        if self._by_day_alone:
            days = np.atleast_1d(run.day)
            for env in np.flatnonzero(np.isnan(self._known_kwh[days, 0])).tolist():
                if np.isnan(self._known_kwh[days[env], 0]):  # another environment may share the day
                    self._known_kwh[days[env]] = accept_bids(self._bidder.bid(run.bid_view(env)), run.fleet)
            return self._known_kwh.T.take(run.day, axis=1)  # type: ignore[no-any-return]
        rows = [
            accept_bids(own.bid(run.bid_view(env)), run.fleet) for env, own in enumerate(self._in_episode)
        ]
        return np.column_stack(rows) if run.batched else rows[0]

    def _copied(self, state: dict[str, Any]) -> dict[str, Any]:
        return deepcopy(state, {id(self._bidder): self._bidder})


def _copy_of(bidder: Bidder) -> Bidder:
    try:
        return deepcopy(bidder)
    except Exception as error:
        raise InputError(
            f"The bidder cannot be copied for each environment ({error}). "
            "Keep open files, locks and connections outside it."
        ) from error
