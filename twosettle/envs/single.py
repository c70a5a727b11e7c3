"""Gymnasium's interface to one pool."""

from math import isfinite
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from twosettle.envs.rendering import DaySoFar, describe_day, draw_day
from twosettle.envs.scales import OBSERVATION_LIMIT, Observation
from twosettle.envs.stepper import Stepper
from twosettle.errors import InputError
from twosettle.market import BidView, finite_numbers
from twosettle.market.simulator import Entry

Step = tuple[Observation, float, bool, bool, dict[str, Any]]
NO_EPISODE = "No episode is under way. Call reset()."


def spaces_of(stepper: Stepper[Any]) -> tuple[gym.Space[Any], gym.Space[Any]]:
    """Of one environment's observations, and of its actions."""
    return (
        gym.spaces.Box(-OBSERVATION_LIMIT, OBSERVATION_LIMIT, (len(stepper.observation_names),), np.float32),
        gym.spaces.Box(-1.0, 1.0, (stepper.action_size,), np.float32),
    )


class SingleEnv(gym.Env[Observation, NDArray[np.float32]]):
    metadata = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}  # noqa: RUF012

    def __init__(self, stepper: Stepper[float], render_mode: str | None) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError(f"There is no render_mode {render_mode!r}. Give 'ansi' or 'rgb_array'.")
        self.stepper, self.render_mode, episodes = stepper, render_mode, stepper.episodes
        self.rules, self.start_days, self.episode_days = episodes.rules, episodes.start_days[0], episodes.days
        self.fleet, self.observation_names = stepper.simulator.fleet, stepper.observation_names
        self.observation_space, self.action_space = spaces_of(stepper)
        self._rendered_steps: list[Entry[float]] = []

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        stepper, given = self.stepper, self.stepper.checked_options(options)
        info = stepper.start(stepper.episodes.draw(self.np_random, given), given)
        self.fleet, self._rendered_steps = stepper.simulator.fleet, []
        return stepper.observation(), info

    def step(self, action: Any) -> Step:
        stepper = self.stepper
        if not stepper.steps_left:
            raise gym.error.ResetNeeded(NO_EPISODE)
        was_bidding = stepper.simulator.bids_due
        if stepper.action_size > 1:
            shares = finite_numbers(
                action, (stepper.action_size,), "an action of two finite numbers"
            ).tolist()
            return self._outcome(stepper.act(*shares), was_bidding)
        share = action.item() if type(action) is np.ndarray and action.size == 1 else action
        if type(share) is not float or not isfinite(share):
            share = float(finite_numbers(action, (), "an action of one finite number"))
        return self._outcome(stepper.act(share), was_bidding)

    def view(self) -> BidView:
        """What an agent may know before the next action: a `DispatchView`, unless that action is a bid."""
        if not self.stepper.simulator.day:  # no episode is ever on day 0
            raise gym.error.ResetNeeded(NO_EPISODE)
        return self.stepper.view()

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        view, simulator = self.view(), self.stepper.simulator
        bid_kwh = simulator.bid_kwh
        if simulator.bids_due and not view.timeline.has_gate:
            bid_kwh = view.timeline.spread_over_steps(np.array(self.stepper.plan.bid_kwh)).tolist()
        today = self._rendered_steps[max(len(self._rendered_steps) - simulator.step, 0) :]
        day = DaySoFar(view, simulator.step, simulator.series[0, simulator.row].tolist(), bid_kwh, today)
        return describe_day(day) if self.render_mode == "ansi" else draw_day(day)

    def _outcome(self, entry: Entry[float], was_bidding: bool = False) -> Step:
        stepper = self.stepper
        if self.render_mode and not was_bidding:
            self._rendered_steps = [*self._rendered_steps[1 - len(stepper.simulator.today) :], entry.copy()]
        if stepper.steps_left:
            return stepper.observation(), 0.0 - entry["cost"], False, False, entry
        terminated, truncated = stepper.ending()
        return stepper.observation(), 0.0 - entry["cost"], bool(terminated), bool(truncated), entry
