"""Training policies with stable-baselines3, which the extra `rl` installs. It loads when training starts."""

from twosettle.train.shaping import ShapedReward
from twosettle.train.training import Training, train_policy

__all__ = ["ShapedReward", "Training", "train_policy"]
