"""Sizes far above real use. Past them a run would fail late and obscurely, so they are refused at once."""

SEEDS = 1_000
SEED = 2**62
COMBINATIONS = 1_000
"""Of a sweep."""
WORKERS = 1_024
NUM_ENVS = 1_000_000
SAMPLES = 5_000
"""Reduction holds the distance between every two of them."""
KEEP = 30
"""The program gets its cube as scenarios."""
AMOUNT = 1e12
"""Of any price, fee, capacity or energy."""
