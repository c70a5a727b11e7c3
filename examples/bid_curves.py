"""Bid curves: let the auction pick the hours in which the battery buys and sells.

twosettle evaluate --rules realistic --agent examples/bid_curves.py:BuyBelowSellAbove
"""

import numpy as np

import twosettle


class BuyBelowSellAbove(twosettle.Agent):
    """Offers the usual surplus, less a charge if the DA price turns out low, plus a discharge if high."""

    uses_seed = False
    handles_steps = True

    def bid(self, view):
        timeline, past = view.timeline, view.history
        usual_kwh = timeline.interval_sums(past.surplus_kwh[-7:].mean(axis=0))
        move_kwh = view.fleet.max_battery_kwh * timeline.steps_per_bid / 3
        latest = view.today.da_price if view.today else past.da_price[-1]
        cheap, dear = np.quantile(latest, [0.2, 0.8])
        return twosettle.BidCurves(
            price=np.tile([cheap - 1, cheap, dear], (timeline.bids_per_day, 1)),
            kwh=usual_kwh[:, None] + [-move_kwh, 0, move_kwh],
        )

    def dispatch(self, view):
        return view.surplus_kwh - view.bid_kwh[view.step]  # deliver what was awarded


if __name__ == "__main__":
    agents = [BuyBelowSellAbove(), "self-consumption"]
    print(
        twosettle.compare(agents, rules="realistic", days=14, workers=1).summary[["agent", "cost", "score"]]
    )
