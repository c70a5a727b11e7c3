"""What lies between a model and the environment that it was trained on."""

from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from twosettle.envs.scales import Observation
from twosettle.envs.stepper import Stepper
from twosettle.errors import InputError

_CHANGE_WHAT_PASSES = (
    gym.ObservationWrapper,
    gym.ActionWrapper,
    gym.vector.VectorObservationWrapper,
    gym.vector.VectorActionWrapper,
)


def stepper_within(env: object) -> Stepper[Any] | None:
    """Refuses wrappers without which the model would be scored on other inputs than it learned from."""
    *wrappers, innermost = [*_layers(env)] or [None]
    if (stepper := getattr(innermost, "stepper", None)) is None:
        return None
    for wrapper in reversed(wrappers):
        if isinstance(wrapper, _CHANGE_WHAT_PASSES) or _spaces(wrapper) != _spaces(innermost):
            raise InputError(
                f"env is wrapped in {type(wrapper).__name__}, which changes observations or actions, and an "
                "agent runs without wrappers. Give as model a function that makes the same changes, and as "
                "env the environment without that wrapper."
            )
    return stepper  # type: ignore[no-any-return]


class Normaliser:
    """What a `VecNormalize` of stable-baselines3 does to observations now. Unlike it, this can be copied."""

    def __init__(self, wrapper: Any) -> None:
        self._mean, self._limit = wrapper.obs_rms.mean.copy(), wrapper.clip_obs
        self._scale = np.sqrt(wrapper.obs_rms.var + wrapper.epsilon)

    def __call__(self, observation: Observation) -> Observation:
        return np.asarray(
            np.clip((observation - self._mean) / self._scale, -self._limit, self._limit), np.float32
        )


def normaliser_of(model: Any, env: object) -> Normaliser | None:
    """For a model of stable-baselines3, from `env` or from the environment that the model still holds."""
    if not hasattr(model, "get_env"):
        return None
    stepper_within(model.get_env())  # it may have wrappers that `env` lacks
    layers = *_layers(env), *_layers(model.get_env())
    return next((Normaliser(layer) for layer in layers if getattr(layer, "norm_obs", False)), None)


def _layers(env: object) -> Iterator[object]:
    """From the outside in, through the wrappers and batches of Gymnasium and of stable-baselines3."""
    while env is not None:
        yield env
        own = getattr(env, "__dict__", {})  # `getattr` would pass through a wrapper, and so skip layers
        env = next((own[name] for name in ("venv", "env", "envs") if name in own), None)
        env = env[0] if isinstance(env, list) else env


def _spaces(env: Any) -> tuple[object, object]:
    if isinstance(env, gym.vector.VectorEnv):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space
