"""The stochastic agent that one would really run."""

from twosettle.agents.scenario_agent import ScenarioAgent
from twosettle.forecasting import ResampledScenarios


class Adaptive(ScenarioAgent):
    """Anchors RT prices on today's DA prices, bets only on a spread it is sure of, and looks past midnight.

    `days` and `caution` are those of `ResampledScenarios`.
    """

    uses_seed = False

    def __init__(
        self,
        days: int = 60,
        caution: float = 1.5,
        solver: str = "auto",
        risk: float = 0.0,
        tail: float = 0.05,
    ) -> None:
        super().__init__(ResampledScenarios(days, caution), solver, risk, tail, carry=True, foresight=False)
