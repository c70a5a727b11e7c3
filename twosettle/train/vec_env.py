"""Handing a batch to stable-baselines3, which loads only when this is called."""

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from gymnasium.vector import VectorEnv

from twosettle.envs.batched import BatchedEnv
from twosettle.errors import InputError

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv


def require_stable_baselines3() -> None:
    if not find_spec("stable_baselines3"):
        raise InputError("This needs stable-baselines3. Install it with: pip install 'twosettle[rl]'")


def as_vec_env(envs: VectorEnv[Any, Any, Any]) -> "VecEnv":
    """A batched environment as a `VecEnv` of stable-baselines3, which its algorithms take directly.

    For speed, an `info` is empty except at the end of an episode.

    Args:
        envs: From `gym.make_vec`, in either autoreset mode, and perhaps wrapped, as by `ShapedReward`.
    """
    if not isinstance(getattr(envs, "unwrapped", None), BatchedEnv):
        raise InputError(f"{envs!r} is not a batched twosettle environment. Build one with gym.make_vec.")
    require_stable_baselines3()
    from twosettle.train.sb3 import AsVecEnv

    return AsVecEnv(envs)
