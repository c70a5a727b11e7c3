"""`Aggregator-v0` and `Bidding-v0`: the paper's market, by the hour. Their results never change."""
