"""Plain stable-baselines3: train on the environment, then score the model as an agent.

    python examples/stable_baselines3_ppo.py [STEPS]

The default is just enough to see it run. `twosettle train` learns much faster.
"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO

import twosettle
from twosettle.agents import UsualSurplus

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 2048
env = gym.make("twosettle/Aggregator-v1", bidder=UsualSurplus())
model = PPO("MlpPolicy", twosettle.train.ShapedReward(env), seed=0, device="cpu").learn(steps)

for agent in (twosettle.ModelAgent(model, env), UsualSurplus()):
    print(f"{type(agent).__name__}: cost {twosettle.backtest(agent, days=14).cost:.2f} on 14 test days")
