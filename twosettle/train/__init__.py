"""Training policies with stable-baselines3, which the extra `rl` installs. It loads when training starts."""

from twosettle.train.shaping import ShapedReward
from twosettle.train.training import Training, train_policy
from twosettle.train.vec_env import as_vec_env

__all__ = ["ShapedReward", "Training", "as_vec_env", "train_policy"]
