"""The interface of every agent."""

from abc import ABC, abstractmethod

from numpy.typing import ArrayLike

from twosettle.forecasting.sarima_fit import FitRequest
from twosettle.market import BidView, DispatchView, History, Rules


class Agent(ABC):
    """Decides from views of what is known. Draw random numbers from `view.rng()`, so that runs repeat."""

    uses_seed: bool = True
    """Set this to `False` if the agent draws no random numbers, and it is run for one seed only."""
    bids_by_day_alone: bool = False
    """Set this if bids ignore the charge, the seed and earlier calls, and environments ask once for a day."""
    failed_solves: int = 0
    """How often the agent fell back to a safe action. The evaluator shows it."""

    def fit(self, history: History, rules: Rules) -> None:  # noqa: B027
        """Learn from the training days. Called once, before any decision."""

    @abstractmethod
    def bid(self, view: BidView) -> ArrayLike:
        """Today's 24 values of `bid_kwh`: sold day-ahead, or bought if negative."""

    @abstractmethod
    def dispatch(self, view: DispatchView) -> float:
        """This hour's `battery_kwh`: into the battery, or out of it if negative."""

    def fit_requests(self, history: History) -> list[FitRequest]:
        """The SARIMA fits that `fit` will need, so that the evaluator can make each once for all agents."""
        return []
