"""From an RL idea to a row in the table: a fast batch, a shaped reward, and the model as an agent.

    python examples/stable_baselines3_batch.py [STEPS]

The default is just enough to see it run.
"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO

import twosettle
from twosettle.train import ShapedReward, as_vec_env

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 3072
envs = gym.make_vec("twosettle/Bidding-v1", num_envs=64, rules="realistic", episode_days=7)
model = PPO("MlpPolicy", as_vec_env(ShapedReward(envs)), n_steps=48, batch_size=1024, seed=0, device="cpu")
model.learn(steps)

agents = {"mine": twosettle.ModelAgent(model, envs), "home battery": "self-consumption"}
print(twosettle.compare(agents, rules="realistic", days=7, workers=1).ranking()[["agent", "cost", "score"]])
