"""Give the stochastic program your own scenarios: today's DA prices plus each of last week's spreads."""

import twosettle


class LastWeek:
    def fit(self, history):
        pass

    def scenarios(self, view):
        past, week = view.history, (slice(-7, None), slice(view.hours_seen, None))
        spreads = past.rt_price[week] - past.da_price[week]
        rt_price = view.da_price[view.hours_seen :] + spreads - spreads.mean(axis=0)
        return twosettle.Scenarios(rt_price, past.pv_kwh[week], past.load_kwh[week])


if __name__ == "__main__":
    agents = {"last week": twosettle.ScenarioAgent(LastWeek(), carry=True), "persistence": "persistence"}
    print(twosettle.compare(agents, days=7, workers=1).summary[["agent", "cost", "score"]])
    print(twosettle.forecast_quality({"last week": LastWeek()}, days=7).round(2).to_string())
