"""Standing between an agent and the market: timing it, and blaming it clearly."""

import traceback
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from time import perf_counter
from typing import TypeVar

from twosettle.agents import Agent
from twosettle.arrays import Floats
from twosettle.errors import AgentError, TwosettleError
from twosettle.market import BidView, DispatchView, History, Rules, accept_bids, finite_numbers

View = TypeVar("View", bound=BidView)
_BIDS, _MOVE = "24 finite values of bid_kwh", "one finite value of battery_kwh"


class Supervised:
    def __init__(self, agent: Agent, name: str) -> None:
        self.agent, self.name = agent, name
        self.decide_seconds = 0.0

    def fit(self, history: History, rules: Rules) -> None:
        try:
            self.agent.fit(history, rules)
        except (Exception, SystemExit) as error:
            raise AgentError(f"Agent {self.name} failed in fit(history, rules): {describe(error)}") from error

    def bid(self, view: BidView) -> Floats:
        try:
            return accept_bids(self._timed(self.agent.bid, view), view.fleet)
        except (Exception, SystemExit) as error:
            raise self._blame(error, "bid", view, _BIDS) from error

    def dispatch(self, view: DispatchView) -> float:
        try:
            return float(finite_numbers(self._timed(self.agent.dispatch, view), (), _MOVE))
        except (Exception, SystemExit) as error:
            raise self._blame(error, "dispatch", view, _MOVE) from error

    def _timed(self, decide: Callable[[View], object], view: View) -> object:
        started = perf_counter()
        decision = decide(view)
        self.decide_seconds += perf_counter() - started
        return decision

    def _blame(self, error: BaseException, method: str, view: BidView, expected: str) -> AgentError:
        fault = error if isinstance(error, TwosettleError) else f"expected {expected}, got {describe(error)}"
        return AgentError(f"Agent {self.name} failed {activity(method, view)}: {fault}")


def activity(method: str, view: BidView) -> str:
    """Which decision an agent is making, as errors name it."""
    hour = max(view.hours_seen - 1, 0)
    moment = view.history.start + timedelta(days=view.history.days, hours=hour)
    return f"in {method} at {moment.isoformat(timespec='minutes')} (hour {hour})"


def describe(error: BaseException) -> str:
    """The error in one line, with the last place in the user's own code that led to it."""
    if isinstance(error, TwosettleError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    package = str(Path(__file__).parents[1])
    own = [
        f for f in frames if not f.filename.startswith((package, "<")) and "site-packages" not in f.filename
    ]
    place = "".join(f" ({Path(frame.filename).name}, line {frame.lineno})" for frame in own[-1:])
    return f"{type(error).__name__}: {error}{place}"
