"""A plain Gymnasium loop: one day, charging when the RT price is below the day's mean."""

import gymnasium as gym
import numpy as np

import twosettle  # noqa: F401  (registers the environments)

env = gym.make("twosettle/Aggregator-v1", render_mode="ansi")
rt_price = env.unwrapped.observation_names.index("rt_price")

observation, info = env.reset(seed=0, options={"bid": np.full(24, -3.0)})
total_reward, ended = 0.0, False
while not ended:
    action = np.clip(-observation[[rt_price]], -1, 1)
    observation, reward, terminated, truncated, info = env.step(action)
    total_reward += reward
    ended = terminated or truncated

print(env.render())
print(f"Total reward: {total_reward:.2f}")
