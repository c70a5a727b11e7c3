"""All that touches stable-baselines3: the batch as its `VecEnv`, the two algorithms, and the export."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from gymnasium.vector import VectorEnv
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from twosettle.agents.network import Network
from twosettle.agents.policy_file import Algorithm, EnvName

NUM_ENVS: dict[Algorithm, int] = {"ppo": 256, "sac": 64}
HIDDEN_UNITS = [64, 64]
DISCOUNT = 0.99
WEIGHT_DECAY: dict[EnvName, float] = {"Aggregator-v0": 0.0, "Bidding-v0": 5e-4}
"""Without it, a policy that bids learns the spreads of its few training days by heart."""


class AsVecEnv(VecEnv):
    """A batched environment for stable-baselines3, which wants a reset within the step that ends episodes."""

    def __init__(self, envs: VectorEnv[Any, Any, Any]) -> None:
        self.envs = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)
        self._no_infos: list[dict[str, Any]] = [{} for _ in range(envs.num_envs)]

    def reset(self) -> Any:
        observations, _ = self.envs.reset(seed=self._seeds[0])
        self._reset_seeds()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, _, _ = self.envs.step(self._actions)
        if not terminated[0]:
            return observations, rewards.astype(np.float32), terminated, self._no_infos
        infos = [{"terminal_observation": observation} for observation in observations]
        return self.reset(), rewards.astype(np.float32), terminated, infos

    def close(self) -> None:
        self.envs.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.envs.unwrapped, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise TypeError("A batch is one object, with no separate environments to set.")

    def env_method(self, method_name: str, *_arguments: Any, **_named: Any) -> list[Any]:
        raise TypeError("A batch is one object, with no separate environments to call.")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def make_model(algorithm: Algorithm, env: EnvName, envs: VectorEnv[Any, Any, Any], seed: int) -> PPO | SAC:
    network = {
        "net_arch": HIDDEN_UNITS,
        "activation_fn": torch.nn.ReLU,
        "optimizer_kwargs": {"eps": 1e-5, "weight_decay": WEIGHT_DECAY[env]},
    }
    model: PPO | SAC
    if algorithm == "ppo":
        model = PPO(
            "MlpPolicy",
            AsVecEnv(envs),
            learning_rate=lambda share_left: 2e-3 * max(share_left, 0.05),
            n_steps=48,
            batch_size=1024,
            n_epochs=4,
            gamma=DISCOUNT,
            gae_lambda=0.9,
            policy_kwargs=network | {"log_std_init": -0.7},
            seed=seed,
            device="cpu",
        )
    else:
        model = SAC(
            "MlpPolicy",
            AsVecEnv(envs),
            learning_rate=1e-3,
            buffer_size=300_000,
            learning_starts=48 * envs.num_envs,
            batch_size=256,
            tau=0.02,
            gamma=DISCOUNT,
            ent_coef="auto_0.1",
            policy_kwargs=network,
            seed=seed,
            device="cpu",
        )
    model.set_logger(Logger(None, []))  # its own logger would leave an empty folder behind at each run
    return model


def learn(model: PPO | SAC, steps: int, checkpoint: Callable[[], None], every: float) -> None:
    """Call `checkpoint` after the first update that follows each `every` steps, and at the end."""
    model.learn(steps, callback=_Checkpointing(checkpoint, every))
    checkpoint()


class _Checkpointing(BaseCallback):
    def __init__(self, checkpoint: Callable[[], None], every: float) -> None:
        super().__init__()
        self._checkpoint, self._every, self._due = checkpoint, every, every

    def _on_rollout_start(self) -> None:
        if self.model.num_timesteps >= self._due:
            self._due += self._every
            self._checkpoint()

    def _on_step(self) -> bool:
        return True


def export(model: PPO | SAC) -> Network:
    """The model's deterministic policy."""
    if isinstance(model, SAC):
        modules = [*model.actor.latent_pi, model.actor.mu]
    else:
        modules = [*model.policy.mlp_extractor.policy_net, model.policy.action_net]
    layers = tuple(
        (module.weight.detach().numpy().T.copy(), module.bias.detach().numpy().copy())
        for module in modules
        if isinstance(module, torch.nn.Linear)
    )
    return Network(layers, squashed=isinstance(model, SAC))


@contextmanager
def one_thread() -> Iterator[None]:
    """Networks this small gain nothing from more, and results then do not depend on the number of cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
