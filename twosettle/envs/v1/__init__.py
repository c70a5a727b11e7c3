"""`Aggregator-v1` and `Bidding-v1`: any rules, any step, and several datasets."""
