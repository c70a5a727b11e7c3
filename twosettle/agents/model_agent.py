"""Any model that was trained on an environment, as an agent."""

from collections.abc import Callable
from copy import deepcopy
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from twosettle.agents.base import Agent
from twosettle.agents.wrappers import normaliser_of, stepper_within
from twosettle.envs.bidders import Bidder
from twosettle.envs.scales import Observation
from twosettle.envs.v0 import observations as v0
from twosettle.envs.v0.stepping import require_the_papers_market
from twosettle.envs.v1 import observations as v1
from twosettle.envs.v1.forecasts import Forecasts, source_of
from twosettle.envs.v1.stepping import requested_kwh
from twosettle.errors import InputError
from twosettle.market import BidCurves, BidView, Dispatch, DispatchView, History, Rules

EnvName = Literal["Aggregator-v0", "Bidding-v0", "Aggregator-v1", "Bidding-v1"]


class ModelAgent(Agent):
    """Shows a model the observations of an environment, and turns its actions into bids and moves.

    Args:
        model: A function from an observation to an action, or a model of stable-baselines3, whose
            `VecNormalize` is applied. Any other wrapper of observations or actions is refused.
        env: The environment that it was trained on, single or batched, whose `bidder` and `forecasts` then
            carry over. Or only its id, such as `"Bidding-v0"`.
        bidder: With an id: the agent that bids for a model of an `Aggregator`. By default, nothing is bid.
        forecasts: With an id: what the environment was given.

    Example:
        >>> import twosettle
        >>> buy_low = ModelAgent(lambda observation: -observation[9], "Aggregator-v1")  # 9 is da_price
        >>> bool(twosettle.backtest(buy_low, rules="realistic", days=1).ledger["battery_kwh"].any())
        True
    """

    uses_seed = False
    handles_steps = True

    def __init__(
        self,
        model: Callable[[Observation], ArrayLike] | Any,
        env: Any = "Aggregator-v1",
        *,
        bidder: Bidder | None = None,
        forecasts: Forecasts = None,
    ) -> None:
        if not (callable(model) or hasattr(model, "predict")):
            raise InputError(f"model is {model!r}. Give a function from an observation to an action.")
        self._normaliser = normaliser_of(model, env)
        if stepper := stepper_within(env):
            env, bidder, forecasts = stepper.name, deepcopy(stepper.bidder), deepcopy(stepper.forecasts)
        self.env = str(env).removeprefix("twosettle/")
        if self.env not in get_args(EnvName):
            raise InputError(
                f"env is {env!r}. Give a twosettle environment, or one of {', '.join(get_args(EnvName))}."
            )
        self.model, self.bidder, self.forecasts = model, bidder, source_of(forecasts)
        self._is_v0, self._makes_bids = self.env.endswith("v0"), self.env.startswith("Bidding")
        self._names = v1.observation_names(self._makes_bids, self.forecasts is not None)
        self.uses_seed = getattr(bidder, "uses_seed", False)

    def fit(self, history: History, rules: Rules) -> None:
        if self._is_v0:
            require_the_papers_market(rules, history.timeline, f"A model of {self.env}")
        if self.bidder:
            self.bidder.fit(history, rules)
        if self.forecasts:
            self.forecasts.fit(history)

    def bid(self, view: BidView) -> ArrayLike | BidCurves:
        if not self._makes_bids:
            return self.bidder.bid(view) if self.bidder else np.zeros(view.timeline.bids_per_day)
        plan, observe = v0.plan_for(view) if self._is_v0 else v1.plan_for(view, self._names, self.forecasts)
        while not plan.is_complete:
            plan.place(self._action(observe())[0])
        return np.array(plan.bid_kwh)

    def dispatch(self, view: DispatchView) -> float | Dispatch:
        if self._is_v0:
            share, *curtail_share = self._action(v0.observe(view, self._makes_bids))
        else:
            share, *curtail_share = self._action(v1.observe_step(view, self._names, self.forecasts))
        battery_kwh = requested_kwh(share, view.fleet)
        return (
            Dispatch(battery_kwh, curtail_share[0] * float(view.pv_kwh[-1])) if curtail_share else battery_kwh
        )

    def _action(self, observation: Observation) -> list[float]:
        if self._normaliser:
            observation = self._normaliser(observation)
        if hasattr(self.model, "predict"):
            action, _ = self.model.predict(observation, deterministic=True)
        else:
            action = self.model(observation)
        shares: list[float] = np.asarray(action, dtype=np.float64).ravel().tolist()
        return shares
