"""Where the bids of `Aggregator-v0` come from: the options of `reset`, or an agent."""

from contextlib import suppress
from copy import deepcopy
from typing import Any, Protocol
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike

from twosettle.arrays import Floats, Quantity
from twosettle.envs.episodes import Episodes
from twosettle.errors import ActionError, InputError, warn
from twosettle.market import BidView, History, Rules, accept_bids
from twosettle.market.simulator import Simulator
from twosettle.market.timeline import HOURS_PER_DAY


class Bidder(Protocol):
    """The part of an agent that the environment uses."""

    def fit(self, history: History, rules: Rules) -> None: ...
    def bid(self, view: BidView) -> ArrayLike: ...


def given_bids(bid_kwh: Any, episodes: Episodes, batch: tuple[int, ...]) -> Floats:
    """The option `bid`, cut to the limit, by day and hour, and in a batch by environment."""
    expected = f"24 values of bid_kwh, or a row of them for each of up to {episodes.days} days"
    if batch:
        expected += f", for each of the {batch[0]} environments"
    try:
        bids = np.asarray(bid_kwh)
    except ValueError:
        raise ActionError(f"expected {expected}, got rows of different lengths") from None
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
    return np.moveaxis(accepted, 0, -1) if batch else accepted


class Bidders:
    """Fits an agent, and asks it for the bids of one environment, or a copy of it for each of a batch.

    Each episode finds the agent as it was after fitting, so that no episode depends on the ones before.

    The caller may hold the same object to dispatch with, so a single environment works on it, not on a copy.
    Where several were given one object, it is lent to the last that was made or reset, and the others go on
    with copies.
    """

    _bidder: Bidder

    def __init__(self, bidder: Bidder, episodes: Episodes, batch: tuple[int, ...]) -> None:
        if isinstance(bidder, type) or not (hasattr(bidder, "fit") and hasattr(bidder, "bid")):
            raise InputError(f"bidder is {bidder!r}. Give an agent, such as twosettle.make_agent('mpc').")
        self._given, self._batch = bidder, batch
        self._by_day_alone = getattr(bidder, "bids_by_day_alone", False)
        self._known_kwh = np.full((episodes.history.days, HOURS_PER_DAY), np.nan)
        self._fitted_state: dict[str, Any] | None = None
        self._borrow()
        bidder.fit(episodes.history.before(episodes.train_days), episodes.rules)
        self._is_as_fitted = True
        if batch and not self._by_day_alone:
            self._fitted = _copy_of(bidder)
        elif not self._by_day_alone:
            with suppress(Exception):  # one that holds a lock or an open file must keep its memory
                self._fitted_state = self._copied(vars(bidder))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self._bidder is self._given:
            _borrowers[id(self._given)] = self

    def start_episode(self) -> None:
        if self._by_day_alone:
            return
        if self._batch:
            self._copies = [_copy_of(self._fitted) for _ in range(self._batch[0])]
            return
        self._borrow()
        if not self._is_as_fitted and self._fitted_state is not None:
            # The caller's own object must forget the last episode, and only its attributes can tell it to.
            vars(self._given).clear()
            vars(self._given).update(self._copied(self._fitted_state))
        self._is_as_fitted = False

    def awards(self, simulator: Simulator[Quantity]) -> Floats:
        """Today's awards by hour, and in a batch by environment."""

        def ask(bidder: Bidder, env: int) -> Floats:
            return simulator.clear(bidder.bid(simulator.bid_view(env)), env)

        if self._by_day_alone:
            days = np.atleast_1d(simulator.day)
            for env in np.flatnonzero(np.isnan(self._known_kwh[days, 0])).tolist():
                if np.isnan(self._known_kwh[days[env], 0]):  # another environment may share the day
                    self._known_kwh[days[env]] = ask(self._bidder, env)
            return self._known_kwh.T.take(simulator.day, axis=1)
        if self._batch:
            return np.column_stack([ask(own, env) for env, own in enumerate(self._copies)])
        return ask(self._bidder, 0)

    def _borrow(self) -> None:
        if (other := _borrowers.get(id(self._given), self)) is not self:
            other._is_as_fitted = False
            try:
                other._bidder = _copy_of(self._given)
            except InputError as error:
                warn(f"Several environments share one bidder, and with it its memory. {error}")
        self._bidder, _borrowers[id(self._given)] = self._given, self

    def _copied(self, state: dict[str, Any]) -> dict[str, Any]:
        return deepcopy(state, {id(self._given): self._given})


_borrowers: WeakValueDictionary[int, Bidders] = WeakValueDictionary()
"""By the `id` of a bidder, who has it now."""


def _copy_of(bidder: Bidder) -> Bidder:
    try:
        return deepcopy(bidder)
    except Exception as error:
        raise InputError(
            f"The bidder cannot be copied for each environment ({error}). "
            "Keep open files, locks and connections outside it."
        ) from error
