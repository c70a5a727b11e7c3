"""The Gymnasium environments."""

from twosettle.envs.batched import BatchedAggregatorEnv, BatchedBiddingEnv
from twosettle.envs.observations import BIDDING_OBSERVATION_NAMES, OBSERVATION_NAMES, observe
from twosettle.envs.single import AggregatorEnv, BiddingEnv

__all__ = [
    "BIDDING_OBSERVATION_NAMES",
    "OBSERVATION_NAMES",
    "AggregatorEnv",
    "BatchedAggregatorEnv",
    "BatchedBiddingEnv",
    "BiddingEnv",
    "observe",
]
