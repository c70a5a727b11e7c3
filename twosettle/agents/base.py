"""The interface of every agent."""

from abc import ABC, abstractmethod

from numpy.typing import ArrayLike

from twosettle.forecasting.sarima_fit import FitRequest
from twosettle.market import BidCurves, BidView, Dispatch, DispatchView, History, Rules


class Agent(ABC):
    """Decides from views of what is known. Draw random numbers from `view.rng()`, so that runs repeat.

    Attributes:
        uses_seed: Set it to `False` if the agent draws no random numbers, and it runs with one seed only.
        bids_by_day_alone: Set it if bids ignore the charge, the seed and earlier calls. Environments then
            ask once for each day.
        handles_steps: Set it if the agent is written for steps shorter than an hour too. Otherwise it gets
            a warning there.
        failed_solves: How often the agent fell back to a safe action. The evaluator shows it.

    Example:
        >>> import twosettle
        >>> class StoreTheSurplus(Agent):
        ...     def bid(self, view):
        ...         return [0.0] * view.timeline.bids_per_day
        ...
        ...     def dispatch(self, view):
        ...         return view.surplus_kwh
        >>> len(twosettle.backtest(StoreTheSurplus(), days=2).ledger)
        48
    """

    uses_seed: bool = True
    bids_by_day_alone: bool = False
    handles_steps: bool = False
    failed_solves: int = 0

    def fit(self, history: History, rules: Rules) -> None:  # noqa: B027
        """Learn from the training days in `history`, for these `rules`. Called once, before any decision."""

    @abstractmethod
    def bid(self, view: BidView) -> ArrayLike | BidCurves:
        """The kWh to sell in each DA interval of `view.date`, or to buy if negative; or `BidCurves`."""

    @abstractmethod
    def dispatch(self, view: DispatchView) -> float | Dispatch:
        """The kWh into the battery in the step of the `view`, or out of it if negative; or a `Dispatch`."""

    def fit_requests(self, history: History) -> list[FitRequest]:
        """The SARIMA fits that `fit` will need for `history`, so that each is made once for all agents."""
        return []
