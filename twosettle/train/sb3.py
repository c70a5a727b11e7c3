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

from twosettle.agents.model_agent import EnvName
from twosettle.agents.network import Network
from twosettle.agents.policy_file import Algorithm
from twosettle.envs.v1.observations import OWN_NAMES

NUM_ENVS: dict[Algorithm, int] = {"ppo": 256, "sac": 64}
HIDDEN_UNITS = [64, 64]
DISCOUNT = 0.99
"""For an hour."""
BIDDING_WEIGHT_DECAY = 5e-4
"""Without it, a policy that bids learns the spreads of its few training days by heart."""


class AsVecEnv(VecEnv):
    """A batched environment for stable-baselines3, which wants a reset within the step that ends episodes."""

    def __init__(self, envs: VectorEnv[Any, Any, Any]) -> None:
        self.envs = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)
        self._no_infos: list[dict[str, Any]] = [{} for _ in range(envs.num_envs)]

    def reset(self) -> Any:
        observations, _ = self.envs.reset(seed=self._seeds[0], options=self._options[0] or None)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.envs.step(self._actions)
        ended = terminated | truncated
        if not ended[0]:
            return observations, rewards.astype(np.float32), ended, self._no_infos
        infos = [
            {"terminal_observation": observation, "TimeLimit.truncated": not is_terminal}
            for observation, is_terminal in zip(info.get("final_obs", observations), terminated, strict=True)
        ]
        return observations if "final_obs" in info else self.reset(), rewards.astype(np.float32), ended, infos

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


def make_model(
    algorithm: Algorithm, env: EnvName, envs: VectorEnv[Any, Any, Any], seed: int, step_hours: float = 1.0
) -> PPO | SAC:
    network = {
        "net_arch": HIDDEN_UNITS,
        "activation_fn": torch.nn.ReLU,
        "optimizer_kwargs": {
            "eps": 1e-5,
            "weight_decay": BIDDING_WEIGHT_DECAY if env.startswith("Bidding") else 0.0,
        },
    }
    model: PPO | SAC
    if algorithm == "ppo":
        # Against planned bids, each random move pays the imbalance fee, and would drown what a good one
        # earns.
        delivers = env == "Aggregator-v1"
        model = PPO(
            "MlpPolicy",
            AsVecEnv(envs),
            learning_rate=lambda share_left: 2e-3 * max(share_left, 0.05),
            n_steps=48,
            batch_size=1024,
            n_epochs=4,
            gamma=DISCOUNT**step_hours,
            gae_lambda=0.8 if delivers else 0.9,
            policy_kwargs=network | {"log_std_init": -1.9 if delivers else -0.7},
            seed=seed,
            device="cpu",
        )
        if delivers:
            _start_by_delivering_the_bid(model)
    else:
        model = SAC(
            "MlpPolicy",
            AsVecEnv(envs),
            learning_rate=1e-3,
            buffer_size=300_000,
            learning_starts=48 * envs.num_envs,
            batch_size=256,
            tau=0.02,
            gamma=DISCOUNT**step_hours,
            ent_coef="auto_0.1",
            policy_kwargs=network,
            seed=seed,
            device="cpu",
        )
    model.set_logger(Logger(None, []))  # its own logger would leave an empty folder behind at each run
    return model


def _start_by_delivering_the_bid(model: PPO) -> None:
    """Two units of each layer pass `idle_trade` on to the action. From there, PPO learns when to deviate."""
    first, second, last = _linear_layers(model)
    with torch.no_grad():
        first.weight[:2] = second.weight[:2] = 0.0
        first.weight[:2, OWN_NAMES.index("idle_trade")] = torch.tensor([1.0, -1.0])
        second.weight[:2, :2] = torch.eye(2)
        last.weight[0, :2] = torch.tensor([1.0, -1.0])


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
    layers = tuple(
        (layer.weight.detach().numpy().T.copy(), layer.bias.detach().numpy().copy())
        for layer in _linear_layers(model)
    )
    return Network(layers, squashed=isinstance(model, SAC))


def _linear_layers(model: PPO | SAC) -> list[torch.nn.Linear]:
    if isinstance(model, SAC):
        modules = [*model.actor.latent_pi, model.actor.mu]
    else:
        modules = [*model.policy.mlp_extractor.policy_net, model.policy.action_net]
    return [module for module in modules if isinstance(module, torch.nn.Linear)]


@contextmanager
def one_thread() -> Iterator[None]:
    """Networks this small gain nothing from more, and results then do not depend on the number of cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
