"""A reward that is easier to learn from than minus the cost. It never reaches `info` or a ledger."""

from typing import Any

from gymnasium.vector import VectorEnv, VectorWrapper

from twosettle.arrays import KWH_PER_MWH
from twosettle.envs.batched import BatchedEnv, BatchStep
from twosettle.envs.observations import energy_scale_kwh, price_level_and_scale
from twosettle.errors import InputError
from twosettle.market import settle, stored_change
from twosettle.market.timeline import HOURS_PER_DAY


class ShapedReward(VectorWrapper):
    """Pays a step of a batched environment for what its own decision saved.

    - A battery move is measured against an idle battery with the same bid, which takes out the noise of
      load, PV and the spread.
    - A bid is paid at once, for what it and its planned battery move would save against doing nothing.
    - Stored energy counts at the day's mean DA price, so that charging is no loss until it is sold.
    - The unit is an hour of full power at the day's price scale, in any market and for any fleet.

    Args:
        envs: A batch from `gym.make_vec`.
    """

    def __init__(self, envs: VectorEnv[Any, Any, Any]) -> None:
        if not isinstance(envs.unwrapped, BatchedEnv):
            raise InputError(f"{envs!r} is not a batched twosettle environment. Build one with gym.make_vec.")
        super().__init__(envs)
        self._stepper = envs.unwrapped.stepper
        level, scale = price_level_and_scale(self._stepper.simulator.market.da_price)
        self._worth_per_kwh = level.ravel() / KWH_PER_MWH
        self._unit = scale.ravel() * energy_scale_kwh(self._stepper.fleet) / KWH_PER_MWH

    def step(self, actions: Any) -> BatchStep:
        run, fleet = self._stepper.simulator, self._stepper.fleet
        if not run.days_left:
            return self.env.step(actions)
        bids_placed = len(self._stepper.bids_so_far)
        bidding = bids_placed < HOURS_PER_DAY
        day, market = run.day, run.today[bids_placed if bidding else run.step]
        observations, _, terminated, truncated, info = self.env.step(actions)

        def cost(bid_kwh: Any, battery_kwh: Any) -> Any:
            da_price, rt_price, pv_kwh, load_kwh = market
            return settle(da_price, rt_price, pv_kwh, load_kwh, bid_kwh, battery_kwh, fleet).cost

        if bidding:
            battery_kwh = info["planned_battery_kwh"]
            saving = cost(0.0, 0.0) - cost(info["bid_kwh"], battery_kwh)
        else:
            battery_kwh = info["battery_kwh"]
            saving = cost(info["bid_kwh"], 0.0) - info["cost"]
        stored_worth = self._worth_per_kwh[day] * stored_change(battery_kwh, fleet)
        return observations, (saving + stored_worth) / self._unit[day], terminated, truncated, info
