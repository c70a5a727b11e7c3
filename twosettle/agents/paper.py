"""The paper's agent, and the two that solve the same programs for one scenario."""

from twosettle.agents.scenario_agent import ScenarioAgent
from twosettle.forecasting import ConditionalMean, PaperScenarios, Yesterday


class Persistence(ScenarioAgent):
    """The paper's case 2: yesterday is the one scenario.

    Args:
        solver: `"auto"`, which is compiled, or `"cvxpy"`, the slow reference.
    """

    uses_seed = False

    def __init__(self, solver: str = "auto") -> None:
        super().__init__(Yesterday(), solver)


class Mpc(ScenarioAgent):
    """The conditional mean forecast is the one scenario.

    Args:
        solver: `"auto"`, which is compiled, or `"cvxpy"`, the slow reference.
    """

    uses_seed = False

    def __init__(self, solver: str = "auto") -> None:
        super().__init__(ConditionalMean(), solver)


class Stochastic(ScenarioAgent):
    """The paper's case 1: reduced scenarios of each uncertain series, in every combination.

    Args:
        samples: How many paths are drawn for each series.
        keep: How many of them the reduction keeps.
        solver: `"auto"`, which is compiled, or `"cvxpy"`, the slow reference.
        risk: The weight, from 0 to 1, that the bids give to the mean cost of the costliest scenarios.
        tail: The probability of those costliest scenarios.
    """

    def __init__(
        self, samples: int = 50, keep: int = 5, solver: str = "auto", risk: float = 0.0, tail: float = 0.05
    ) -> None:
        super().__init__(PaperScenarios(samples, keep), solver, risk, tail)
