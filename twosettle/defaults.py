"""Defaults that the command shows in its help, and so must know without loading the rest."""

DEFAULT_DATA = "fontana-dk1"
TRAIN_DAYS = 184
INTERRUPTED = 130
"""The exit status after Ctrl-C."""

DESCRIPTIONS = {
    "idle": "Bids nothing, and leaves the battery alone.",
    "self-consumption": "A plain home battery: stores surplus, covers load.",
    "persistence": "Plans as if the last 24 hours repeat.",
    "mpc": "Plans on one SARIMA forecast, again in each step.",
    "stochastic": "The paper's agent: plans on SARIMA scenarios.",
    "adaptive": "Plans on recent days' errors, and bets with care.",
    "ppo-v1": "A trained policy, for real timing.",
    "ppo": "A trained policy, for the paper's timing.",
    "oracle": "Knows the future. No real agent can match it.",
}
"""Of the built-in agents."""

OBJECTS_PER_COLLECTION = 20_000
"""For the garbage collector of our own processes. At Python's 700, it slows imports and drawing."""
