"""What the programs are given, and what a solver must do."""

from dataclasses import dataclass
from importlib import import_module
from typing import NamedTuple, Protocol, cast

from twosettle.arrays import Floats
from twosettle.errors import InputError
from twosettle.forecasting import Scenarios
from twosettle.market import Fleet

SOLVERS = {"auto": "twosettle.agents.programs.fast", "cvxpy": "twosettle.agents.programs.reference"}


class CarryValue(NamedTuple):
    """What one more MWh in the battery is worth at midnight. It falls in a line from empty to full."""

    when_empty: float = 0.0
    when_full: float = 0.0


class Risk(NamedTuple):
    """The DA objective is `(1 - weight) * mean + weight * CVaR`, the mean of the costliest `tail`."""

    weight: float = 0.0
    tail: float = 0.05


NO_CARRY_VALUE, RISK_NEUTRAL = CarryValue(), Risk()


@dataclass(frozen=True, eq=False)
class DayAheadProblem:
    fleet: Fleet
    stored_kwh: float
    da_price: Floats
    scenarios: Scenarios
    carry: CarryValue = NO_CARRY_VALUE
    risk: Risk = RISK_NEUTRAL


@dataclass(frozen=True, eq=False)
class RealTimeProblem:
    fleet: Fleet
    stored_kwh: float
    rt_price: float
    surplus_kwh: float
    bid_kwh: Floats
    """For this hour and the later ones."""
    scenarios: Scenarios
    """For the later hours, of which there may be none."""
    carry: CarryValue = NO_CARRY_VALUE
    foresight: bool = True
    """Eq. 4 plans as if the whole scenario came to light after this hour. Without that, the problem is a
    dynamic program, which only the compiled solver covers."""


class Solver(Protocol):
    """Both methods raise `SolveError` when they find no optimum."""

    def best_bids(self, problem: DayAheadProblem) -> Floats: ...

    def best_change(self, problem: RealTimeProblem) -> float:
        """This hour's change in stored energy."""


def load_solver(name: str) -> Solver:
    if name not in SOLVERS:
        raise InputError(f"There is no solver {name!r}. Give {' or '.join(SOLVERS)}.")
    return cast(Solver, import_module(SOLVERS[name]))
