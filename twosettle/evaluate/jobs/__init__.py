"""One backtest is one job, which can run anywhere and be kept for later."""
