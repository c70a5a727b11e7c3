"""The Gymnasium environments."""

from twosettle.envs.aggregator import AggregatorEnv
from twosettle.envs.observations import OBSERVATION_NAMES, observe

__all__ = ["OBSERVATION_NAMES", "AggregatorEnv", "observe"]
